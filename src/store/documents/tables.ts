import type { Storage } from '../../fields/field-type.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import type { Subject } from '../../plan/filter.ts';
import { findLive, type Layout, type Slot, type Table } from '../../plan/layout.ts';
import { CODECS, type Codec } from './codec.ts';
import { copyOf } from './collated-copy.ts';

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
  /** Of what is at the path, which may be the slot's copy. */
  readonly storage: Storage;
  readonly codec: Codec;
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
  { path, isCollated }: { path: readonly { name: string }[]; isCollated?: boolean },
  lastKey: (key: string) => string = String,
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
  const copy = isCollated ? copyOf(slot) : undefined;
  const { key: last, storage } = copy ?? slot;
  const codec = copy?.codec ?? CODECS[storage];
  const keys = slots.map(({ key }, index) => (index === slots.length - 1 ? lastKey(last) : key));
  return { slot, storage, codec, keys, path: keys.join('.'), lists: slots.filter(({ list }) => list).length };
}

/** Where a field's values are kept in the form in which they are sorted, grouped and kept unique. */
export function locateSorted(table: Table, path: Subject['path']): Location {
  return locate(table, { path, isCollated: true });
}
