import { isDeepStrictEqual } from 'node:util';
import { type Field, FieldSet, leafOf } from '../fields/field.ts';
import { entityOf, referencesOf } from '../model/model.ts';
import type { Change } from './change.ts';
import { liveByName, type Shape, type Slot, type Table } from './layout.ts';

const ADDITIONS: ReadonlySet<Change['kind']> = new Set(['ADD_ENTITY', 'ADD_FIELD', 'ADD_ROLE']);

/**
 * Whether a write that is planned under `before` does just what it would under `after`, however late it lands. Then the
 * stored records, which such writes made, need nothing either.
 */
export function keepsEarlierWrites(before: Shape, after: Shape, changes: readonly Change[]): boolean {
  if (!changes.every(({ kind, onlyWidens }) => onlyWidens || ADDITIONS.has(kind))) return false;
  const olds = new Map(before.layout.tables.map((table) => [table.id, table]));
  const oldNames = new Set(before.model.entities.map(({ name }) => name));
  return after.layout.tables.every((table) => {
    const old = olds.get(table.id);
    if (table === old || table.removed) return true;
    const { fields } = entityOf(after.model, table.name);
    // An earlier delete would not look for a new reference.
    if (!old) return !referencesOf(fields).some((path) => oldNames.has(leafOf(path).reference?.to ?? ''));
    return onlyGainsIdleFields(old, table, fields);
  });
}

/** An update leaves alone a key that it does not know, but not a member of an object that it replaces. */
function onlyGainsIdleFields(old: Table, table: Table, fields: FieldSet): boolean {
  const [olds, slots] = [liveByName(old.members), liveByName(table.members)];
  return fields.all.every((field) =>
    olds.has(field.name) ? isWrittenAlike(olds.get(field.name), slots.get(field.name)) : isIdle(field),
  );
}

/** Under one key, a value never gets another rank. */
function isWrittenAlike(old: Slot | undefined, slot: Slot | undefined): boolean {
  const bare = ({ ranks: _ranks, formerValues: _former, members, ...traits }: Slot): unknown => [
    traits,
    members?.map(bare),
  ];
  return old === slot || isDeepStrictEqual(old && bare(old), slot && bare(slot));
}

/** A record that leaves it out gets no value, and no entry in an index that a plan does not list. */
function isIdle(field: Field): boolean {
  const within = new FieldSet([field]).paths().map(leafOf);
  return !field.required && field.default === undefined && !within.some(({ search, reference }) => search || reference);
}
