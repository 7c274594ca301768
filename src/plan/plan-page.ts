import { quote } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { limitExceeded } from '../base/limits.ts';
import { searchWords } from '../base/text.ts';
import { searchPathsOf } from '../model/capabilities.ts';
import type { Entity } from '../model/model.ts';
import { type Position, readCursor } from './cursor.ts';
import { allOf, EVERYTHING, type Filter } from './filter.ts';
import type { PlanContext } from './plan-context.ts';
import { planFields } from './plan-fields.ts';
import { planFilter } from './plan-filter.ts';
import { BY_ID, type Order, planOrder, reversed } from './plan-order.ts';

const DEFAULT_PAGE = 50;
// Each word is sent to MongoDB twice for every searchable field.
const LONGEST_SEARCH = 2_000;

/** A list's arguments as a caller gave them, unchecked. */
export interface PageRequest {
  readonly where?: unknown;
  readonly orderBy?: unknown;
  readonly search?: unknown;
  readonly first?: unknown;
  readonly after?: unknown;
  readonly last?: unknown;
  readonly before?: unknown;
  readonly offset?: unknown;
}

/** Some records of one entity. */
export interface Selection {
  readonly entity: string;
  readonly filter: Filter;
}

export interface ReadPlan extends Selection {
  /** Empty when any order will do. */
  readonly order: Order;
  /** Read only what comes after this, or from it on. */
  readonly start?: { readonly position: Position; readonly isInclusive: boolean };
  /** Read only what comes before this. */
  readonly end?: Position;
  /** Read only the id and these. */
  readonly fields?: readonly string[];
  readonly skip: number;
  readonly limit: number;
}

export interface PagePlan {
  /** Reads one record more than `size`, to learn whether more follow. Its order is reversed if `isBackward`. */
  readonly read: ReadPlan;
  readonly size: number;
  readonly isBackward: boolean;
  /** As the caller asked for it. */
  readonly order: Order;
  /** Each finds a record on one side of the page's bounds, in the direction of `read`. */
  readonly behind?: ReadPlan;
  readonly beyond?: ReadPlan;
}

export function planRead(entity: string, filter: Filter, limit: number, order: Order = []): ReadPlan {
  return { entity, filter, order, skip: 0, limit };
}

/** Reads in id order, from after the id `after`. */
export function planScan(entity: string, filter: Filter, limit: number, after?: string): ReadPlan {
  const start = after === undefined ? undefined : { position: [after], isInclusive: false };
  return { ...planRead(entity, filter, limit, BY_ID), start };
}

export function planPage(
  entity: Entity,
  request: PageRequest,
  context: PlanContext,
  selected?: readonly string[],
): PagePlan {
  const { limits } = context;
  return checked((issues) => {
    const [first, last, skip = 0] = (['first', 'last', 'offset'] as const).map((name) =>
      readCount(request[name], name, issues),
    );
    if (first !== undefined && last !== undefined) issues.add(['last'], 'oneOf', 'give first or last, not both.');
    const size = first ?? last ?? Math.min(DEFAULT_PAGE, limits.PAGE);
    if (size > limits.PAGE) throw limitExceeded(limits, 'PAGE', `A page of ${size} records is too large`);

    const filter = allOf(
      context.visible(entity),
      planFilter(entity, request.where, context, issues),
      planSearch(entity, request.search, context, issues),
    );
    const order = planOrder(entity, request.orderBy, context, issues);
    const [after, before] = (['after', 'before'] as const).map((name) =>
      readCursor(request[name], name, { entity: entity.name, order, limits }, issues),
    );
    // `before` alone means the page just before it, as a Previous button expects.
    const isBackward = last !== undefined || (first === undefined && before !== undefined && after === undefined);
    const [start, end] = isBackward ? [before, after] : [after, before];
    const one = { ...planRead(entity.name, filter, 1, isBackward ? reversed(order) : order), fields: [] };
    const fields = planFields(entity, selected, order);
    const read = {
      ...one,
      start: start && { position: start, isInclusive: false },
      end,
      fields,
      skip,
      limit: size + 1,
    };
    const upToStart = start && { ...one, order: reversed(one.order), start: { position: start, isInclusive: true } };
    const beyond = end && { ...one, start: { position: end, isInclusive: true } };
    // An offset leaves behind whatever there is before the page's end.
    return { read, size, isBackward, order, behind: skip ? { ...one, end } : upToStart, beyond };
  });
}

export function readCount(input: unknown, name: string, issues: Issues): number | undefined {
  if (input === undefined || input === null) return undefined;
  const count = typeof input === 'string' && /^\d+$/.test(input) ? Number(input) : input;
  if (typeof count === 'number' && Number.isSafeInteger(count) && count >= 0) return count;
  issues.add([name], 'min', `expected a whole number, 0 or more, got ${quote(input)}.`);
  return undefined;
}

function planSearch(entity: Entity, search: unknown, { limits }: PlanContext, issues: Issues): Filter {
  if (search === undefined || search === null) return EVERYTHING;
  const paths = searchPathsOf(entity);
  if (!paths.length) issues.add(['search'], 'search', `${entity.name} has no field with "search: true".`);
  const text = String(search);
  if (text.length > LONGEST_SEARCH)
    issues.add(['search'], 'maxLength', `must have at most ${LONGEST_SEARCH} characters.`);
  const words = searchWords(text.slice(0, LONGEST_SEARCH));
  if (words.length > limits.CONDITIONS) throw limitExceeded(limits, 'CONDITIONS', 'A search has too many words');
  return allOf(...words.map((word): Filter => ({ kind: 'word', paths, word })));
}
