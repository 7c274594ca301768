import type { Document } from 'mongodb';
import { matchAll } from '../query/match.ts';
import { type Condition, conditionsOf, pointsOf, type Test } from './conditions.ts';
import { COLLECTION, ID, TENANT } from './pool.ts';
import type { SlotIndex, SortedPath } from './pool-indexes.ts';
import { renameIdInMatch } from './rename-id.ts';
import { SlotRange } from './slot-range.ts';

// So few are fetched and sorted sooner than any slot could be tried.
const FEW_IDS = 5_000;

/** One of a tenant's collections, with the slots that its reads may use. */
export interface PooledCollection {
  readonly tenant: number;
  readonly name: string;
  readonly slots: readonly { readonly index: SlotIndex; readonly slot: number }[];
}

export interface Scan {
  readonly $match: Document;
  readonly $sort?: Document;
  /** Where a lookup finds the path that it joins on. */
  readonly foreignField?: string;
}

/**
 * Turns the start of a pipeline on one collection into the same on the pool. It always names the tenant, and either the
 * collection or one of its indexes. Where several slots could serve, it offers each, and MongoDB tries them.
 */
export function planScan(collection: PooledCollection, match: Document, sort?: Document, joined?: string): Scan {
  const conditions = conditionsOf(match);
  const tests = conditions.flatMap(({ tests }) => tests);
  const idTests = tests.filter(({ path }) => path === '_id');
  const isById =
    joined === '_id' || idTests.some(({ operators }) => (pointsOf(operators)?.length ?? Infinity) <= FEW_IDS);
  const ranges = isById ? [] : rangesOf(collection, tests, joined);
  const order = orderOf(sort, tests);
  const sorted = order.length ? ranges.find((range) => range.sortFor(order)) : undefined;
  const used = choose(ranges, sorted, joined);
  const either = isById ? [] : conditions.flatMap(({ alternatives }) => eitherOf(collection, alternatives));
  const $sort = sorted?.sortFor(order) ?? (sort && renameIdInMatch(sort));
  const mayGoById = !used.length || idTests.length > 0 || (!sorted && order[0]?.path === '_id');
  const isSaid = ({ tests: [test] }: Condition): boolean =>
    test?.isWhole === true && used.some((range) => range.index.heads.length === 1 && range.tests.includes(test));
  // MongoDB remembers its choice by a query's shape. This always holds, and makes the shape this collection's alone.
  const hasChoice = used.length + either.length + Number(mayGoById) > 1 || used.some(isOfferedTwice);
  const $match = matchAll([
    { [TENANT]: collection.tenant, ...(mayGoById && { [COLLECTION]: collection.name }) },
    ...used.flatMap((range) => range.match),
    hasChoice ? { [`${TENANT}${collection.tenant}_${collection.name}`]: { $exists: false } } : {},
    ...either,
    ...used
      .filter(isOfferedTwice)
      .flatMap(({ tests }) => tests.flatMap((test) => eitherOf(collection, [{ [test.path]: test.operators }]))),
    ...conditions.filter((condition) => !isSaid(condition)).map(({ match }) => renameIdInMatch(match)),
  ]);
  const joining = used.find(({ index }) => index.heads[0] === joined);
  return { $match, $sort, foreignField: joined === '_id' ? ID : (joining?.headPath ?? joined) };
}

/** Each test of a list may be met by another item, so one scan can serve only one of them. */
function isOfferedTwice({ index, tests }: SlotRange): boolean {
  return index.isList && tests.length > 1;
}

/** The narrowest first, and of equals, that of the shortest index. */
function rangesOf({ slots }: PooledCollection, tests: readonly Test[], joined?: string): SlotRange[] {
  return slots
    .map(({ index, slot }) => new SlotRange(index, slot, tests, joined))
    .sort((a, b) => b.keysUsed - a.keysUsed || a.index.rest.length - b.index.rest.length);
}

/** The slot that gives the order, and for each field that is tested, its narrowest. */
function choose(ranges: readonly SlotRange[], sorted: SlotRange | undefined, joined?: string): SlotRange[] {
  const used = sorted ? [sorted] : [];
  for (const range of ranges.filter(({ keysUsed }) => keysUsed)) {
    const [head] = range.index.heads;
    // A lookup joins on one slot, and a long list of values must fit in the command.
    const isOnlyOne = head === joined || range.tests.some(({ operators }) => operators.$in?.length > FEW_IDS);
    const rivals = used.filter(({ index }) => index.heads[0] === head);
    if (rivals.every(({ keysUsed }) => !isOnlyOne && keysUsed < range.keysUsed)) used.push(range);
  }
  return used;
}

/** A key that has one known value orders nothing. */
function orderOf(sort: Document = {}, tests: readonly Test[]): SortedPath[] {
  const isFixed = (path: string): boolean =>
    path !== '_id' && tests.some((test) => test.path === path && pointsOf(test.operators)?.length === 1);
  return Object.entries(sort).flatMap(([path, direction]) =>
    isFixed(path) ? [] : { path, descending: direction < 0 },
  );
}

/** Ranges that hold the matches of an `$or`, if each of its alternatives has one. */
function eitherOf(collection: PooledCollection, alternatives: readonly Document[] = []): Document[] {
  const ranges = new Map<string, Document>();
  for (const [at, alternative] of alternatives.entries()) {
    const conditions = conditionsOf(alternative);
    const tests = conditions.flatMap(({ tests }) => tests);
    const ids = tests.filter(({ path }) => path === '_id').map(({ operators }) => ({ [ID]: operators }));
    const [best] = rangesOf(collection, tests);
    const byId = ids.length ? [{ [COLLECTION]: collection.name }, ...ids] : undefined;
    const inner = (): Document[] => conditions.flatMap(({ alternatives }) => eitherOf(collection, alternatives));
    const match = best?.keysUsed ? best.match : (byId ?? inner());
    if (!match.length) return [];
    // A word is sought in each search field, and those share their slot.
    const key = best?.keysUsed && best.index.heads.length > 1 ? JSON.stringify(match) : String(at);
    ranges.set(key, matchAll([{ [TENANT]: collection.tenant }, ...match]));
  }
  // Of several conditions on one list MongoDB would use any one, but it tries each `$or` as a plan of its own.
  if (ranges.size === 1) ranges.set('none', { [TENANT]: collection.tenant, [COLLECTION]: '' });
  return ranges.size ? [{ $or: [...ranges.values()] }] : [];
}
