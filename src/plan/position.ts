import { isObject, type Json } from '../base/json.ts';
import type { EntityRecord } from '../fields/system-fields.ts';

/** A place in an order: a value for each of its keys. */
export type Position = readonly Json[];

/** One end of a stretch of an order. */
export interface Bound {
  readonly position: Position;
  readonly isInclusive: boolean;
}

/** What stands for a long text in a brief position. No value that can order records is an object. */
export type Excerpt = { readonly prefix: string; readonly hash: string };

/** A position whose long texts are excerpts, so that it is cheap to read. With none, it is the position itself. */
export type BriefPosition = readonly (Json | Excerpt)[];

/** Where the store leaves a record's brief position. A record in id order needs none. */
export const POSITION: unique symbol = Symbol('position');
export type PositionedRecord = EntityRecord & { [POSITION]?: BriefPosition };

export function positionOf(record: PositionedRecord): BriefPosition {
  return record[POSITION] ?? [record.id];
}

export function isExcerpt(value: Json | Excerpt | undefined): value is Excerpt {
  return isObject(value);
}
