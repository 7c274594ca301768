import { quote } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { limitExceeded } from '../base/limits.ts';
import { searchWords } from '../base/text.ts';
import { ID } from '../fields/system-fields.ts';
import { searchPathsOf } from '../model/capabilities.ts';
import type { Entity } from '../model/model.ts';
import { type Place, readCursor } from './cursor.ts';
import { allOf, EVERYTHING, type Filter, isIn } from './filter.ts';
import type { PlanContext } from './plan-context.ts';
import { planPaths, type Selected } from './plan-fields.ts';
import { planFilter } from './plan-filter.ts';
import { BY_ID, type Order, planOrder, reversed } from './plan-order.ts';
import type { Bound } from './position.ts';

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
  /** Read only what lies between these. */
  readonly start?: Bound;
  readonly end?: Bound;
  /** Read only the id and these. For records, but not for rows, they may be paths into objects. */
  readonly fields?: readonly string[];
  /** Give each record its position in the order. */
  readonly isPositioned?: boolean;
  readonly skip: number;
  readonly limit: number;
}

export interface PagePlan extends Selection {
  /** The role's row rule, which `filter` includes. */
  readonly visible: Filter;
  /** As the caller asked for it. */
  readonly order: Order;
  readonly after?: Place;
  readonly before?: Place;
  readonly fields: readonly string[];
  readonly skip: number;
  readonly size: number;
  readonly isBackward: boolean;
}

export interface PageReads {
  /** Reads one record more than `size`, to learn whether more follow. Its order is reversed if `isBackward`. */
  readonly read: ReadPlan;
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

export function planPage(entity: Entity, request: PageRequest, context: PlanContext, selected?: Selected): PagePlan {
  const { limits } = context;
  return checked((issues) => {
    const [first, last, skip = 0] = (['first', 'last', 'offset'] as const).map((name) =>
      readCount(request[name], name, issues),
    );
    if (first !== undefined && last !== undefined) issues.add(['last'], 'oneOf', 'give first or last, not both.');
    const size = first ?? last ?? Math.min(DEFAULT_PAGE, limits.PAGE);
    if (size > limits.PAGE) throw limitExceeded(limits, 'PAGE', `A page of ${size} records is too large`);

    const visible = context.visible(entity);
    const filter = allOf(
      visible,
      planFilter(entity, request.where, context, issues),
      planSearch(entity, request.search, context, issues),
    );
    const order = planOrder(entity, request.orderBy, context, issues);
    const [after, before] = (['after', 'before'] as const).map((name) =>
      readCursor(request[name], name, { entity: entity.name, order, limits }, issues),
    );
    // `before` alone means the page just before it, as a Previous button expects.
    const isBackward = last !== undefined || (first === undefined && before !== undefined && after === undefined);
    const fields = planPaths(entity, selected);
    return { entity: entity.name, filter, visible, order, after, before, fields, skip, size, isBackward };
  });
}

/** The reads of a page, once its cursors have become bounds. */
export function planPageReads(page: PagePlan, after: Bound | undefined, before: Bound | undefined): PageReads {
  const { entity, filter, order, fields, skip, size, isBackward } = page;
  const [start, end] = isBackward ? [before, after] : [after, before];
  const one = { ...planRead(entity, filter, 1, isBackward ? reversed(order) : order), fields: [] };
  const read = { ...one, start, end, fields, isPositioned: order.length > 1, skip, limit: size + 1 };
  const outside = ({ position, isInclusive }: Bound): Bound => ({ position, isInclusive: !isInclusive });
  const upToStart = start && { ...one, order: reversed(one.order), start: outside(start) };
  // An offset leaves behind whatever there is before the page's end.
  return { read, behind: skip ? { ...one, end } : upToStart, beyond: end && { ...one, start: outside(end) } };
}

/** Finds one record in a page's order, whether or not it matches the page's filter. */
export function planPosition({ entity, visible, order }: PagePlan, id: string): ReadPlan {
  return planRead(entity, allOf(isIn({ path: [ID] }, [id]), visible), 1, order);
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
