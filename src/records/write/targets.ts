import { type ApiError, quote, refusal } from '../../base/errors.ts';
import type { Issues } from '../../base/issues.ts';
import type { Filter } from '../../plan/filter.ts';
import type { Link } from '../../plan/links.ts';
import type { Reader } from '../../store/query/reader.ts';

const MOST_MISSING = 5_000;
const NO_TARGET = 'to';

/** A reference to check, with what its target must match beside existing, and where to report that it does not. */
export interface Target extends Link {
  readonly filter: Filter;
  readonly issues: Issues;
}

/** Reports those that lead to no such record. Their lookups are made together, so that they can share a command. */
export async function reportMissing(reader: Reader, targets: readonly Target[]): Promise<void> {
  const groups: [Target, ...Target[]][] = [];
  for (const target of targets) {
    const alike = groups.find(([{ to, filter }]) => target.to === to && target.filter === filter);
    if (alike) alike.push(target);
    else groups.push([target]);
  }
  const missing = await Promise.all(
    groups.map((alike) =>
      reader.missing(
        { entity: alike[0].to, filter: alike[0].filter },
        alike.map(({ id }) => id),
      ),
    ),
  );
  for (const [index, alike] of groups.entries()) {
    for (const { to, id, at, issues } of alike) {
      if (missing[index]?.has(id) && issues.list.length < MOST_MISSING)
        issues.list.push({ path: at, rule: NO_TARGET, message: `there is no ${to} with the id ${quote(id)}.` });
    }
  }
}

/** An input whose only faults are missing targets is well formed. */
export function refusalOf({ list }: Issues): ApiError {
  return refusal(list.every(({ rule }) => rule === NO_TARGET) ? 'NOT_FOUND' : 'BAD_USER_INPUT', list);
}
