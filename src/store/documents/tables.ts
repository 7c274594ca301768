import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import type { Subject } from '../../plan/filter.ts';
import { findLive, type Layout, type Slot, type Table } from '../../plan/layout.ts';
import { lowerKey } from './document.ts';

const SYSTEM_SLOTS: readonly Slot[] = SYSTEM_FIELDS.map(({ name, type }) => ({
  id: 0,
  name,
  declared: name,
  key: name === 'id' ? '_id' : name,
  type: type.name,
  storage: type.storage,
}));

/** Where a subject is stored. Only these keys, which come from the layout, ever reach a query. */
export interface Location {
  readonly slot: Slot;
  readonly keys: readonly string[];
  readonly path: string;
  /** How many lists the path goes through, its own included. */
  readonly lists: number;
}

export function tableOf(layout: Layout, entity: string): Table {
  const table = findLive(layout.tables, entity);
  if (!table) throw new Error(`The layout has no table for ${entity}.`);
  return table;
}

/** One of a record's own fields, or a system field. */
export function slotOf(table: Table, name: string): Slot {
  return locate(table, { path: [{ name }] }).slot;
}

export function locate(
  table: Table,
  { path, lower }: { path: readonly { name: string }[]; lower?: boolean },
  lastKey = lower ? lowerKey : String,
): Location {
  const slots: Slot[] = [];
  for (const { name } of path) {
    const holder = slots.at(-1);
    const slot = holder
      ? findLive(holder.members, name)
      : (findLive(table.members, name) ?? findLive(SYSTEM_SLOTS, name));
    if (!slot) throw new Error(`The layout of ${table.name} has no slot for ${name}.`);
    slots.push(slot);
  }
  const slot = slots.at(-1);
  if (!slot) throw new Error('A field path is never empty.');
  const keys = slots.map(({ key }, index) => (index === slots.length - 1 ? lastKey(key) : key));
  return { slot, keys, path: keys.join('.'), lists: slots.filter(({ list }) => list).length };
}

/** Where a field's values are kept in the form in which they are sorted, grouped and kept unique. */
export function locateSorted(table: Table, path: Subject['path']): Location {
  return locate(table, { path, lower: path.at(-1)?.ignoreCase });
}
