import { randomUUID } from 'node:crypto';
import { ApiError, type Issue, quote } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { hashOf } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { mapInSlices } from '../base/time-slice.ts';
import { pathName, type Values } from '../fields/field.ts';
import type { Index } from '../model/model.ts';
import type { Change } from '../plan/change.ts';
import { EVERYTHING, type Filter } from '../plan/filter.ts';
import type { Shape } from '../plan/layout.ts';
import { type Link, linksIn } from '../plan/links.ts';
import { planScans, type Transition } from '../plan/transition.ts';
import { UniqueRule } from '../plan/unique-rule.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import { Mirror } from '../store/documents/mirror.ts';
import type { Maintenance, Visited } from '../store/maintenance/maintenance.ts';
import type { Reader } from '../store/query/reader.ts';

const SAMPLES = 10;
const UNSEEN = 'role';

/** Stored records that stand in the way of a change. */
export interface Conflict {
  readonly path: string;
  readonly rule: string;
  readonly count: number;
  readonly sampleIds: readonly string[];
  /** What is wrong with the first of them. */
  readonly message: string;
}

/** A record with its values under the next version, and the rules that it breaks there. */
export interface Carried {
  readonly id: string;
  readonly values: Values;
  readonly issues: Issue[];
}

export function carry(visited: Visited, limits: Limits): Carried {
  const issues = new Issues();
  try {
    return { id: visited.id, values: visited.carry({ issues, limits }), issues: issues.list };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    return { id: visited.id, values: {}, issues: [{ path: [], rule: 'limit', message: error.message }] };
  }
}

/** The new references of these records whose targets do not exist. `reader` reads the next version. */
export async function danglingLinks(
  transition: Transition,
  records: readonly Carried[],
  reader: Reader,
): Promise<[Carried, Link][]> {
  const fields = transition.entity.fields.all.filter((field) =>
    transition.newReferences.some(([top]) => top === field),
  );
  const links = records.flatMap((record) =>
    linksIn(fields, record.values, []).map((link): [Carried, Link] => [record, link]),
  );
  const dangling: [Carried, Link][] = [];
  for (const entity of new Set(links.map(([, { to }]) => to))) {
    const own = links.filter(([, { to }]) => to === entity);
    const missing = await reader.missing(
      { entity, filter: EVERYTHING },
      own.map(([, { id }]) => id),
    );
    for (const pair of own) if (missing.has(pair[1].id)) dangling.push(pair);
  }
  return dangling;
}

/** What a role may be told of a change. */
export interface Sight {
  readonly changes: readonly Change[];
  /** For a path in the next version, such as `Deal.stage` or `Deal.name+stage`. */
  knows(path: string): boolean;
  /** Those that it reads, of an entity of the earlier version. */
  records(entity: string): Filter;
}

interface Inspection {
  /** Leaves out whatever this does not see. */
  readonly sight?: Sight;
  readonly maintenance: Maintenance;
  readonly catalog: Catalog;
  readonly limits: Limits;
  readonly signal?: AbortSignal;
}

/** Reads every record that the change could break, in bounded memory, and changes none. */
export async function findConflicts(before: Shape, after: Shape, inspection: Inspection): Promise<Conflict[]> {
  const conflicts: Conflict[] = [];
  for (const transition of planScans(before, after)) {
    conflicts.push(...(await inspect(transition, before, after, inspection)));
  }
  const { sight } = inspection;
  const told = conflicts.filter(({ path, rule }) => rule !== UNSEEN && (sight?.knows(path) ?? true));
  const unseen = conflicts.find(({ rule }) => rule === UNSEEN);
  return told.length || !unseen ? told : [{ ...unseen, path: sight?.knows(unseen.path) ? unseen.path : '' }];
}

export function refuseIfAny(conflicts: readonly Conflict[]): void {
  if (!conflicts.length) return;
  const issues = conflicts.map(
    (conflict): Issue => ({ path: conflict.path.split('.'), rule: conflict.rule, message: describeConflict(conflict) }),
  );
  const lines = ['Stored records stand in the way, so nothing was changed.', ...issues.map(({ message }) => message)];
  throw new ApiError('CONFLICT', lines.join('\n'), issues);
}

export function describeConflict({ path, rule, count, sampleIds, message }: Conflict, gap = ' '): string {
  if (!count) return `${path} (${rule}): ${message}`;
  const ids = sampleIds.map((id) => JSON.stringify(id)).join(', ');
  return `${path} (${rule}): ${message}${gap}${count} in the way: ${ids}${count > sampleIds.length ? ', …' : ''}`;
}

async function inspect(
  transition: Transition,
  before: Shape,
  after: Shape,
  { maintenance, catalog, limits, signal, sight }: Inspection,
): Promise<Conflict[]> {
  const { entity, from, to, newUniques } = transition;
  const mirror = new Mirror(from, to, transition.carry);
  const conflicts = new Map<string, Conflict>();
  const run = randomUUID();
  const judge = async (visited: readonly Visited[]): Promise<string | undefined> => {
    const selection = sight && { entity: from.name, filter: sight.records(from.name) };
    const unseen =
      selection &&
      (await maintenance.readerFor(before.layout).missing(
        selection,
        visited.map(({ id }) => id),
      ));
    // Whether they would pass is not for the role to know, or it could find any value by trying rules.
    if (unseen?.size && transition.testsValues) {
      const message = 'it would test records that this role cannot read. Ask someone who reads them all.';
      conflicts.set(UNSEEN, { path: entity.name, rule: UNSEEN, count: 0, sampleIds: [], message });
    }
    const seen = unseen ? visited.filter(({ id }) => !unseen.has(id)) : visited;
    const records = await mapInSlices(seen, (each) => carry(each, limits));
    const reader = maintenance.readerFor(after.layout);
    for (const [record, link] of await danglingLinks(transition, records, reader)) {
      record.issues.push({
        path: link.at,
        rule: 'to',
        message: `there is no ${link.to} with the id ${quote(link.id)}.`,
      });
    }
    for (const record of records) tally(conflicts, entity.name, record);
    await catalog.scratch.note(
      run,
      newUniques.flatMap((index, rule) =>
        records.flatMap(({ id, values }) => keysOf(index, values).map((value) => ({ rule, value, id }))),
      ),
    );
    return visited.at(-1)?.id;
  };
  let last: string | undefined;
  do {
    signal?.throwIfAborted();
    last = await maintenance.visit(from, mirror, last, judge);
  } while (last !== undefined);
  const repeats = newUniques.length ? await catalog.scratch.repeats(run, SAMPLES) : [];
  return [
    ...conflicts.values(),
    ...repeats.map(({ rule, count, sampleIds }): Conflict => {
      const names = newUniques[rule]?.keys.map(({ path }) => pathName(path)) ?? [];
      return {
        path: `${entity.name}.${names.join('+')}`,
        rule: 'unique',
        count,
        sampleIds,
        message: 'records share a value.',
      };
    }),
  ];
}

/** Counts a record once for each rule that it breaks, however many elements of a list do. */
function tally(conflicts: Map<string, Conflict>, entity: string, { id, issues }: Carried): void {
  const counted = new Set<string>();
  for (const { path: at, rule, message } of issues) {
    const path = [entity, ...at.filter((step) => typeof step === 'string')].join('.');
    const key = `${path} ${rule}`;
    if (counted.has(key)) continue;
    counted.add(key);
    const seen = conflicts.get(key) ?? { path, rule, message, count: 0, sampleIds: [] };
    conflicts.set(key, { ...seen, count: seen.count + 1, sampleIds: [...seen.sampleIds, id].slice(0, SAMPLES) });
  }
}

/** What a unique index would hold for a record: nothing if a field has no value, and a key for each element of a list. */
function keysOf({ keys }: Index, values: Values): string[] {
  return new UniqueRule(keys.map(({ path }) => path)).valuesIn(values).map(({ parts }) => hashOf(parts));
}
