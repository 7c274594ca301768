import { withScale } from '../base/decimals.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import { compareCodePoints } from '../base/text.ts';
import { foldText } from '../fields/collations.ts';
import { type Field, leafOf, pathName, type Values } from '../fields/field.ts';
import type { Comparison, Filter, Subject } from './filter.ts';

export type Soon<T> = T | Promise<T>;

/** Undefined when the answer depends on a record that is gone. `not` leaves it so. */
export type Verdict = boolean | undefined;

/** What one condition on other records needs of them. */
export interface Lookup<Kind extends 'refersTo' | 'referredBy' = 'refersTo' | 'referredBy'> {
  readonly relation: Extract<Filter, { kind: Kind }>;
  readonly fields: readonly string[];
  /** Equal for lookups that need the same of the same records, whatever they compare it with. */
  readonly key: string;
}

/** What a matcher asks for as it goes. */
export interface MatchContext {
  /** A promise to wait for, when the match has had the processor for long enough. */
  giveWay(): Promise<void> | undefined;
  /** The records that `record` refers to, by id. */
  targets(lookup: Lookup<'refersTo'>, record: Values): Soon<ReadonlyMap<string, Values>>;
  /** The records that refer to `record`, or the condition's verdict where they cannot be listed. */
  referrers(lookup: Lookup<'referredBy'>, record: Values): Soon<readonly Values[] | Verdict>;
}

/** Tests a record that has every field in the filter. It gives a promise only if it has to wait. */
export type Matcher = (record: Values, context: MatchContext) => Soon<Verdict>;

type Test = (holder: Json, record: Values, context: MatchContext) => Soon<Verdict>;
type Condition = Extract<Filter, { kind: 'null' | 'in' | 'compare' | 'text' }>;

const ORDERS: Readonly<Record<Comparison, (order: number) => boolean>> = {
  lt: (order) => order < 0,
  lte: (order) => order <= 0,
  gt: (order) => order > 0,
  gte: (order) => order >= 0,
};

/** Every part of a filter on its own record, itself included. */
function partsOf(filter: Filter): Filter[] {
  if (filter.kind === 'and' || filter.kind === 'or') return [filter, ...filter.of.flatMap(partsOf)];
  return filter.kind === 'not' || filter.kind === 'some' ? [filter, ...partsOf(filter.of)] : [filter];
}

/** The record's own fields that a filter looks at or into. */
export function fieldsIn(filter: Filter): Field[] {
  return partsOf(filter).flatMap((part) => ('subject' in part ? part.subject.path.slice(0, 1) : []));
}

/** Tells whether a record has a value that the filter must place in an order, and which its model does not know. */
export function unplacedTestOf(filter: Filter): ((record: Values) => boolean) | undefined {
  const tests = partsOf(filter).flatMap((part) => {
    const { compare } = part.kind === 'compare' ? leafOf(part.subject.path) : {};
    if (part.kind !== 'compare' || !compare) return [];
    const step = (holders: Json[], { name }: Field): Json[] => holders.flatMap((each) => memberOf(each, name) ?? []);
    return (record: Values) =>
      part.subject.path.reduce(step, [record]).some((value) => Number.isNaN(compare(value, part.value)));
  });
  return tests.length ? (record) => tests.some((test) => test(record)) : undefined;
}

/** Answers in memory as MongoDB would. */
export function matcherOf(filter: Filter): Matcher {
  const test = compile(filter, 0);
  return (record, context) => test(record, record, context);
}

export function andThen<T, U>(value: Soon<T>, next: (value: T) => Soon<U>): Soon<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** The holder is what lies `depth` fields along the filter's paths: the record, or an element of the innermost list. */
function compile(filter: Filter, depth: number): Test {
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const [tests, decisive] = [filter.of.map((each) => compile(each, depth)), filter.kind === 'or'];
      return (holder, record, context) => decide(tests, (test) => test(holder, record, context), decisive, context);
    }
    case 'not': {
      const test = compile(filter.of, depth);
      return (holder, record, context) => andThen(test(holder, record, context), negate);
    }
    case 'some': {
      const [read, test] = [readerOf(filter.subject, depth), compile(filter.of, filter.subject.path.length)];
      return (holder, record, context) =>
        decide(asList(read(holder) ?? []), (item) => test(item, record, context), true, context);
    }
    case 'refersTo': {
      const [read, lookup, matches] = [readerOf(filter.subject, depth), lookupOf(filter), matcherOf(filter.of)];
      return (holder, record, context) => {
        const id = read(holder);
        if (id === null) return false;
        return andThen(context.targets(lookup, record), (targets) => {
          const target = targets.get(String(id));
          return target && matches(target, context);
        });
      };
    }
    case 'referredBy': {
      const [lookup, matches] = [lookupOf(filter), matcherOf(filter.of)];
      return (_, record, context) =>
        andThen(context.referrers(lookup, record), (found) =>
          typeof found === 'object' ? decide(found, (each) => matches(each, context), true, context) : found,
        );
    }
    case 'word':
      throw new Error('A search needs the database.');
    default: {
      const fold = folderOf(filter.subject);
      const [read, test] = [readerOf(filter.subject, depth), testOf(filter, fold)];
      return (holder) => test(fold(read(holder)));
    }
  }
}

function negate(verdict: Verdict): Verdict {
  return verdict === undefined ? undefined : !verdict;
}

/** Tests items until one gives the `decisive` verdict: true for "any", and false for "all". */
function decide<T>(
  items: readonly T[],
  test: (item: T) => Soon<Verdict>,
  decisive: boolean,
  context: MatchContext,
): Soon<Verdict> {
  let [index, isUnknown] = [0, false];
  const goOn = (last: Verdict): Soon<Verdict> => {
    for (let verdict: Soon<Verdict> = last; verdict !== decisive; ) {
      if (verdict instanceof Promise) return verdict.then(goOn);
      isUnknown ||= verdict === undefined;
      if (index === items.length) return isUnknown ? undefined : !decisive;
      const item = items[index++] as T;
      verdict = (index > 1 && context.giveWay()?.then(() => test(item))) || test(item);
    }
    return decisive;
  };
  return goOn(!decisive);
}

function lookupOf<R extends Lookup['relation']>(relation: R): Omit<Lookup, 'relation'> & { relation: R } {
  const fields = [...new Set(fieldsIn(relation.of).map(({ name }) => name))].sort();
  const path = pathName(relation.kind === 'refersTo' ? relation.subject.path : relation.path);
  return { relation, fields, key: `${relation.kind} ${relation.entity} ${path} ${fields}` };
}

function readerOf({ path, steps = [] }: Subject, depth: number): (holder: Json) => Json {
  const names = path.slice(depth).map(({ name }) => name);
  return (holder) => steps.reduce(stepInto, names.reduce(memberOf, holder));
}

function folderOf({ path, isCollated }: Subject): (value: Json) => Json {
  const collation = isCollated && leafOf(path).collation;
  return (value) => (collation && typeof value === 'string' ? foldText(collation, value) : value);
}

function stepInto(value: Json, step: string): Json {
  if (!Array.isArray(value)) return memberOf(value, step);
  return /^(0|[1-9]\d*)$/.test(step) ? (value[Number(step)] ?? null) : null;
}

function testOf(condition: Condition, fold: (operand: Json) => Json): (value: Json) => boolean {
  const { type, compare = type.compare ?? compareJson } = leafOf(condition.subject.path);
  switch (condition.kind) {
    case 'null':
      return (value) => value === null;
    case 'in': {
      const keyOf = (value: Json): Json => (type.total === 'Decimal' ? withScale(String(value), 0) : spell(value));
      const keys = new Set(condition.values.map(fold).map(keyOf));
      return (value) => value !== null && keys.has(keyOf(value));
    }
    case 'compare': {
      const [holds, bound] = [ORDERS[condition.test], fold(condition.value)];
      return (value) => typeof value === typeof bound && holds(compare(value, bound));
    }
    case 'text': {
      const { test, ignoreCase } = condition;
      const text = String(fold(condition.text));
      const start = test === 'equals' || test === 'startsWith' ? '^' : '';
      const end = test === 'equals' || test === 'endsWith' ? '$' : '';
      const pattern = new RegExp(start + text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&') + end, ignoreCase ? 'iu' : 'u');
      return (value) => typeof value === 'string' && pattern.test(value);
    }
  }
}

/** The same text for equal values, whatever the order of their keys. */
function spell(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(spell)}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const members = Object.entries(value).map(([key, member]) => `${JSON.stringify(key)}:${spell(member)}`);
  return `{${members.sort()}}`;
}

function compareJson(a: Json, b: Json): number {
  return typeof a === 'string' ? compareCodePoints(a, String(b)) : Number(a) - Number(b);
}
