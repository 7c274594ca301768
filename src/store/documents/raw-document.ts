import { BSON, type Document } from 'mongodb';

/** How a document begins whose first key is `_id`, after its length and that key's type. */
const ID_KEY = Buffer.from('_id\0').readInt32LE();
const [STRING, INT32] = [0x02, 0x10];

export function deserialize(raw: Uint8Array): Document {
  return BSON.deserialize(raw, { useBigInt64: true });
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
