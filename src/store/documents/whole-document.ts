import type { Document } from 'mongodb';
import { type Json, own } from '../../base/json.ts';
import type { Values } from '../../fields/field.ts';
import { type Slot, type Table, valueName } from '../../plan/layout.ts';
import type { WholeRecord } from '../../plan/whole-record.ts';
import type { Stored } from '../connection/channel.ts';
import { CODECS, encodeId } from './codec.ts';
import { encodeValues } from './document.ts';

export function decodeWhole({ members }: Table, document: Document): WholeRecord {
  return {
    id: String(document._id),
    version: Number(document._version),
    createdAt: document._createdAt.toISOString(),
    updatedAt: document._updatedAt.toISOString(),
    values: decodePresent(members, document),
  };
}

/** Every key comes from the table, and the copies that its slots keep are made afresh. */
export function wholeEncoder({ members }: Table): (record: WholeRecord) => Stored {
  const slots = revealed(members);
  return ({ id, version, createdAt, updatedAt, values }) => {
    const document: Stored = { _id: encodeId(id) };
    encodeValues(slots, values, document, false);
    return Object.assign(document, {
      _version: version,
      _createdAt: new Date(createdAt),
      _updatedAt: new Date(updatedAt),
    });
  };
}

function decodePresent(slots: readonly Slot[], document: Document): Values {
  const values: Values = {};
  for (const slot of slots) {
    const stored = own<unknown>(document, slot.key) ?? null;
    if (stored === null) continue;
    values[valueName(slot)] = slot.list
      ? (stored as unknown[]).map((item) => decodeItem(slot, item))
      : decodeItem(slot, stored);
  }
  return values;
}

function decodeItem({ members, storage }: Slot, stored: unknown): Json {
  return members ? decodePresent(members, stored as Document) : CODECS[storage].decode(stored);
}

/** The slots as if none had been removed. */
function revealed(slots: readonly Slot[]): Slot[] {
  return slots.map((slot) => ({
    ...slot,
    name: valueName(slot),
    removed: undefined,
    members: slot.members && revealed(slot.members),
  }));
}
