import { entriesOf, isObject } from '../../base/json.ts';
import { Place } from '../../model/faults.ts';
import type { Model } from '../../model/model.ts';
import { keyOf } from '../../model/options.ts';
import { type RoleText, readRole } from '../../model/roles/read-role.ts';
import type { Source } from '../../model/source.ts';

/** A role's keys with their values, as a model spells them. */
export type Entries = readonly (readonly [key: string, value: unknown])[];

/** The base with its roles replaced. One that `rewrite` leaves as it is stays the same object. */
export function rewriteRoles(base: Source, rewrite: (roles: Map<string, Entries>) => void): Source {
  const options = isObject(base.value) ? base.value : {};
  const key = keyOf(options, 'roles') ?? 'roles';
  const roles = new Map(entriesOf(options[key]).map(([name, role]) => [name, entriesOf(role)]));
  const before = JSON.stringify([...roles]);
  rewrite(roles);
  if (JSON.stringify([...roles]) === before) return base;
  const text = Object.fromEntries([...roles].map(([name, entries]) => [name, Object.fromEntries(entries)]));
  return { label: base.label, value: { ...options, [key]: text } };
}

/** What one key of a base's role means in a model on that base. */
export function meaningOf([key, value]: Entries[number], model: Model): RoleText {
  return readRole({ declared: '', value: { [key]: value }, place: new Place([], { label: '' }), key: 'base' }, model);
}
