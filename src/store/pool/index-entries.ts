import { hash } from 'node:crypto';
import type { Document } from 'mongodb';
import { own } from '../../base/json.ts';
import type { PoolEntry } from '../catalog/entries.ts';
import { SLOTS, slotKeys, UNIQUE } from './pool.ts';
import type { TableIndexes, UniqueIndex } from './pool-indexes.ts';
import { sortKey } from './sort-key.ts';

// 132 bits, so that two different values never meet.
const HASH_LENGTH = 22;

/** What a document needs beside its values, for the pool's indexes to hold it. */
export function entriesOf(document: Document, { slots, uniques }: TableIndexes, places: PoolEntry['slots']): Document {
  const filled: Document = {};
  for (const { id, heads, isList, rest } of slots) {
    const keys = slotKeys(places[id] ?? missing(id));
    const values = heads.flatMap((path) => valuesAt(document, path));
    filled[keys.index] = id;
    filled[keys.head] = isList && heads.some((path) => hasList(document, path)) ? values : (values[0] ?? null);
    filled[keys.rest] = rest.map(({ path, descending }) => sortKey(valuesAt(document, path)[0], descending)).join('');
  }
  const unique = uniques.flatMap((index) => uniqueValuesOf(document, index)).sort();
  // One empty list would collide with another.
  return { ...(slots.length && { [SLOTS]: filled }), ...(unique.length && { [UNIQUE]: unique }) };
}

/** The update that gives a stored document these entries, and no others. */
export function withEntries({ $set, $unset, ...update }: Document, entries: Document): Document {
  const gone = [SLOTS, UNIQUE].filter((key) => !entries[key]).map((key) => [key, '']);
  return { ...update, $set: { ...$set, ...entries }, $unset: { ...$unset, ...Object.fromEntries(gone) } };
}

/** The keys of a document from which its entries are made. */
export function sourceKeysOf({ slots, uniques }: TableIndexes): string[] {
  const paths = [
    ...slots.flatMap(({ heads, rest }) => [...heads, ...rest.map(({ path }) => path)]),
    ...uniques.flatMap(({ paths }) => paths),
  ];
  return [...new Set(paths.map((path) => path.split('.', 1).join()))];
}

/** None if a field has no value, and one for each item of a list. */
function uniqueValuesOf(document: Document, { id, paths }: UniqueIndex): string[] {
  let keys = [''];
  for (const path of paths) {
    const parts = valuesAt(document, path).map((value) => sortKey(value));
    keys = keys.flatMap((key) => parts.map((part) => key + part));
  }
  return keys.map((key) => id + hash('sha256', key, 'base64url').slice(0, HASH_LENGTH));
}

function valuesAt(document: Document, path: string): unknown[] {
  let values: unknown[] = [document];
  for (const key of path.split('.')) values = values.flatMap((holder) => own(holder as Document, key) ?? []);
  return values;
}

/** An empty list is a value, where no list is none. */
function hasList(document: Document, path: string): boolean {
  let value: unknown = document;
  for (const key of path.split('.')) if (value && !Array.isArray(value)) value = own(value as Document, key);
  return Array.isArray(value);
}

function missing(id: string): never {
  throw new Error(`The index ${id} has no slot.`);
}
