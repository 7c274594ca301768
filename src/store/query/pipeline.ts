import type { Document } from 'mongodb';
import type { FieldPath } from '../../fields/field.ts';
import { allOf, EVERYTHING, type Filter, hasRelation, partsOf, type Relation } from '../../plan/filter.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import type { SortKey } from '../../plan/plan-order.ts';
import type { ReadPlan } from '../../plan/plan-page.ts';
import { encodeId } from '../documents/codec.ts';
import { locate, locateSorted, tableOf } from '../documents/tables.ts';
import type { Join } from './expression.ts';
import { matchAll, toMatch } from './match.ts';
import { type SortColumn, type Stretch, seek, stretchesAfter } from './seek.ts';

/** Some parents, and the reference through which records point at them. */
export interface Parents {
  readonly path: FieldPath;
  readonly ids: readonly string[];
}

/** The conditions that every match must meet and that need no other record, then the rest. */
export function splitFilter(filter: Filter): [own: Filter, joined: Filter] {
  const parts = partsOf(filter);
  return [allOf(...parts.filter((part) => !hasRelation(part))), allOf(...parts.filter(hasRelation))];
}

/** Each call of `join` adds its stage to `lookups`. */
export function joinsOf(layout: Layout, table: Table): { join: Join; lookups: Document[] } {
  const lookups: Document[] = [];
  const join = (relation: Relation): string => {
    const as = `_join${lookups.length}`;
    const other = tableOf(layout, relation.entity);
    const stages = filterStages(layout, other, relation.of);
    const link =
      relation.kind === 'refersTo'
        ? { localField: locate(table, relation.subject).path, foreignField: '_id', pipeline: stages }
        : { localField: '_id', foreignField: locate(other, relation).path, pipeline: [...stages, { $limit: 1 }] };
    lookups.push({ $lookup: { ...link, from: other.key, pipeline: [...link.pipeline, { $project: { _id: 1 } }], as } });
    return as;
  };
  return { join, lookups };
}

/** The stages that keep the records which match. `own` goes first, where indexes serve it; `joined` may wait for a sort. */
export function filterParts(layout: Layout, table: Table, filter: Filter): { own: Document; joined: Document[] } {
  const { join, lookups } = joinsOf(layout, table);
  const [own, joined] = splitFilter(filter).map((part) => toMatch(table, part, join));
  const unset = { $unset: lookups.map(({ $lookup }) => $lookup.as) };
  return { own: own ?? {}, joined: lookups.length ? [...lookups, { $match: joined }, unset] : [] };
}

export function filterStages(layout: Layout, table: Table, filter: Filter): Document[] {
  const { own, joined } = filterParts(layout, table, filter);
  return [{ $match: own }, ...joined];
}

export interface ReadPipeline {
  readonly stages: Document[];
  /**
   * The same read in parts, without its limit, to be run in turn until that is reached. Given all that follows a cursor
   * as one `$or`, MongoDB often sorts it in memory once several indexes begin with the same field.
   */
  readonly parts: readonly Document[][];
}

export function readPipeline(layout: Layout, plan: ReadPlan): ReadPipeline {
  const table = tableOf(layout, plan.entity);
  const { own, joined } = filterParts(layout, table, plan.filter);
  const keys = plan.order.map((key, index) => sortKey(layout, table, key, index));
  const columns = keys.map(({ column }) => column);
  const backwards = columns.map((column) => ({ ...column, descending: !column.descending }));
  const { start } = plan;
  const end = plan.end ? seek(backwards, plan.end.position, plan.end.isInclusive) : {};
  const skip = plan.skip ? [{ $skip: plan.skip }] : [];
  const lookups = keys.flatMap(({ stages }) => stages);
  const from = ({ match, columns }: Stretch): Document[] =>
    lookups.length
      ? [{ $match: own }, ...joined, ...lookups, { $match: matchAll([match, end]) }, ...sortStages(columns), ...skip]
      : [{ $match: matchAll([own, match, end]) }, ...sortStages(columns), ...joined, ...skip];
  const whole = from({ match: start ? seek(columns, start.position, start.isInclusive) : {}, columns });
  const isDivisible = start && !plan.skip && !lookups.length;
  return {
    stages: [...whole, ...limitStages(plan.limit)],
    parts: isDivisible ? stretchesAfter(columns, start.position, start.isInclusive).map(from) : [whole],
  };
}

export function sortColumns(layout: Layout, { entity, order }: ReadPlan): SortColumn[] {
  return order.map((key, index) => sortKey(layout, tableOf(layout, entity), key, index).column);
}

/** A pipeline on the database, which runs `stages` on each parent's records and gives a `{ parent, child }` for each. */
export function eachParentStages(table: Table, { path, ids }: Parents, stages: Document[]): Document[] {
  const link = { from: table.key, localField: 'parent', foreignField: locate(table, { path }).path };
  return [
    { $documents: { $literal: ids.map((id) => ({ parent: encodeId(id) })) } },
    { $lookup: { ...link, pipeline: stages, as: 'child' } },
    // MongoDB merges this into the lookup, so one parent's page may pass the 16 MB of a document.
    { $unwind: '$child' },
  ];
}

function sortStages(columns: readonly SortColumn[]): Document[] {
  const directions = columns.map(({ path, descending }) => [path, descending ? -1 : 1]);
  return columns.length ? [{ $sort: Object.fromEntries(directions) }] : [];
}

/** A limit that is turned off is infinite. */
export function limitStages(limit: number): Document[] {
  return Number.isFinite(limit) ? [{ $limit: limit }] : [];
}

/** A key across references is looked up hop by hop, each time into the same key. */
function sortKey(
  layout: Layout,
  table: Table,
  key: SortKey,
  place: number,
): { column: SortColumn; stages: Document[] } {
  const as = `_sort${place}`;
  const stages: Document[] = [];
  let at = locateSorted(table, key.via[0]?.path ?? key.path);
  for (const [index, { entity, visible }] of key.via.entries()) {
    const target = tableOf(layout, entity);
    const narrowed = visible === EVERYTHING ? {} : { pipeline: filterStages(layout, target, visible) };
    stages.push({
      $lookup: { from: target.key, localField: index ? as : at.path, foreignField: '_id', ...narrowed, as },
    });
    at = locateSorted(target, key.via[index + 1]?.path ?? key.path);
    stages.push({ $set: { [as]: { $first: `$${as}.${at.path}` } } });
  }
  return { column: { ...at, path: stages.length ? as : at.path, descending: key.descending }, stages };
}

/** Stages that give a document `{ _id, value }` for each value at a path, through any lists on the way. */
export function eachValueStages({ path, lists }: { path: string; lists: number }): Document[] {
  const unwind = { $unwind: { path: '$value', preserveNullAndEmptyArrays: true } };
  return [{ $project: { value: `$${path}` } }, ...Array.from({ length: lists }, () => unwind)];
}
