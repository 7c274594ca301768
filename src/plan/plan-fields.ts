import type { FieldSet } from '../fields/field.ts';
import { SYSTEM_FIELDS } from '../fields/system-fields.ts';
import { titleOf } from '../model/capabilities.ts';
import type { Entity } from '../model/model.ts';
import { queryKeysOf } from './query-keys.ts';

/** What a caller will ask of a record, or of an object inside one: fields in any of their names, whole or in part. */
export type Selected = readonly (string | Part)[];

interface Part {
  readonly name: string;
  /** Asked only of an object, since references could lead on without end. */
  inner(): Selected;
}

/** A place in a document gives the same list in each request. */
const planned = new WeakMap<Selected, WeakMap<Entity, string[]>>();

/** The record's own fields that must be read to answer for `selected`. Undefined means all of them. */
export function planFields(entity: Entity, selected: Selected | undefined): string[] | undefined {
  if (!selected || selected.includes('_values')) return undefined;
  return [...new Set(pathsOf(entity, selected).map((path) => path.replace(/\..*/, '')))];
}

/** The same, down to the members of objects, as in `address.city`. "All" is all that the caller's role may read. */
export function planPaths(entity: Entity, selected?: Selected): readonly string[] {
  if (!selected || selected.includes('_values'))
    return [...SYSTEM_FIELDS, ...entity.fields.all].map(({ name }) => name);
  const known = planned.get(selected) ?? new WeakMap<Entity, string[]>();
  const paths = known.get(entity) ?? pathsOf(entity, selected);
  planned.set(selected, known.set(entity, paths));
  return paths;
}

function pathsOf(owner: Entity | FieldSet, selected: Selected): string[] {
  const keys = queryKeysOf(owner);
  const paths = selected.flatMap((each) => {
    if (each === '_title' && !('all' in owner)) return titleOf(owner)?.name ?? [];
    const key = keys.get(typeof each === 'string' ? each : each.name);
    if (typeof key !== 'object' || !('field' in key)) return [];
    const { name, members, oneOf } = key.field;
    // A union is known by the variant that it holds, whether or not that one is selected.
    const inner = members && !oneOf && typeof each !== 'string' ? pathsOf(members, each.inner()) : [];
    return inner.length ? inner.map((path) => `${name}.${path}`) : [name];
  });
  return [...new Set(paths)];
}
