import type { Path } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import type { Fault } from '../faults.ts';
import { keyOf } from '../options.ts';
import { EXTENDS } from '../read-role.ts';
import { WORDING } from '../refine-field.ts';
import type { Draft } from './draft.ts';
import type { DraftEntity, DraftField } from './draft-parts.ts';

/**
 * Takes out of a draft what it says of its bases' parts that has these faults. It never takes a field or an entity of
 * the tenant's, or makes a grant wider. False if there was nothing to take.
 */
export function yieldTo(faults: readonly Fault[], draft: Draft): boolean {
  const inFields = new Map<DraftField, string[]>();
  const inIndexes = new Map<DraftEntity, Path>();
  let hasYielded = false;
  for (const { path, detail = [] } of faults) {
    const { owner, field, inside } = draft.locate([...path, ...detail]);
    const [option = '', position = -1] = inside;
    if (path[0] === 'roles') hasYielded = revoke(draft.roles, path.slice(1)) || hasYielded;
    else if (field) inFields.set(field, [...(inFields.get(field) ?? []), String(option)]);
    else if (owner && option === 'indexes') inIndexes.set(owner, [...(inIndexes.get(owner) ?? []), position]);
    else if (owner && option === 'title') {
      owner.set('title', null);
      hasYielded = true;
    }
  }
  for (const [field, options] of inFields) hasYielded = trim(field, options) || hasYielded;
  for (const [owner, positions] of inIndexes) {
    const indexes = owner.get('indexes') as readonly unknown[];
    const left = indexes.filter((_, position) => !positions.includes(position));
    owner.set('indexes', left.length ? left : null);
    hasYielded = true;
  }
  return hasYielded;
}

/** First the options that are at fault, and failing that all but its wording. */
function trim(field: DraftField, atFault: readonly string[]): boolean {
  if (field.isOwn) return false;
  const all = Object.keys(field.options);
  const among = (names: readonly string[]): string[] =>
    all.filter((key) => names.some((name) => fold(name) === fold(key)));
  const wording = among(WORDING);
  const choices = [among(atFault), all.filter((key) => !wording.includes(key)), all];
  const taken = choices.find((each) => each.length) ?? [];
  for (const option of taken) field.set(option, null);
  return taken.length > 0;
}

/** Without `read`, the other actions would cover more, so they all go with it. */
function revoke(roles: unknown, [name = '', key = '', action]: Path): boolean {
  const role = isObject(roles) ? roles[name] : undefined;
  if (!isObject(role) || !Object.hasOwn(role, key)) return false;
  const grants = role[key];
  const written = isObject(grants) && action !== undefined && action !== 'read' && keyOf(grants, String(action));
  if (key === EXTENDS) delete role[key];
  else role[key] = written ? { ...grants, [written]: false } : {};
  return true;
}
