import type { Document } from 'mongodb';
import { DECIMAL_DIGITS, toPlain, withScale } from '../../base/decimals.ts';
import { ApiError } from '../../base/errors.ts';
import type { Json } from '../../base/json.ts';
import { leafOf, pathName, type Values } from '../../fields/field.ts';
import type { Table } from '../../plan/layout.ts';
import type { AggregateFunction, GroupKey, GroupPlan, Measure } from '../../plan/plan-groups.ts';
import { CODECS } from '../documents/codec.ts';
import { locate, locateSorted } from '../documents/tables.ts';
import { limitStages } from './pipeline.ts';

const MINUTE = 60_000;

/** Each figure is under its field's path, whichever of the field's names asked for it. */
export type Group = { count: number } & Record<AggregateFunction | 'key', Values>;

export function emptyGroup(count = 0): Group {
  return { count, key: {}, sum: {}, avg: {}, min: {}, max: {} };
}

/** The stages that follow the filter. */
export function groupStages(table: Table, plan: GroupPlan): Document[] {
  const group: Document = { _id: plan.keys.length ? {} : null, count: { $sum: 1 } };
  const finish: Document = {};
  for (const [index, key] of plan.keys.entries()) {
    group._id[`k${index}`] = keyOf(table, key, plan.timeZone);
    if (key.unit) finish[`_id.k${index}`] = firstMidnight(`$_id.k${index}`, key, plan.timeZone);
    // A group that is by a copy shows one of the spellings in it.
    if (leafOf(key.path).collation) group[`shown${index}`] = { $min: `$${locate(table, key).path}` };
  }
  for (const [index, measure] of plan.measures.entries()) {
    const value = operandOf(table, measure);
    group[`m${index}`] = { [`$${measure.kind}`]: value };
    if (measure.kind !== 'sum') continue;
    // MongoDB's sum of no values is 0.
    group[`any${index}`] = { $max: { $gt: [value, null] } };
    finish[`m${index}`] = { $cond: [`$any${index}`, `$m${index}`, null] };
    if (leafOf(measure.path).type.storage === 'decimal128') group[`size${index}`] = { $sum: { $abs: value } };
  }
  const sort: Document = {};
  for (const { by, descending } of plan.order) {
    sort[sortPath(plan, by)] ??= descending ? -1 : 1;
  }
  const optional = (name: string, stage: Document): Document[] =>
    Object.keys(stage).length ? [{ [name]: stage }] : [];
  return [{ $group: group }, ...optional('$set', finish), ...optional('$sort', sort), ...limitStages(plan.limit)];
}

function sortPath(plan: GroupPlan, by: GroupKey | Measure | 'count'): string {
  if (by === 'count') return by;
  if (by.kind === 'key') return `_id.k${plan.keys.indexOf(by)}`;
  return `m${plan.measures.indexOf(by)}${leafOf(by.path).collation ? '.copy' : ''}`;
}

function keyOf(table: Table, key: GroupKey, timeZone: string): Document {
  const value = `$${locateSorted(table, key.path).path}`;
  return key.unit ? bucketOf(value, key, timeZone) : { $ifNull: [value, null] };
}

function bucketOf(date: unknown, { path, unit }: GroupKey, timeZone: string): Document {
  // A day is the same day everywhere.
  const timezone = leafOf(path).type.storage === 'day' ? 'UTC' : timeZone;
  if (unit !== 'HOUR') return { $dateTrunc: { date, unit: unit?.toLowerCase(), timezone, startOfWeek: 'monday' } };
  // `$dateTrunc` counts hours from the year 2000, which is wrong in a zone that has since moved by part of one.
  const minutes = { $minute: { date, timezone } };
  return { $subtract: [{ $dateTrunc: { date, unit: 'minute' } }, { $multiply: [minutes, MINUTE] }] };
}

/** Where clocks go back from one o'clock, a day has two midnights, and MongoDB starts its bucket at the second. */
function firstMidnight(start: string, key: GroupKey, timeZone: string): Document {
  const earlier = { $subtract: [start, 60 * MINUTE] };
  return { $cond: [{ $eq: [bucketOf(earlier, key, timeZone), start] }, earlier, start] };
}

function operandOf(table: Table, { kind, path }: Measure): unknown {
  const value = `$${locate(table, { path }).path}`;
  const { type, collation } = leafOf(path);
  // A sum of int64 would overflow into a double.
  if (kind === 'sum' || kind === 'avg') return type.total === 'Decimal' ? { $toDecimal: value } : value;
  if (!collation) return value;
  return { $cond: [{ $gt: [value, null] }, { copy: `$${locateSorted(table, path).path}`, value }, null] };
}

/** The keys are spelled once, since a thousand groups may each have as many figures. */
export function groupDecoder(plan: GroupPlan): (document: Document) => Group {
  const figures = plan.measures.map((measure, index) => ({
    measure,
    name: pathName(measure.path),
    valueKey: `m${index}`,
    sizeKey: `size${index}`,
  }));
  return (document) => {
    const group = emptyGroup(Number(document.count));
    for (const [index, { path }] of plan.keys.entries()) {
      const stored = document[`shown${index}`] ?? document._id[`k${index}`];
      group.key[pathName(path)] = stored === null ? null : CODECS[leafOf(path).type.storage].decode(stored);
    }
    for (const { measure, name, valueKey, sizeKey } of figures) {
      refuseIfRounded(measure, document[sizeKey]);
      const stored = document[valueKey] ?? null;
      group[measure.kind][name] = stored === null ? null : decodeMeasure(measure, stored);
    }
    return group;
  };
}

/** MongoDB rounds silently. No step of a sum was rounded if the sum of the magnitudes, `size`, has a digit to spare. */
function refuseIfRounded({ name }: Measure, size: unknown): void {
  if (size === undefined || String(size).replace(/^[0.]+|\.|E.*/g, '').length < DECIMAL_DIGITS) return;
  throw new ApiError(
    'LIMIT_EXCEEDED',
    `The sum of ${name} needs ${DECIMAL_DIGITS} digits or more, so it might not be exact.`,
  );
}

function decodeMeasure({ kind, name, path }: Measure, stored: unknown): Json {
  const field = leafOf(path);
  if (kind === 'min' || kind === 'max') {
    return CODECS[field.type.storage].decode(field.collation ? (stored as Document).value : stored);
  }
  const plain = toPlain(String(stored));
  if (plain === undefined) throw new ApiError('LIMIT_EXCEEDED', `The ${kind} of ${name} is too large for a Float.`);
  if (field.type.total === 'Float') return Number(stored);
  return field.present?.(plain) ?? (kind === 'avg' ? withScale(plain, 0) : plain);
}
