import { Decimal128, Double } from 'mongodb';
import { toPlain } from '../../base/decimals.ts';
import { isObject, type Json, type JsonObject, keysIn, mapSharing, membersBefore, setOwn } from '../../base/json.ts';
import type { Storage } from '../../fields/field-type.ts';
import { isNumericId } from '../../fields/id.ts';

export interface Codec {
  encode(value: Json): unknown;
  decode(stored: unknown): Json;
}

const AS_IT_IS: Codec = { encode: (value) => value, decode: (stored) => stored as Json };

/** Single values, between the JSON that the rest of the product uses and BSON. */
export const CODECS: Readonly<Record<Storage, Codec>> = {
  string: AS_IT_IS,
  int32: AS_IT_IS,
  bool: AS_IT_IS,
  embedded: AS_IT_IS,
  // The driver would store a whole number as an int32.
  double: { encode: (value) => new Double(Number(value)), decode: Number },
  int64: { encode: (value) => BigInt(String(value)), decode: String },
  decimal128: {
    encode: (value) => Decimal128.fromString(String(value)),
    decode: (stored) => toPlain(String(stored)) ?? null,
  },
  day: { encode: (value) => new Date(String(value)), decode: (stored) => (stored as Date).toISOString().slice(0, -14) },
  instant: { encode: (value) => new Date(String(value)), decode: (stored) => (stored as Date).toISOString() },
  id: { encode: (value) => encodeId(String(value)), decode: String },
  json: { encode: (value) => mapKeys(value, escapeKey), decode: (stored) => mapKeys(stored as Json, unescapeKey) },
};

export function encodeId(id: string): string | number {
  return isNumericId(id) ? Number(id) : id;
}

const SPECIAL = /[%.\0]|^\$|^_(?=bsontype$|_proto__$)/;
const EACH_SPECIAL = new RegExp(SPECIAL, 'g');

/** Percent-encodes whatever in a JSON key would mean something to MongoDB or to its driver. */
export function escapeKey(key: string): string {
  if (!SPECIAL.test(key)) return key;
  return key.replace(EACH_SPECIAL, (sign) => `%${sign.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function unescapeKey(key: string): string {
  if (!key.includes('%')) return key;
  return key.replace(/%([\da-f]{2})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}

/** Copies only the lists and objects in which a key changes, and shares the rest with `value`. */
function mapKeys(value: Json, change: (key: string) => string): Json {
  if (Array.isArray(value)) return mapSharing(value, (item) => mapKeys(item, change));
  if (!isObject(value)) return value;
  let copy: JsonObject | undefined;
  for (const key of keysIn(value)) {
    const member = value[key] as Json;
    const newKey = change(key);
    const newMember = mapKeys(member, change);
    if (newKey !== key || newMember !== member) copy ??= membersBefore(key, value);
    if (copy) setOwn(copy, newKey, newMember);
  }
  return copy ?? value;
}
