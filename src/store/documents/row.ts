import type { Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Slot, Table } from '../../plan/layout.ts';
import { decodeRecord, EPOCH, keysOf } from './document.ts';
import { sizeOf } from './size.ts';

const SIZE = '_size';
const SYSTEM_KEYS = ['_version', '_createdAt', '_updatedAt', EPOCH];

/** A record with its stored document, which an update needs in order to keep what the model does not show. */
export interface Row {
  readonly record: EntityRecord;
  readonly document: Document;
  /** The bytes of the stored document that were left in MongoDB. */
  readonly unreadBytes: number;
}

export interface RowProjection {
  readonly stages: Document[];
  readonly slots: readonly Slot[];
  decode(document: Document): Row;
}

/** With `fields`, a row has those alone beside its system fields, and only those can be updated. */
export function rowProjectionOf(table: Table, fields?: readonly string[]): RowProjection {
  if (!fields) {
    const decode = (document: Document): Row => ({ record: decodeRecord(table, document), document, unreadBytes: 0 });
    return { stages: [], slots: table.members, decode };
  }
  const part = { ...table, members: table.members.filter(({ name, removed }) => !removed && fields.includes(name)) };
  const keys = [...SYSTEM_KEYS, ...part.members.flatMap(keysOf)].map((key) => [key, 1]);
  return {
    stages: [{ $project: { ...Object.fromEntries(keys), [SIZE]: { $bsonSize: '$$ROOT' } } }],
    slots: part.members,
    decode: ({ [SIZE]: size, ...document }) => ({
      record: decodeRecord(part, document),
      document,
      unreadBytes: size - sizeOf(document),
    }),
  };
}
