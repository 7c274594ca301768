import { type Issue, quote } from '../../base/errors.ts';
import type { Filter } from '../../plan/filter.ts';
import type { Link } from '../../plan/links.ts';
import type { Reader } from '../../store/query/reader.ts';

/** A reference to check, with what its target must match beside existing. */
export interface Target extends Link {
  readonly filter: Filter;
}

/** Those that lead to no such record. References to one entity, under one filter, share a read. */
export async function findMissing<T extends Target>(reader: Reader, targets: readonly T[]): Promise<T[]> {
  const found: T[] = [];
  let rest = targets;
  for (let [first] = rest; first; [first] = rest) {
    const { to, filter } = first;
    const alike = rest.filter((target) => target.to === to && target.filter === filter);
    rest = rest.filter((target) => target.to !== to || target.filter !== filter);
    const ids = alike.map(({ id }) => id);
    const missing = await reader.missing({ entity: to, filter }, ids);
    for (const target of alike) if (missing.has(target.id)) found.push(target);
  }
  return found;
}

export function noSuchTarget({ to, id, at }: Link): Issue {
  return { path: at, rule: 'to', message: `there is no ${to} with the id ${quote(id)}.` };
}
