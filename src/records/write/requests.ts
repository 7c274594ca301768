import { ApiError, badInput, type Path } from '../../base/errors.ts';
import { checked } from '../../base/issues.ts';
import { isObject } from '../../base/json.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import { allOf, EVERYTHING, entitiesIn, type Filter } from '../../plan/filter.ts';
import { planFields, type Selected } from '../../plan/plan-fields.ts';
import { planFilter } from '../../plan/plan-filter.ts';
import { planRead, planScan } from '../../plan/plan-page.ts';
import { NO_INPUT } from '../../plan/plan-write.ts';
import { hasRelative, type Relative } from '../../plan/relative-changes.ts';
import { UniqueRule } from '../../plan/unique-rule.ts';
import type { Row } from '../../store/documents/row.ts';
import { tableOf } from '../../store/documents/tables.ts';
import { checkVersion, notFound } from './conflicts.ts';
import { type Change, needsWholeRows, type Write, type WriteRequest } from './write.ts';
import { uniqueKeyOf } from './write-planner.ts';

/** A caller's input, and where it stands in the request. */
export type Given = readonly [input: unknown, at: Path];

export interface UpsertOptions {
  /** The unique key to look for, by name. The default is `id`. */
  readonly on?: string | null;
  /** Reset what the input leaves out, where an update would keep it. */
  readonly replace?: boolean;
  readonly ifVersion?: number;
}

export interface UpdateOptions extends Relative {
  readonly ifVersion?: number | null;
}

/** Which records a many-write is for. */
export interface Many {
  readonly where?: unknown;
  readonly all?: boolean | null;
}

/** The names that the caller will ask of each record, if it still knows the model of the write. Nothing means all. */
type Selecting = (write: Write) => Selected | undefined;

export function toCreate(inputs: readonly Given[]): WriteRequest {
  return {
    single: inputs.length === 1 ? 'create' : undefined,
    input: inputs[0]?.[0],
    find: ({ planner, issues }) =>
      mapInSlices(inputs, ([input, at]) => ({ action: 'create', input: planner.match(input, at, issues), issues })),
  };
}

export function toUpdate(id: string, given: unknown, options: UpdateOptions): WriteRequest {
  const ifVersion = options.ifVersion ?? undefined;
  const find = async (write: Write): Promise<Change[]> => {
    const { planner, issues, commit } = write;
    const input = planner.match(given, [], issues, options);
    const before = commit.assume?.(write, id, input, ifVersion) ?? (await findOne(write, 'update', id, ifVersion));
    return [{ action: 'update', input, issues, before }];
  };
  return { single: 'update', input: given, contended: hasRelative(options) ? id : undefined, find };
}

export function toUpdateMany(many: Many & Relative, given: unknown, selected: Selecting): WriteRequest {
  const find = async (write: Write): Promise<Change[]> => {
    const { entity, access, planner, issues } = write;
    const input = planner.match(given, [], issues, many);
    // A wrong value is refused even if no record matches.
    await planner.checkPlainValues(input, issues);
    issues.throwIfAny();
    const written = [input.given, input.relative, access.grant(entity, 'update').set].flatMap((fields) => [
      ...(fields?.keys() ?? []),
    ]);
    const fields = planFields(entity, selected(write))?.concat(written.map(({ name }) => name));
    return (await findMany(write, 'update', many, fields)).map((before) => ({
      action: 'update',
      input,
      issues,
      before,
    }));
  };
  return { find };
}

export function toUpsert(given: readonly Given[], { on, replace, ifVersion }: UpsertOptions): WriteRequest {
  const find = async ({ entity, access, planner, issues, commit }: Write): Promise<Change[]> => {
    const key = uniqueKeyOf(entity, on);
    const rule = new UniqueRule(key.fields.map((field) => [field]));
    const inputs = await mapInSlices(given, ([input, at]) => planner.match(input, at, issues));
    const wanted = (await mapInSlices(inputs, (input) => rule.valuesIn(planner.keyOf(key, input, issues)))).flat();
    if (wanted.length < inputs.length) issues.throwIfAny();

    const filter = allOf(rule.hasAny(wanted), access.changeable(entity, 'update'));
    const found = await commit.store.reader.rows(planRead(entity.name, filter, inputs.length));
    const byKey = new Map(found.map((row) => [rule.valuesIn(row.record)[0]?.text, row]));
    const seen = new Set<string | undefined>();
    return inputs.map((input, index) => {
      const text = wanted[index]?.text;
      if (seen.has(text)) issues.add(input.at, 'unique', 'an earlier input has the same key.');
      seen.add(text);
      const before = byKey.get(text);
      checkVersion(before?.record, ifVersion);
      return { action: before ? 'update' : 'create', input, issues, before, isReplacement: replace };
    });
  };
  return { find };
}

export function toDelete(id: string, ifVersion?: number): WriteRequest {
  return { find: async (write) => deletesOf(write, [await findOne(write, 'delete', id, ifVersion)]) };
}

export function toDeleteMany(many: Many, selected: Selecting): WriteRequest {
  return {
    find: async (write) =>
      deletesOf(write, await findMany(write, 'delete', many, planFields(write.entity, selected(write)))),
  };
}

function deletesOf({ issues }: Write, rows: readonly Row[]): Change[] {
  return rows.map((before) => ({ action: 'delete', input: NO_INPUT, issues, before }));
}

async function findOne(write: Write, action: 'update' | 'delete', id: string, ifVersion?: number): Promise<Row> {
  const { entity, access, commit } = write;
  access.grant(entity, action);
  const { reader } = commit.store;
  const row = await reader.row({ entity: entity.name, filter: access.changeable(entity, action) }, id);
  if (row) {
    checkVersion(row.record, ifVersion);
    return row;
  }
  const isRuled = access.rule(entity, action) !== EVERYTHING;
  if (!isRuled || (await reader.missing({ entity: entity.name, filter: access.visible(entity) }, [id])).size)
    throw notFound(entity, id);
  throw new ApiError('FORBIDDEN', `This role may not ${action} this ${entity.name}.`);
}

async function findMany(write: Write, action: 'update' | 'delete', many: Many, needed?: string[]): Promise<Row[]> {
  const { entity, access, commit } = write;
  const { layout } = access.scope.tenant;
  const filter = allOf(conditionOf(write, action, many), access.changeable(entity, action));
  // Which records match depends on all the others too. Taken first, so that a loser has wasted little.
  await commit.locks?.relyOn([entity.name, ...entitiesIn(filter)].map((name) => tableOf(layout, name).key));
  const fields = needsWholeRows(write) ? undefined : needed;
  const { recordsLeft } = commit.quota;
  const rows = await commit.store.reader.rows({ ...planScan(entity.name, filter, recordsLeft + 1), fields });
  if (rows.length > recordsLeft) commit.quota.spend(rows.length);
  return rows;
}

function conditionOf({ entity, access }: Write, action: 'update' | 'delete', { where, all }: Many): Filter {
  // Choosing records by their values is reading them.
  access.grant(entity, 'read');
  access.grant(entity, action);
  const given = isObject(where) && !Object.keys(where).length ? undefined : where;
  const filter = checked((issues) => planFilter(entity, given, access, issues, { isStrict: true }));
  if (filter !== EVERYTHING || all) return filter;
  throw badInput(
    ['where'],
    'condition',
    `this would ${action} every ${entity.name}. Add a condition, or pass all: true.`,
  );
}
