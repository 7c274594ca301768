import { type Path, quote } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { KeyTable } from '../base/keys.ts';
import { limitExceeded } from '../base/limits.ts';
import { leafOf } from '../fields/field.ts';
import { type Summary, summariesOf } from '../model/capabilities.ts';
import type { Entity } from '../model/model.ts';
import { allOf } from './filter.ts';
import type { PlanContext } from './plan-context.ts';
import { planFilter } from './plan-filter.ts';
import { isDescending, keyList, onlyEntry } from './plan-order.ts';
import { readCount, type Selection } from './plan-page.ts';

export const FUNCTIONS = ['sum', 'avg', 'min', 'max'] as const;
export const DATE_UNITS = ['HOUR', 'DAY', 'WEEK', 'MONTH', 'QUARTER', 'YEAR'] as const;

export type AggregateFunction = (typeof FUNCTIONS)[number];

export interface GroupRequest {
  readonly where?: unknown;
  /** Absent for one aggregate over all the records. */
  readonly by?: unknown;
  readonly timeZone?: string | null;
  readonly orderBy?: unknown;
  readonly first?: unknown;
  /** The fields that each function is wanted for. Nothing else is computed. */
  readonly measures: Partial<Record<AggregateFunction, Iterable<string>>>;
}

export interface Measure extends Summary {
  readonly kind: AggregateFunction;
}

export interface GroupKey extends Summary {
  readonly kind: 'key';
  readonly unit?: (typeof DATE_UNITS)[number];
}

export interface GroupPlan extends Selection {
  readonly keys: readonly GroupKey[];
  readonly timeZone: string;
  readonly measures: readonly Measure[];
  /** Ends in every key, so it is total. */
  readonly order: readonly { readonly by: GroupKey | Measure | 'count'; readonly descending: boolean }[];
  readonly limit: number;
  /** The caller gave no `first`, so reaching `limit` means that groups would be cut. */
  readonly mustFit: boolean;
}

const BY_KEYS = KeyTable.of(['field', 'unit']);
const UNIT_KEYS = KeyTable.of(DATE_UNITS);
const ORDER_KEYS = KeyTable.of(['count', 'key', ...FUNCTIONS]);

export function planGroups(entity: Entity, request: GroupRequest, context: PlanContext): GroupPlan {
  const { limits } = context;
  const summaries = new KeyTable(summariesOf(entity), (summary) => [summary.name]);
  return checked((issues) => {
    const first = readCount(request.first, 'first', issues);
    if ((first ?? 0) > limits.PAGE) throw limitExceeded(limits, 'PAGE', `A page of ${first} groups is too large`);
    const keys = request.by === undefined ? [] : readKeys(request.by, summaries, issues);

    const measures = new Map<string, Measure>();
    const measure = (kind: AggregateFunction, summary: Summary): Measure => {
      const known = measures.get(`${kind} ${summary.name}`) ?? { ...summary, kind };
      measures.set(`${kind} ${summary.name}`, known);
      return known;
    };
    for (const kind of FUNCTIONS) {
      for (const summary of [...(request.measures[kind] ?? [])].map((name) => summaries.get(name))) {
        if (summary) measure(kind, summary);
      }
    }

    const order = keyList(request.orderBy ?? [], 'orderBy', issues).flatMap((element, index): GroupPlan['order'] => {
      const [kind, inner] =
        onlyEntry(ORDER_KEYS.match(element, ['orderBy', index], issues), ['orderBy', index], issues) ?? [];
      if (!kind) return [];
      const at = ['orderBy', index, kind];
      if (kind === 'count') return [{ by: kind, descending: isDescending(inner, at, issues) }];
      const [summary, direction] = onlyEntry(summaries.match(inner, at, issues), at, issues) ?? [];
      if (!summary) return [];
      const by = kind === 'key' ? keys.find((key) => isSameValue(key, summary)) : measure(kind, summary);
      if (!by) issues.add([...at, summary.name], 'by', 'the groups are not by this field. Add it to "by".');
      return by ? [{ by, descending: isDescending(direction, [...at, summary.name], issues) }] : [];
    });

    return {
      entity: entity.name,
      filter: allOf(context.visible(entity), planFilter(entity, request.where, context, issues)),
      keys,
      timeZone: readTimeZone(request.timeZone ?? 'UTC', issues),
      measures: [...measures.values()],
      order: [...order, ...keys.map((by) => ({ by, descending: false }))],
      limit: first ?? limits.PAGE + 1,
      mustFit: first === undefined,
    };
  });
}

function isSameValue(a: Summary, b: Summary): boolean {
  return leafOf(a.path) === leafOf(b.path);
}

function readKeys(by: unknown, summaries: KeyTable<Summary>, issues: Issues): GroupKey[] {
  const keys: GroupKey[] = [];
  const elements = keyList(by, 'by', issues);
  if (!elements.length) issues.add(['by'], 'minItems', 'give at least one field to group by.');
  for (const [index, element] of elements.entries()) {
    const at: Path = ['by', index];
    const given = BY_KEYS.match(element, at, issues, 'option');
    const summary = summaries.find(given.get('field'), [...at, 'field'], issues);
    const unit = given.get('unit') ? UNIT_KEYS.find(given.get('unit'), [...at, 'unit'], issues, 'unit') : undefined;
    if (!summary) continue;
    if (unit && !leafOf(summary.path).type.calendar)
      issues.add([...at, 'unit'], 'type', `${summary.name} is not a date.`);
    if (keys.some((key) => isSameValue(key, summary))) issues.add(at, 'duplicate', `${summary.name} is given twice.`);
    keys.push({ ...summary, kind: 'key', unit });
  }
  return keys;
}

function readTimeZone(name: string, issues: Issues): string {
  if (name === 'UTC' || /^[+-](0\d|1[0-4]):[0-5]\d$/.test(name)) return name;
  try {
    return new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    const zones = Intl.supportedValuesOf('timeZone');
    const byCity = zones.find((zone) => zone.toLowerCase().endsWith(`/${name.toLowerCase().replaceAll(' ', '_')}`));
    if (byCity) issues.add(['timeZone'], 'unknown', `unknown time zone ${quote(name)}. Did you mean "${byCity}"?`);
    else issues.unknown(['timeZone'], 'time zone', name, zones);
    return 'UTC';
  }
}
