import type { Document } from 'mongodb';
import { lowerCase } from '../base/text.ts';
import type { Position } from '../plan/cursor.ts';
import type { Slot } from '../plan/layout.ts';
import { CODECS } from './codec.ts';
import { matchAny, ranges } from './match.ts';

/** A key of an order, as the pipeline holds it when it sorts. */
export interface SortColumn {
  readonly path: string;
  readonly slot: Slot;
  readonly descending: boolean;
}

/**
 * Matches what comes after `position`. It is one flat `$or` of plain ranges, which MongoDB answers by merging a few
 * index scans: a deep page then costs what the first does.
 */
export function seek(columns: readonly SortColumn[], position: Position, isInclusive: boolean): Document {
  const branches: Document[] = [];
  const same: Document = {};
  for (const [index, { path, slot, descending }] of columns.entries()) {
    const value = position[index] ?? null;
    const stored = value === null ? null : CODECS[slot.storage].encode(slot.lower ? lowerCase(String(value)) : value);
    const orEqual = isInclusive && index === columns.length - 1;
    const beyond: unknown[] = [];
    // "No value" is lowest.
    if (stored === null) beyond.push(...(descending ? [] : [{ $ne: null }]));
    else if (descending)
      beyond.push(...ranges(slot, orEqual ? 'lte' : 'lt', stored), ...(path === '_id' ? [] : [null]));
    else beyond.push(...ranges(slot, orEqual ? 'gte' : 'gt', stored));
    branches.push(...beyond.map((range) => ({ ...same, [path]: range })));
    same[path] = stored;
  }
  return matchAny(branches);
}
