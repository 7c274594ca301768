import type { Document } from 'mongodb';
import { isObject, type Json } from '../../base/json.ts';
import type { Filter, Relation, Subject } from '../../plan/filter.ts';
import type { Table } from '../../plan/layout.ts';
import { escapeKey } from '../documents/codec.ts';
import { locate } from '../documents/tables.ts';
import { literalRegex } from './regex.ts';

// Query operators go through lists unasked, and cannot tie several conditions to one element. Expressions can, so
// lists, JSON values and joins are compiled here. No index serves an expression: `match.ts` adds what one can use.

/** Arranges for the ids of a relation's matching records to be looked up, and gives the key that will hold them. */
export type Join = (relation: Relation) => string;

/** The innermost list being walked: the length of its path, and the variable that holds its element. */
export interface Element {
  readonly depth: number;
  readonly variable: string;
}

export function toExpression(table: Table, filter: Filter, join: Join, element?: Element): unknown {
  const inner = (of: Filter): unknown => toExpression(table, of, join, element);
  switch (filter.kind) {
    case 'and':
    case 'or':
      return { [`$${filter.kind}`]: filter.of.map(inner) };
    case 'not':
      return { $not: [inner(filter.of)] };
    case 'referredBy':
      return { $gt: [{ $size: `$${join(filter)}` }, 0] };
    case 'refersTo':
      return { $in: [pathTo(table, filter.subject, element), `$${join(filter)}._id`] };
    case 'word':
      throw new Error('A search is never part of an expression.');
    case 'some': {
      const { path } = filter.subject;
      const list = pathTo(table, { path, isCollated: subjectIn(filter.of)?.isCollated }, element);
      const each = { depth: path.length, variable: `e${path.length}` };
      const matches = toExpression(table, filter.of, join, each);
      return { $anyElementTrue: [{ $map: { input: { $ifNull: [list, []] }, as: each.variable, in: matches } }] };
    }
    default:
      return condition(table, filter, pathTo(table, filter.subject, element));
  }
}

/** All the conditions on one element of a plain list come from one set of operators, so they share their subject. */
function subjectIn(filter: Filter): Subject | undefined {
  if ('subject' in filter) return filter.subject;
  if (filter.kind === 'not') return subjectIn(filter.of);
  return filter.kind === 'and' || filter.kind === 'or' ? filter.of.map(subjectIn).find(Boolean) : undefined;
}

export function pathTo(table: Table, subject: Subject, element?: Element): string {
  const { keys, path } = locate(table, subject);
  return element ? [`$$${element.variable}`, ...keys.slice(element.depth)].join('.') : `$${path}`;
}

function condition(
  table: Table,
  filter: Extract<Filter, { kind: 'null' | 'in' | 'compare' | 'text' }>,
  whole: string,
): unknown {
  const { steps } = filter.subject;
  const value = descend(whole, steps ?? []);
  const { encode } = locate(table, filter.subject).codec;
  switch (filter.kind) {
    case 'null':
      return { $lte: [value, null] };
    case 'in': {
      const single = filter.values.filter((each) => typeof each !== 'object');
      const whole = filter.values.filter((each) => typeof each === 'object');
      // MongoDB makes a set of these once, where `$in` would walk the whole list for each value.
      const isSingle = { $setIsSubset: [['$$whole'], { $literal: single.map(encode) }] };
      const equalities = whole.map((each) => ({ $and: equalsJson('$$whole', [], each) }));
      return { $let: { vars: { whole: value }, in: { $or: [isSingle, ...equalities] } } };
    }
    case 'compare': {
      const isComparable = steps ? hasTypeOf(value, filter.value) : { $gt: [value, null] };
      return { $and: [isComparable, { [`$${filter.test}`]: [value, { $literal: encode(filter.value) }] }] };
    }
    case 'text': {
      const { regex, options } = literalRegex(filter.test, String(encode(filter.text)), filter.ignoreCase);
      const matches = { $regexMatch: { input: value, regex: { $literal: regex }, options } };
      return { $cond: [hasTypeOf(value, ''), matches, false] };
    }
  }
}

function hasTypeOf(value: unknown, example: Json): Document {
  if (typeof example === 'number') return { $isNumber: value };
  if (Array.isArray(example)) return { $isArray: [value] };
  return { $eq: [{ $type: value }, typeof example === 'boolean' ? 'bool' : typeof example] };
}

/** MongoDB tells objects apart by the order of their keys, which JSON does not, so each part is compared alone. */
function equalsJson(root: string, steps: readonly string[], expected: Json): unknown[] {
  const value = descend(root, steps);
  if (typeof expected !== 'object' || expected === null) {
    return [{ $eq: [expected === null ? { $ifNull: [value, null] } : value, { $literal: expected }] }];
  }
  const members = Object.entries(expected);
  const keys = { $map: { input: { $objectToArray: value }, in: '$$this.k' } };
  const hasSameKeys = isObject(expected)
    ? { $setEquals: [keys, { $literal: members.map(([key]) => escapeKey(key)) }] }
    : { $eq: [{ $size: value }, members.length] };
  return [
    { $cond: [hasTypeOf(value, expected), hasSameKeys, false] },
    ...members.flatMap(([key, member]) => equalsJson(root, [...steps, key], member)),
  ];
}

/** Follows steps into a JSON value. They travel as data, so no text of a caller's is read as a path. */
function descend(root: string, steps: readonly string[]): unknown {
  if (!steps.length) return root;
  const input = steps.map((step) => ({
    key: escapeKey(step),
    index: /^(0|[1-9]\d{0,8})$/.test(step) ? Number(step) : null,
  }));
  const entries = {
    $filter: { input: { $objectToArray: '$$value' }, as: 'entry', cond: { $eq: ['$$entry.k', '$$this.key'] } },
  };
  const member = { $getField: { field: 'v', input: { $first: entries } } };
  const item = { $cond: [hasTypeOf('$$value', []), { $arrayElemAt: ['$$value', '$$this.index'] }, null] };
  return {
    $reduce: {
      input: { $literal: input },
      initialValue: root,
      in: { $cond: [hasTypeOf('$$value', {}), member, item] },
    },
  };
}
