import { asList, isObject } from '../../base/json.ts';
import type { Field } from '../../fields/field.ts';
import type { Draft } from '../../model/drafts/draft.ts';
import type { DraftEntity, DraftField, DraftPart } from '../../model/drafts/draft-parts.ts';
import { withoutDangling } from '../../model/drafts/mentions.ts';
import { pascalCase } from '../../model/names.ts';
import { hasPrefix } from '../../model/prefix.ts';
import { carryValue } from '../../plan/carry-rule.ts';
import type { Succession } from '../../plan/succession.ts';

/** Renames and removes the bases' parts in a draft, as the bases have. `succession` leads to the bases alone. */
export function followParts(draft: Draft, succession: Succession): void {
  const prefixes = [succession.before, succession.after].map(({ model }) => model.customize?.prefix);
  for (const entity of draft.entities) {
    const { was, fields, isOwn } = entity;
    if (!was) continue;
    if (!isOwn) follow(entity, succession.entity(was));
    followInterfaces(draft, entity, succession);
    for (const field of fields) {
      if (!field.was) continue;
      if (!isOwn && !was.ownFields.has(field.declared))
        followField(draft, entity, field, succession.field(was, field.was));
      // The usual name of an inverse goes by the prefix, and must not change when that does.
      else if (prefixes[0] !== prefixes[1] && prefixes.some((each) => hasPrefix(field.declared, each)))
        draft.pinInverse(field);
    }
  }
  for (const [owner, field] of draft.dangling()) {
    const left = field.isOwn || owner.isOwn ? withoutDangling(field.options) : { ...field.options, to: undefined };
    if (left) field.options = left;
    else draft.removeField(owner, field);
  }
}

function follow(part: DraftPart, next: { readonly declared: string } | undefined): void {
  if (next) part.declared = next.declared;
  else part.isRemoved = true;
}

function followInterfaces({ interfaces }: Draft, entity: DraftEntity, { after }: Succession): void {
  const isGone = (name: unknown): boolean =>
    interfaces.some(({ declared, isOwn }) => !isOwn && declared === pascalCase(String(name))) &&
    !after.model.interfaces.some((each) => each.name === pascalCase(String(name)));
  const listed = asList(entity.get('implements') ?? []);
  if (listed.some(isGone))
    entity.set(
      'implements',
      listed.filter((name) => !isGone(name)),
    );
}

function followField(draft: Draft, entity: DraftEntity, field: DraftField, next: Field | undefined): void {
  if (!next) draft.removeField(entity, field);
  for (const part of field.shared && next ? [field, field.shared] : [field]) {
    follow(part, next);
    if (field.was && next) followValues(part, field.was, next);
  }
}

/** Once the base drops a `renamedFrom`, the old value would come back as the tenant's own. */
function followValues(part: DraftField, was: Field, next: Field): void {
  const carry = (value: unknown): unknown => carryValue(was, next, carryValue(was, was, value));
  // The records have long followed the tenant's own rename, and the base may use that name now.
  const isFree = (earlier: unknown): boolean => !next.choices?.some(({ value }) => value === String(earlier));
  const carryEntry = (entry: unknown): unknown => {
    if (!isObject(entry)) return carry(entry);
    const earlier = asList(entry.renamedFrom ?? []);
    return {
      ...entry,
      value: carry(entry.value),
      ...(!earlier.every(isFree) && { renamedFrom: earlier.filter(isFree) }),
    };
  };
  const values = part.get('values');
  part.set('default', carry(part.get('default')));
  if (Array.isArray(values)) part.set('values', values.map(carryEntry));
}
