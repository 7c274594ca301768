import type { Issues } from '../base/issues.ts';
import { hashOf, isObject, type Json } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { leafOf } from '../fields/field.ts';
import { Misfit } from '../fields/field-type.ts';
import { parseId } from '../fields/id.ts';
import { parseString } from '../fields/string.ts';
import { type Anchor, anchorOf, type Bookmark, holdsText, leadOf } from './bookmark.ts';
import { keyName, type Order, type SortKey } from './plan-order.ts';
import { isExcerpt, type Position, type PositionedRecord, positionOf } from './position.ts';

// Cursors travel in URLs, which servers and proxies bound at a few thousand characters.
const POSITION_BYTES = 1_000;

/** What a cursor holds: a position, or a bookmark where that would be too long. */
export type Place = Position | Bookmark;

/** A record, and those that were read on either side of it in the list's order. */
export type CursorWriter = (record: PositionedRecord, previous?: PositionedRecord, next?: PositionedRecord) => string;

function signatureOf(entity: string, order: Order): string {
  const keys = order.map((key) => {
    const { type, ignoreCase, collation } = leafOf(key.path);
    // Cursors do not expire, so an order that format 1 had keeps the signature that it had there.
    return [keyName(key), key.descending, type.name, collation && collation !== 'lower' ? collation : ignoreCase];
  });
  return hashOf([entity, keys]).slice(0, 8);
}

/** A cursor holds only values that its reader could have selected, so it needs no secret. */
export function cursorWriter(entity: string, order: Order): CursorWriter {
  let signature: string | undefined;
  const pack = (values: readonly unknown[]): Buffer => Buffer.from(JSON.stringify([signature, ...values]));
  return (record, previous, next) => {
    signature ??= signatureOf(entity, order);
    const position = positionOf(record);
    const whole = pack(position);
    const lead = whole.length > POSITION_BYTES || position.some(isExcerpt) ? leadOf(position, order) : undefined;
    if (!lead) return whole.toString('base64url');
    const anchors = [record, previous, next].map((each) => (each ? anchorOf(positionOf(each)) : null));
    return pack([{ lead, anchors }]).toString('base64url');
  };
}

export function readCursor(
  cursor: unknown,
  argument: string,
  { entity, order, limits }: { entity: string; order: Order; limits: Limits },
  issues: Issues,
): Place | undefined {
  if (cursor === undefined || cursor === null) return undefined;
  const [signature, ...values] = unpack(cursor);
  if (typeof signature === 'string' && signature !== signatureOf(entity, order)) {
    issues.add([argument], 'cursor', 'the cursor comes from another list or ordering. Start again without it.');
    return undefined;
  }
  const [first] = values;
  const place = isObject(first) ? readBookmark(first, order, limits) : readPosition(values, order, limits);
  if (typeof signature === 'string' && place) return place;
  issues.add([argument], 'cursor', 'this is not a cursor. Use one from a page of the same list.');
  return undefined;
}

function readPosition(values: readonly unknown[], order: Order, limits: Limits): Position | undefined {
  return values.length === order.length && values.at(-1) !== null ? readValues(values, order, limits) : undefined;
}

function readValues(values: readonly unknown[], keys: readonly SortKey[], limits: Limits): Json[] | undefined {
  const parsed = keys.map(({ path }, index) =>
    values[index] === null ? null : leafOf(path).parse(values[index], limits),
  );
  return parsed.every((value): value is Json => !(value instanceof Misfit)) ? parsed : undefined;
}

function readBookmark({ lead, anchors }: Record<string, unknown>, order: Order, limits: Limits): Bookmark | undefined {
  if (!Array.isArray(lead) || lead.length >= order.length || !Array.isArray(anchors)) return undefined;
  const prefix = parseString(lead.at(-1));
  const values = readValues(lead, order.slice(0, lead.length - 1), limits);
  const [own, previous, next] = anchors.slice(0, 3).map(readAnchor);
  if (prefix instanceof Misfit || !values || !own || !holdsText(order[lead.length - 1])) return undefined;
  return { lead: [...values, prefix], own, previous, next };
}

function readAnchor(anchor: unknown): Anchor | undefined {
  if (!isObject(anchor) || typeof anchor.hash !== 'string') return undefined;
  const id = parseId(anchor.id);
  return id instanceof Misfit ? undefined : { id, hash: anchor.hash };
}

function unpack(cursor: unknown): unknown[] {
  try {
    const unpacked: unknown = JSON.parse(Buffer.from(String(cursor), 'base64url').toString());
    return Array.isArray(unpacked) ? unpacked : [];
  } catch {
    return [];
  }
}
