import type { Document } from 'mongodb';
import type { Json } from '../../base/json.ts';
import type { Position } from '../../plan/position.ts';
import type { Location } from '../documents/tables.ts';
import { matchAll, matchAny } from './match.ts';

/** A key of an order, as the pipeline holds it when it sorts. */
export interface SortColumn extends Pick<Location, 'path' | 'storage' | 'codec'> {
  readonly descending: boolean;
}

/** Records that are next to each other in an order. */
export interface Stretch {
  readonly match: Document;
  /** The keys on which they may differ. */
  readonly columns: readonly SortColumn[];
}

/**
 * What comes after `position`, as the stretches that follow one another in the order: the records that tie with it on
 * all keys but the last, then those that tie on one fewer, and so on. Each is one range of an index on the order.
 */
export function stretchesAfter(columns: readonly SortColumn[], position: Position, isInclusive: boolean): Stretch[] {
  const stretches: Stretch[] = [];
  const same: Document = {};
  for (const [index, column] of columns.entries()) {
    const stored = encode(column, position[index] ?? null);
    const ranges = beyond(column, stored, isInclusive && index === columns.length - 1);
    stretches.unshift(...ranges.map((range) => ({ match: { ...same, ...range }, columns: columns.slice(index) })));
    same[column.path] = stored;
  }
  return stretches;
}

/** Matches all that comes after `position` at once. */
export function seek(columns: readonly SortColumn[], position: Position, isInclusive: boolean): Document {
  const [first, second] = columns;
  // This says nothing new, but bounds the scan where MongoDB finds no plan that merges the stretches.
  const bound = first && second ? matchAny(beyond(first, encode(first, position[0] ?? null), true)) : {};
  return matchAll([bound, matchAny(stretchesAfter(columns, position, isInclusive).map(({ match }) => match))]);
}

function encode({ codec }: SortColumn, value: Json): unknown {
  return value === null ? null : codec.encode(value);
}

/**
 * The ranges past a value, in order. A comparison matches only its own type, so its negation is what takes in the
 * others: "no value", which is lowest, and ids that are text, which follow those that are numbers.
 */
function beyond({ path, storage, descending }: SortColumn, stored: unknown, orEqual: boolean): Document[] {
  if (stored === null) {
    if (orEqual) return [descending ? { [path]: null } : {}];
    return descending ? [] : [{ [path]: { $ne: null } }];
  }
  const [above, below] = orEqual ? ['$gte', '$lte'] : ['$gt', '$lt'];
  const [notAbove, notBelow] = orEqual ? ['$lt', '$gt'] : ['$lte', '$gte'];
  if (storage !== 'id' || typeof stored === 'string') {
    return [{ [path]: descending ? { $not: { [notBelow]: stored } } : { [above]: stored } }];
  }
  if (!descending) return [{ [path]: { $not: { [notAbove]: stored }, $ne: null } }];
  return [{ [path]: { [below]: stored } }, ...(path === '_id' ? [] : [{ [path]: null }])];
}
