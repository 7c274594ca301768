import { BSON, type Document } from 'mongodb';
import { keysIn } from '../../base/json.ts';

/** A length and an end mark. */
export const EMPTY_DOCUMENT_BYTES = 5;
/** A type, and the end mark of its key. */
const AROUND_A_KEY = 2;
const AROUND_A_STRING = 5;

/** For a document with no undefined member, what `BSON.calculateObjectSize` gives, several times faster on small values. */
export function sizeOf(document: Document, without?: ReadonlySet<string>): number {
  let bytes = EMPTY_DOCUMENT_BYTES;
  for (const key of keysIn(document))
    if (!without?.has(key)) bytes += AROUND_A_KEY + Buffer.byteLength(key) + sizeOfValue(document[key]);
  return bytes;
}

/** The bytes of those of a document's members that `keys` does not have. */
export function sizeOutside(document: Document, keys: Document): number {
  let bytes = 0;
  for (const key in document)
    if (!Object.hasOwn(keys, key)) bytes += AROUND_A_KEY + Buffer.byteLength(key) + sizeOfValue(document[key]);
  return bytes;
}

function sizeOfValue(value: unknown): number {
  if (typeof value === 'string') return AROUND_A_STRING + Buffer.byteLength(value);
  if (typeof value === 'number') return Object.is(value, value | 0) ? 4 : 8;
  if (typeof value === 'boolean') return 1;
  if (typeof value === 'bigint' || value instanceof Date || value instanceof BSON.Double) return 8;
  if (value instanceof BSON.Decimal128) return 16;
  if (value === null || value === undefined) return 0;
  if (Array.isArray(value)) return sizeOfList(value);
  if (Object.getPrototypeOf(value) === Object.prototype) return sizeOf(value);
  return BSON.calculateObjectSize({ '': value }) - EMPTY_DOCUMENT_BYTES - AROUND_A_KEY;
}

/** A list is stored as a document whose keys are its positions. */
function sizeOfList(items: readonly unknown[]): number {
  let bytes = EMPTY_DOCUMENT_BYTES + items.length * (AROUND_A_KEY + 1);
  for (let longer = 10; longer < items.length; longer *= 10) bytes += items.length - longer;
  for (const item of items) bytes += sizeOfValue(item);
  return bytes;
}
