import { withScale } from '../base/decimals.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import { compareCodePoints, lowerCase } from '../base/text.ts';
import { type Field, leafOf, type Values } from '../fields/field.ts';
import type { Comparison, Filter, Subject } from './filter.ts';

/** Tests a record that has every field of its entity. */
export type Matcher = (record: Values) => boolean;

type Test = (value: Json) => boolean;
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

/** Whether a record alone decides the filter, so that it has a matcher. */
export function isSelfContained(filter: Filter): boolean {
  return partsOf(filter).every(({ kind }) => kind !== 'refersTo' && kind !== 'referredBy');
}

/** The record's own fields that a filter looks at or into. */
export function fieldsIn(filter: Filter): Field[] {
  return partsOf(filter).flatMap((part) => ('subject' in part ? part.subject.path.slice(0, 1) : []));
}

/** Answers in memory as MongoDB would answer a self-contained filter. */
export function matcherOf(filter: Filter): Matcher {
  return compile(filter, 0);
}

/** The test is given what lies `depth` fields along its paths: the record, or an element of the innermost list. */
function compile(filter: Filter, depth: number): Test {
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const tests = filter.of.map((each) => compile(each, depth));
      const quantifier = filter.kind === 'and' ? 'every' : 'some';
      return (holder) => tests[quantifier]((test) => test(holder));
    }
    case 'not': {
      const test = compile(filter.of, depth);
      return (holder) => !test(holder);
    }
    case 'some': {
      const [read, test] = [readerOf(filter.subject, depth), compile(filter.of, filter.subject.path.length)];
      return (holder) => asList(read(holder) ?? []).some(test);
    }
    case 'refersTo':
    case 'referredBy':
    case 'word':
      throw new Error(`A "${filter.kind}" filter needs the database.`);
    default: {
      const [read, test] = [readerOf(filter.subject, depth), testOf(filter)];
      return (holder) => test(read(holder));
    }
  }
}

function readerOf({ path, lower, steps = [] }: Subject, depth: number): (holder: Json) => Json {
  const names = path.slice(depth).map(({ name }) => name);
  return (holder) => {
    const value = steps.reduce(stepInto, names.reduce(memberOf, holder));
    return lower && typeof value === 'string' ? lowerCase(value) : value;
  };
}

function stepInto(value: Json, step: string): Json {
  if (!Array.isArray(value)) return memberOf(value, step);
  return /^(0|[1-9]\d*)$/.test(step) ? (value[Number(step)] ?? null) : null;
}

function testOf(condition: Condition): Test {
  const { type } = leafOf(condition.subject.path);
  switch (condition.kind) {
    case 'null':
      return (value) => value === null;
    case 'in': {
      const keyOf = (value: Json): Json => (type.total === 'Decimal' ? withScale(String(value), 0) : spell(value));
      const keys = new Set(condition.values.map(keyOf));
      return (value) => value !== null && keys.has(keyOf(value));
    }
    case 'compare': {
      const [holds, compare = compareJson] = [ORDERS[condition.test], type.compare];
      return (value) => typeof value === typeof condition.value && holds(compare(value, condition.value));
    }
    case 'text': {
      const { test, text, ignoreCase } = condition;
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
