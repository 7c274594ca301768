import type { Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Slot, Table } from '../../plan/layout.ts';
import { decodeRecord, decodeValues } from '../documents/document.ts';
import { slotOf } from '../documents/tables.ts';

/** Which keys of an entity's documents are fetched, and how they become records. Most of a read's cost is in these. */
export interface Projection {
  readonly stages: Document[];
  readonly slots: readonly Slot[];
  decode(document: Document): EntityRecord;
}

/** With `fields`, a record has its id and those alone, whatever its type says. */
export function projectionOf(table: Table, fields: readonly string[] | undefined): Projection {
  if (!fields) return { stages: [], slots: table.members, decode: (document) => decodeRecord(table, document) };
  const slots = fields.filter((name) => name !== 'id').map((name) => slotOf(table, name));
  const $project: Document = { _id: 1 };
  for (const { key } of slots) $project[key] = 1;
  return {
    stages: [{ $project }],
    slots,
    decode: (document) => decodeValues(slots, document, false, { id: String(document._id) }) as EntityRecord,
  };
}
