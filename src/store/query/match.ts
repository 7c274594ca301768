import type { Document } from 'mongodb';
import { leafOf } from '../../fields/field.ts';
import type { Comparison, Filter, Subject } from '../../plan/filter.ts';
import type { Slot, Table } from '../../plan/layout.ts';
import { wordsKey } from '../documents/document.ts';
import { locate } from '../documents/tables.ts';
import { type Join, toExpression } from './expression.ts';
import { literalRegex } from './regex.ts';

// Every document has an id, and the index on it knows so without reading any.
const NO_DOCUMENT = { _id: { $in: [] } };
const OPPOSITES: Readonly<Record<Comparison, string>> = { lt: '$gte', lte: '$gt', gt: '$lte', gte: '$lt' };

export function matchAll(matches: readonly Document[]): Document {
  const telling = matches.filter((match) => Object.keys(match).length);
  return telling.length > 1 ? { $and: telling } : (telling[0] ?? {});
}

export function matchAny(matches: readonly Document[]): Document {
  return matches.length > 1 ? { $or: matches } : (matches[0] ?? NO_DOCUMENT);
}

/** Compiles a filter to query operators, which indexes serve, and to an expression where those would be wrong. */
export function toMatch(table: Table, filter: Filter, join: Join): Document {
  const inner = (of: Filter): Document => toMatch(table, of, join);
  const exactly = (): Document => ({ $expr: toExpression(table, filter, join) });
  switch (filter.kind) {
    case 'and':
      return matchAll(filter.of.map(inner));
    case 'or':
      return matchAny(filter.of.map(inner));
    case 'not':
      return { $nor: [inner(filter.of)] };
    case 'word': {
      const beginsWord = { $elemMatch: { $gte: filter.word, $lt: `${filter.word}\u{10ffff}` } };
      return matchAny(filter.paths.map((path) => ({ [locate(table, { path }, wordsKey).path]: beginsWord })));
    }
    case 'some': {
      const only = onlyCondition(filter);
      return only ? condition(table, only) : matchAll([implied(table, filter, 0), exactly()]);
    }
    case 'refersTo':
    case 'referredBy':
      return exactly();
    default:
      return filter.subject.steps ? exactly() : condition(table, filter);
  }
}

type Condition = Extract<Filter, { kind: 'null' | 'in' | 'compare' | 'text' }>;

/** Inside an `$elemMatch`, paths start at the element: `depth` is the length of its list's path. */
function condition(table: Table, filter: Condition, depth = 0): Document {
  const path = pathFrom(table, filter.subject, depth);
  return matchAny(testsOf(table, filter).map((test) => ({ [path]: test })));
}

function pathFrom(table: Table, subject: Subject, depth: number): string {
  return locate(table, subject).keys.slice(depth).join('.');
}

/** Operators on a value, which meets the condition if it passes any one of them. */
function testsOf(table: Table, filter: Condition): Document[] {
  const { slot, codec } = locate(table, filter.subject);
  const { encode } = codec;
  switch (filter.kind) {
    case 'null':
      // Equality with null would also match a list that holds one, which only a JSON list can.
      return [slot.storage === 'json' ? { $exists: false } : { $eq: null }];
    case 'in':
      return [{ $in: filter.values.map(encode) }];
    case 'compare':
      return ranges(slot, filter.test, encode(filter.value));
    case 'text': {
      const { regex, options } = literalRegex(filter.test, String(encode(filter.text)), filter.ignoreCase);
      return [{ $regex: regex, $options: options }];
    }
  }
}

/**
 * A comparison never matches a value of another type, so one on ids needs a second range for the other kind of id. A
 * record always has its own, so for that a negation says the same, and leaves MongoDB no plans to try.
 */
function ranges(slot: Slot, test: Comparison, stored: unknown): Document[] {
  const range = { [`$${test}`]: stored };
  if (slot.storage !== 'id') return [range];
  const isUpward = test.startsWith('gt');
  if (typeof stored !== (isUpward ? 'number' : 'string')) return [range];
  return slot.key === '_id' ? [{ $not: { [OPPOSITES[test]]: stored } }] : [range, { $gte: isUpward ? '' : 0 }];
}

function isPositive(filter: Filter): filter is Condition {
  return (filter.kind === 'in' || filter.kind === 'compare' || filter.kind === 'text') && !filter.subject.steps;
}

/** "Some element meets this one condition" is just what a query operator means on a list. */
function onlyCondition(filter: Filter): Condition | undefined {
  if (filter.kind === 'some') return onlyCondition(filter.of);
  return isPositive(filter) ? filter : undefined;
}

/**
 * What must hold of a document that matches `filter`, as far as an index could tell. Conditions on one element stay
 * in one `$elemMatch`, without which an index serves only one end of a range.
 */
function implied(table: Table, filter: Filter, depth: number): Document {
  if (isPositive(filter)) return condition(table, filter, depth);
  if (filter.kind === 'and') return matchAll(filter.of.map((each) => implied(table, each, depth)));
  if (filter.kind !== 'some') return {};
  const { subject, of } = filter;
  if (leafOf(subject.path).members) {
    return { [pathFrom(table, subject, depth)]: { $elemMatch: implied(table, of, subject.path.length) } };
  }
  const certain = (of.kind === 'and' ? of.of : [of])
    .filter(isPositive)
    .filter((each) => testsOf(table, each).length === 1);
  const tests = Object.assign({}, ...certain.flatMap((each) => testsOf(table, each)));
  return certain[0] ? { [pathFrom(table, certain[0].subject, depth)]: { $elemMatch: tests } } : {};
}
