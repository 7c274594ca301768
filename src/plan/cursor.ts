import type { Issues } from '../base/issues.ts';
import { hashOf, type Json } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { leafOf, valueAt } from '../fields/field.ts';
import { Misfit } from '../fields/field-type.ts';
import type { EntityRecord } from '../fields/system-fields.ts';
import { keyName, type Order } from './plan-order.ts';

/** A place in an order: a value for each of its keys. */
export type Position = readonly Json[];

/** Where the store leaves a record's position, when the order reaches into other records. */
export const POSITION: unique symbol = Symbol('position');
export type PositionedRecord = EntityRecord & { [POSITION]?: Position };

export function positionOf(record: PositionedRecord, order: Order): Position {
  return record[POSITION] ?? order.map(({ path }) => valueAt(record, path));
}

function signatureOf(entity: string, order: Order): string {
  const keys = order.map((key) => [
    keyName(key),
    key.descending,
    leafOf(key.path).type.name,
    leafOf(key.path).ignoreCase,
  ]);
  return hashOf([entity, keys]).slice(0, 8);
}

/** A cursor holds only values that its reader could have selected, so it needs no secret. */
export function cursorWriter(entity: string, order: Order): (record: PositionedRecord) => string {
  let signature: string | undefined;
  return (record) => {
    signature ??= signatureOf(entity, order);
    return Buffer.from(JSON.stringify([signature, ...positionOf(record, order)])).toString('base64url');
  };
}

export function readCursor(
  cursor: unknown,
  argument: string,
  { entity, order, limits }: { entity: string; order: Order; limits: Limits },
  issues: Issues,
): Position | undefined {
  if (cursor === undefined || cursor === null) return undefined;
  const [signature, ...values] = unpack(cursor);
  if (typeof signature === 'string' && signature !== signatureOf(entity, order)) {
    issues.add([argument], 'cursor', 'the cursor comes from another list or ordering. Start again without it.');
    return undefined;
  }
  const position = order.map(({ path }, index) =>
    values[index] === null ? null : leafOf(path).parse(values[index], limits),
  );
  const isWhole = typeof signature === 'string' && values.length === order.length && position.at(-1) !== null;
  if (isWhole && position.every((value): value is Json => !(value instanceof Misfit))) return position;
  issues.add([argument], 'cursor', 'this is not a cursor. Use one from a page of the same list.');
  return undefined;
}

function unpack(cursor: unknown): unknown[] {
  try {
    const unpacked: unknown = JSON.parse(Buffer.from(String(cursor), 'base64url').toString());
    return Array.isArray(unpacked) ? unpacked : [];
  } catch {
    return [];
  }
}
