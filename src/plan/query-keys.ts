import { KeyTable } from '../base/keys.ts';
import type { FieldSet } from '../fields/field.ts';
import { SYSTEM_FIELDS } from '../fields/system-fields.ts';
import { type Member, membersOf } from '../model/members.ts';
import type { Entity, Inverse } from '../model/model.ts';
import { FILTER_WORDS } from '../model/names.ts';

export type QueryKey = Member | Inverse | (typeof FILTER_WORDS)[number] | 'isNull';

const tables = new WeakMap<Entity | FieldSet, KeyTable<QueryKey>>();

/** The keys of a filter or an ordering on a record, or on an object inside it. */
export function queryKeysOf(owner: Entity | FieldSet): KeyTable<QueryKey> {
  let table = tables.get(owner);
  if (!table) {
    const keys: QueryKey[] =
      'all' in owner
        ? [...membersOf(owner), ...(takesIsNull(owner) ? (['isNull'] as const) : [])]
        : [...membersOf([...SYSTEM_FIELDS, ...owner.fields.all]), ...owner.inverses];
    table = new KeyTable<QueryKey>(keys.concat(FILTER_WORDS), (key) => {
      if (typeof key === 'string') return [key];
      return 'spellings' in key ? key.spellings : [key.name];
    });
    tables.set(owner, table);
  }
  return table;
}

/** `isNull` is not a reserved name, so a member of that name takes its place. */
export function takesIsNull(members: FieldSet): boolean {
  return members.keys.get('isNull') === undefined;
}
