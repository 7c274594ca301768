import { BSON, type Document } from 'mongodb';

const [DOUBLE, STRING, DOCUMENT, LIST, BOOLEAN, DATE, NULL, INT32, INT64, DECIMAL] = [1, 2, 3, 4, 8, 9, 10, 16, 18, 19];
/** How a document begins whose first key is `_id`, after its length and that key's type. */
const ID_KEY = Buffer.from('_id\0').readInt32LE();
const LONGEST_KNOWN_KEY = 32;
const UNUSUAL = new Error('The driver must read this document.');

/** Recent keys, by a hash of their bytes. Making a key's string, and finding V8's own copy of it, costs more than its value. */
const knownKeys = new Array<string>(1024).fill('');

/** What `BSON.deserialize` gives with `useBigInt64`, several times faster for the types that a model stores. */
export function deserialize(raw: Uint8Array): Document {
  try {
    return readMembers(Buffer.isBuffer(raw) ? raw : Buffer.from(raw), 0, false);
  } catch (error) {
    if (error !== UNUSUAL) throw error;
    return BSON.deserialize(raw, { useBigInt64: true });
  }
}

/** Numbers keep their BSON types. */
export function deserializeExactly(raw: Uint8Array): Document {
  return BSON.deserialize(raw, { promoteValues: false });
}

/** As text. MongoDB stores it first, so the rest need not be read. */
export function idOf(raw: Uint8Array): string {
  if (Buffer.isBuffer(raw) && raw.readInt32LE(5) === ID_KEY) {
    if (raw[4] === INT32) return String(raw.readInt32LE(9));
    if (raw[4] === STRING) return raw.toString('utf8', 13, 12 + raw.readInt32LE(9));
  }
  return String(deserialize(raw)._id);
}

function readMembers(bytes: Buffer, start: number, isList: boolean): Document {
  const members: Document = isList ? [] : {};
  for (let at = start + 4, type = bytes[at]; type; type = bytes[at]) {
    const keyAt = ++at;
    let hash = 0;
    for (let byte = bytes[at++]; byte; byte = bytes[at++]) hash = (hash * 31 + byte) | 0;
    const value = readValue(bytes, at, type);
    if (isList) members.push(value);
    else members[readKey(bytes, keyAt, at - 1, hash)] = value;
    at += lengthOfValue(bytes, at, type);
  }
  return members;
}

function readKey(bytes: Buffer, start: number, end: number, hash: number): string {
  const place = hash & (knownKeys.length - 1);
  const known = knownKeys[place] as string;
  let at = start;
  if (known.length === end - start) while (at < end && known.charCodeAt(at - start) === bytes[at]) at++;
  if (at === end && known.length === end - start) return known;
  const key = bytes.toString('utf8', start, end);
  if (key === '__proto__' || key.startsWith('$')) throw UNUSUAL;
  // Only in ASCII is each character its byte.
  if (key.length <= LONGEST_KNOWN_KEY && Buffer.byteLength(key) === key.length) knownKeys[place] = key;
  return key;
}

function readValue(bytes: Buffer, at: number, type: number): unknown {
  switch (type) {
    case STRING:
      return bytes.toString('utf8', at + 4, at + 3 + bytes.readInt32LE(at));
    case INT32:
      return bytes.readInt32LE(at);
    case DOUBLE:
      return bytes.readDoubleLE(at);
    case DATE:
      return new Date(bytes.readInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at));
    case BOOLEAN:
      return bytes[at] === 1;
    case NULL:
      return null;
    case INT64:
      return bytes.readBigInt64LE(at);
    case DECIMAL:
      return new BSON.Decimal128(Buffer.from(bytes.subarray(at, at + 16)));
    case DOCUMENT:
    case LIST:
      return readMembers(bytes, at, type === LIST);
    default:
      throw UNUSUAL;
  }
}

function lengthOfValue(bytes: Buffer, at: number, type: number): number {
  switch (type) {
    case STRING:
      return 4 + bytes.readInt32LE(at);
    case DOCUMENT:
    case LIST:
      return bytes.readInt32LE(at);
    case INT32:
      return 4;
    case BOOLEAN:
      return 1;
    case NULL:
      return 0;
    case DECIMAL:
      return 16;
    default:
      return 8;
  }
}
