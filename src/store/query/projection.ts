import type { Document } from 'mongodb';
import { type Json, own } from '../../base/json.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import type { Slot, Table } from '../../plan/layout.ts';
import { type BriefPosition, type Excerpt, POSITION, type PositionedRecord } from '../../plan/position.ts';
import { decodeValues } from '../documents/document.ts';
import { slotOf } from '../documents/tables.ts';
import type { SortColumn } from './seek.ts';

// A character has four bytes at most, so an excerpt is never the whole text.
const EXCERPT_CHARACTERS = 200;
const LONG_TEXT_BYTES = 4 * EXCERPT_CHARACTERS;

/** Which keys of an entity's documents are fetched, and how they become records. Most of a read's cost is in these. */
export interface Projection {
  /** As `$project` takes them. */
  readonly keys: Document;
  readonly slots: readonly Slot[];
  decode(document: Document): PositionedRecord;
}

/** With `paths`, a record has its id and those alone, whatever its type says. With `columns`, it has its position too. */
export function projectionOf(table: Table, paths?: readonly string[], columns?: readonly SortColumn[]): Projection {
  const system = SYSTEM_FIELDS.filter(({ name }) => name !== 'id' && (!paths || paths.includes(name)));
  const keys: Document = { _id: 1 };
  const all = [...system.map(({ name }) => slotOf(table, name)), ...table.members];
  const slots = narrow(all, new Set(paths ?? all.map(({ name }) => name)), keys);
  const positionIn = columns && projectPosition(columns, keys);
  const decode = (document: Document): PositionedRecord => {
    const record = decodeValues(slots, document, false, { id: String(document._id) }) as PositionedRecord;
    if (positionIn) record[POSITION] = positionIn(document);
    return record;
  };
  return { keys, slots, decode };
}

/** The slots that `paths` name, with only the members that they name. Their stored paths are added to `keys`. */
function narrow(slots: readonly Slot[], paths: ReadonlySet<string>, keys: Document, holder = ''): Slot[] {
  const narrowed: Slot[] = [];
  for (const slot of slots) {
    if (slot.removed) continue;
    if (paths.has(slot.name)) {
      keys[holder + slot.key] = 1;
      narrowed.push(slot);
    } else if (slot.members) {
      const start = `${slot.name}.`;
      const inner = [...paths].filter((path) => path.startsWith(start)).map((path) => path.slice(start.length));
      const members = narrow(slot.members, new Set(inner), keys, `${holder}${slot.key}.`);
      if (members.length) narrowed.push({ ...slot, members });
    }
  }
  return narrowed;
}

/** Adds to `keys` what a brief position is read from. MongoDB copies a key several times faster than it computes one. */
function projectPosition(columns: readonly SortColumn[], keys: Document): (document: Document) => BriefPosition {
  if (columns.some(({ path, storage }) => storage === 'string' || path.includes('.'))) {
    keys._position = briefPosition(columns);
    return (document) => decodePosition(columns, document._position);
  }
  for (const { path } of columns) keys[path] = 1;
  return (document) =>
    decodePosition(
      columns,
      columns.map(({ path }) => own(document, path)),
    );
}

export function wholePosition(columns: readonly SortColumn[]): unknown[] {
  return columns.map(({ path }) => `$${path}`);
}

/** A long text that only orders the records stays in MongoDB. */
export function briefPosition(columns: readonly SortColumn[]): unknown[] {
  return columns.map(({ path, storage }) => {
    const value = `$${path}`;
    if (storage !== 'string') return value;
    const isLong = { $gt: [{ $strLenBytes: { $ifNull: [value, ''] } }, LONG_TEXT_BYTES] };
    const hash = { $toString: { $toHashedIndexKey: value } };
    return { $cond: [isLong, { prefix: { $substrCP: [value, 0, EXCERPT_CHARACTERS] }, hash }, value] };
  });
}

export function decodePosition(columns: readonly SortColumn[], stored: readonly unknown[]): BriefPosition {
  return columns.map(({ codec }, index): Json | Excerpt => {
    const value = stored[index] ?? null;
    return value === null ? null : codec.decode(value);
  });
}
