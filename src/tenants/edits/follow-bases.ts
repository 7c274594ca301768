import { hashOf, isObject } from '../../base/json.ts';
import type { Field } from '../../fields/field.ts';
import { Draft } from '../../model/drafts/draft.ts';
import type { DraftEntity, DraftField, DraftPart } from '../../model/drafts/draft-parts.ts';
import { yieldTo } from '../../model/drafts/yield-to.ts';
import { ModelError } from '../../model/faults.ts';
import { optionOf } from '../../model/options.ts';
import { hasPrefix } from '../../model/prefix.ts';
import { extending } from '../../model/read-layers.ts';
import type { Source } from '../../model/source.ts';
import { carryRoles } from '../../plan/carry-roles.ts';
import { carryValue } from '../../plan/carry-rule.ts';
import { Succession } from '../../plan/succession.ts';
import { type Ground, type Proposal, propose } from '../proposal.ts';
import { toSource } from '../versions.ts';

// A field may need three: for one option, for all but its wording, and for that.
const MOST_ROUNDS = 6;

/**
 * Proposes a tenant's unchanged source on other bases. Under a prefix the source is rewritten where it has to be:
 * it follows what the bases have renamed, and gives up what it said of their parts if that no longer fits.
 */
export async function followBases(ground: Ground, source: Source): Promise<Proposal> {
  const plain = await orFaults(propose(ground, source));
  if (!(plain instanceof ModelError) && (!hasPrefixed(plain) || onlyAdds(plain))) return plain;
  const base = optionOf(source.value, 'extends');
  const alone = await orFaults(propose(ground, extending(String(base)), { isTrusted: true }));
  if (alone instanceof ModelError || !hasPrefixed(alone))
    return plain instanceof ModelError ? Promise.reject(plain) : plain;

  const draft = new Draft(source.value, ground.before.model);
  const untouched = hashOf(draft.toValue());
  followNames(draft, new Succession(ground.before, alone.after));
  const succession = new Succession(ground.before, (await settle(ground, draft, source.label, false)).after);
  draft.roles = carryRoles(draft.roles, succession).roles;
  if (!(plain instanceof ModelError) && hashOf(draft.toValue()) === untouched) return plain;
  return settle(ground, draft, source.label, true);
}

function orFaults(proposing: Promise<Proposal>): Promise<Proposal | ModelError> {
  return proposing.catch((error: unknown) => (error instanceof ModelError ? error : Promise.reject(error)));
}

function hasPrefixed({ after }: Proposal): boolean {
  return after.model.customize?.prefix !== undefined;
}

function onlyAdds({ changes }: Proposal): boolean {
  return changes.every(({ kind, onlyWidens }) => onlyWidens || kind.startsWith('ADD_') || kind === 'CHANGE_ROLE');
}

/** `succession` leads to the bases alone. */
function followNames(draft: Draft, succession: Succession): void {
  for (const entity of draft.entities) {
    const { was, fields, isOwn } = entity;
    if (!was) continue;
    if (!isOwn) follow(entity, succession.entity(was));
    for (const field of fields) {
      if (!field.was) continue;
      if (was.ownFields.has(field.declared)) pinInverse(field, succession);
      else if (!isOwn) followField(draft, entity, field, succession.field(was, field.was));
    }
  }
  for (const [owner, field] of draft.dangling()) {
    if (field.isOwn || owner.isOwn) draft.removeField(owner, field);
    else field.set('to', null);
  }
}

function follow(part: DraftPart, next: { readonly declared: string } | undefined): void {
  if (next) part.declared = next.declared;
  else part.isRemoved = true;
}

function followField(draft: Draft, entity: DraftEntity, field: DraftField, next: Field | undefined): void {
  if (!next) draft.removeField(entity, field);
  for (const part of field.shared && next ? [field, field.shared] : [field]) {
    follow(part, next);
    if (field.was && next) followValues(part, field.was, next);
  }
}

/** The usual name of an inverse goes by the prefix, and must not change when that does. */
function pinInverse(field: DraftField, { before, after }: Succession): void {
  const prefixes = [before, after].map(({ model }) => model.customize?.prefix);
  if (prefixes[0] === prefixes[1] || !prefixes.some((prefix) => hasPrefix(field.declared, prefix))) return;
  const target = before.model.entityKeys.get(field.was?.reference?.to ?? '');
  const inverse = target?.inverses.find(({ path }) => path.at(-1) === field.was);
  if (inverse) field.set('inverse', inverse.name);
}

/** Once the base drops a `renamedFrom`, the old value would come back as the tenant's own. */
function followValues(part: DraftField, was: Field, next: Field): void {
  const carry = (value: unknown): unknown => carryValue(was, next, carryValue(was, was, value));
  const values = part.get('values');
  part.set('default', carry(part.get('default')));
  if (!Array.isArray(values)) return;
  part.set(
    'values',
    values.map((each) => (isObject(each) ? { ...each, value: carry(each.value) } : carry(each))),
  );
}

async function settle(ground: Ground, draft: Draft, label: string, withRoles: boolean): Promise<Proposal> {
  for (let round = 1; ; round++) {
    const source = await toSource(draft.toValue({ withRoles }), label);
    const outcome = await orFaults(propose(ground, source, { isTrusted: !withRoles }));
    if (!(outcome instanceof ModelError)) return outcome;
    if (
      round === MOST_ROUNDS ||
      !yieldTo(
        outcome.faults.filter((fault) => fault.label === label),
        draft,
      )
    )
      throw outcome;
  }
}
