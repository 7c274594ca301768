import { type FieldPath, pathName } from '../fields/field.ts';
import { ID } from '../fields/system-fields.ts';
import type { Index } from '../model/model.ts';
import { type Filter, partsOf } from './filter.ts';
import type { Order } from './plan-order.ts';

// These only choose between ways to the same answer, so a wrong guess costs time and nothing else.

/** Whether indexes lead to the matches of every condition, so that finding a few never reads many. */
export function isFilterIndexed(indexes: readonly Index[], filter: Filter): boolean {
  const all = partsOf(filter);
  const starts = indexes.flatMap((index) => keysAfter(index, fixedBy(all)).slice(0, 1));
  const fixed = indexes.flatMap(({ keys }) => keys.slice(0, 1));
  const served = new Set([ID.name, ...[...starts, ...fixed].map(({ path }) => pathName(path))]);
  const isServed = (part: Filter): boolean => {
    switch (part.kind) {
      case 'and':
      case 'or':
        return part.of.every(isServed);
      case 'some':
        return isServed(part.of);
      case 'text':
        return part.test === 'startsWith' && !part.ignoreCase && served.has(pathName(part.subject.path));
      case 'in':
      case 'compare':
      case 'null':
        return !part.subject.steps && served.has(pathName(part.subject.path));
      default:
        return false;
    }
  };
  return all.every(isServed);
}

/** Whether the first records of an order can be read without sorting the rest. */
export function isOrderIndexed(indexes: readonly Index[], filter: Filter, order: Order): boolean {
  if (order.some(({ via }) => via.length)) return false;
  const keys = order.slice(0, -1);
  const fixed = fixedBy(partsOf(filter));
  const follows = (own: Index['keys']): boolean =>
    own.length === keys.length &&
    own.every(({ path, descending }, at) => {
      const isTurned = own[0]?.descending !== keys[0]?.descending;
      return pathName(path) === pathName(keys[at]?.path ?? []) && (descending !== keys[at]?.descending) === isTurned;
    });
  return !keys.length || indexes.some((index) => follows(index.keys) || follows(keysAfter(index, fixed)));
}

function fixedBy(parts: readonly Filter[]): ReadonlySet<string> {
  const pathOf = (part: Filter): FieldPath => {
    if (part.kind === 'some') return pathOf(part.of);
    return part.kind === 'in' ? part.subject.path : [];
  };
  return new Set(parts.map((part) => pathName(pathOf(part))));
}

function keysAfter({ keys }: Index, fixed: ReadonlySet<string>): Index['keys'] {
  const first = keys.findIndex(({ path }) => !fixed.has(pathName(path)));
  return first < 0 ? keys.slice(-1) : keys.slice(first);
}
