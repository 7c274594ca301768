import { ApiError } from '../../base/errors.ts';
import { Interner } from '../../base/interner.ts';
import { hashOf } from '../../base/json.ts';
import { memoize } from '../../base/memoize.ts';
import { searchPathsOf } from '../../model/capabilities.ts';
import { type Entity, entityOf, type Index } from '../../model/model.ts';
import type { Shape, Table } from '../../plan/layout.ts';
import type { PoolEntry } from '../catalog/entries.ts';
import { wordsKey } from '../documents/document.ts';
import { uniqueSpec } from '../documents/indexes.ts';
import { locate, locateSorted } from '../documents/tables.ts';
import { LIST_SLOTS, PLAIN_SLOTS } from './pool.ts';

const ID_LENGTH = 8;
const FOR_OTHERS = Array.from({ length: PLAIN_SLOTS }, (_, slot) => slot);
const FOR_LISTS = Array.from({ length: LIST_SLOTS }, (_, slot) => PLAIN_SLOTS + slot);

export interface SortedPath {
  readonly path: string;
  readonly descending: boolean;
}

/** One of a tenant's indexes, as a slot holds it. Its paths are stored ones, and its head always ascends. */
export interface SlotIndex {
  /** Follows from all the rest and from its collection, so an entry is either right or another index's. */
  readonly id: string;
  /** One path, except that the words of all search fields share a slot. */
  readonly heads: readonly string[];
  readonly isList: boolean;
  /** The keys after the head, ending in `_id`. None for an index of one field, which the pool's own id follows. */
  readonly rest: readonly SortedPath[];
}

export interface UniqueIndex {
  readonly id: string;
  /** That of the index in a database of the tenant's own. */
  readonly name: string;
  readonly paths: readonly string[];
}

export interface TableIndexes {
  readonly slots: readonly SlotIndex[];
  readonly uniques: readonly UniqueIndex[];
}

export function idOfIndex(text: string): string {
  return text.slice(0, ID_LENGTH);
}

// A table says which fields are searched. So tenants on one base need plan only the tables that they have changed.
const plannedFor = memoize<Entity['indexes'], WeakMap<Table, TableIndexes>>(() => new WeakMap());
const plans = new Interner();

export function indexesOf({ model, layout }: Shape, collection: string): TableIndexes {
  const table = layout.tables.find(({ key, removed }) => key === collection && !removed);
  if (!table) return { slots: [], uniques: [] };
  const entity = entityOf(model, table.name);
  const planned = plannedFor(entity.indexes);
  const indexes = planned.get(table) ?? plans.intern(planIndexes(table, entity));
  planned.set(table, indexes);
  return indexes;
}

function planIndexes(table: Table, entity: Entity): TableIndexes {
  const identified = <T extends object>(index: T): T & { id: string } => ({
    id: idOfIndex(hashOf([table.key, index])),
    ...index,
  });
  const uniques = entity.indexes
    .filter(({ unique }) => unique)
    .map((index) => uniqueSpec(table, index))
    .map(({ name, key }) => identified({ name, paths: Object.keys(key) }));
  return { slots: distinct(slotIndexesOf(table, entity).map(identified)), uniques };
}

/** Those of any of the versions, each once. */
export function joinIndexes(all: readonly TableIndexes[]): TableIndexes {
  return {
    slots: distinct(all.flatMap(({ slots }) => slots)),
    uniques: distinct(all.flatMap(({ uniques }) => uniques)),
  };
}

/** The tables of `shape` that have an index which `besides` has not. */
export function tablesWithMoreIndexes(shape: Shape, besides: Shape): Table[] {
  const idsOf = ({ slots, uniques }: TableIndexes): string[] => [...slots, ...uniques].map(({ id }) => id);
  return shape.layout.tables.filter(({ key }) => {
    const had = idsOf(indexesOf(besides, key));
    return idsOf(indexesOf(shape, key)).some((id) => !had.includes(id));
  });
}

/** Gives each index of `after` a slot. Those of `before` keep theirs, since both are in use while a model changes. */
export function assignSlots(taken: PoolEntry['slots'], before: Shape, after: Shape): PoolEntry['slots'] {
  const slots: Record<string, number> = {};
  const tables = new Map([...before.layout.tables, ...after.layout.tables].map((table) => [table.key, table]));
  for (const { key, name } of tables.values()) {
    const [had, has] = [indexesOf(before, key), indexesOf(after, key)];
    const { slots: indexes } = had === has ? has : joinIndexes([had, has]);
    const old = new Set(had.slots.map(({ id }) => id));
    const used = new Set<number>();
    for (const { id, isList } of indexes) {
      const slot = old.has(id) ? taken[id] : (isList ? FOR_LISTS : FOR_OTHERS).find((each) => !used.has(each));
      if (slot === undefined) throw noSlot(name, isList);
      slots[id] = slot;
      used.add(slot);
    }
  }
  return slots;
}

function noSlot(entity: string, isList: boolean): ApiError {
  const what = isList ? `${LIST_SLOTS} indexes on lists, with its search as one` : `${PLAIN_SLOTS} indexes`;
  return new ApiError(
    'LIMIT_EXCEEDED',
    `In the pool an entity has at most ${what}, and ${entity} needs more, counting those that it has now. Remove some first, or give the tenant a database of its own with moveTenant.`,
  );
}

function slotIndexesOf(table: Table, entity: Entity): Omit<SlotIndex, 'id'>[] {
  const isList = ({ path }: Index['keys'][number]): boolean => path.some(({ list }) => list);
  const slotIndex = (keys: Index['keys']): Omit<SlotIndex, 'id'> => {
    const isTurned = keys[0]?.descending;
    const [head, ...rest] = keys.map(({ path, descending }) => ({
      path: locateSorted(table, path).path,
      descending: descending !== isTurned,
    }));
    const id = rest.slice(-1).map(({ descending }) => ({ path: '_id', descending }));
    return { heads: head ? [head.path] : [], isList: keys.some(isList), rest: [...rest, ...id] };
  };
  const declared = entity.indexes.flatMap(({ keys }) => {
    const at = keys.findIndex(isList);
    // Only a head can be a list. So the list goes first, and the keys that came before it get a slot of their own.
    return at > 0 ? [keys.slice(0, at), [...keys.filter(isList), ...keys.filter((key) => !isList(key))]] : [keys];
  });
  const heads = searchPathsOf(entity).map((path) => locate(table, { path }, wordsKey).path);
  return [...declared.map(slotIndex), ...(heads.length ? [{ heads: heads.sort(), isList: true, rest: [] }] : [])];
}

function distinct<T extends { readonly id: string }>(indexes: readonly T[]): T[] {
  return [...new Map(indexes.map((index) => [index.id, index])).values()];
}
