import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import type { Field, Values } from '../../fields/field.ts';
import { ID } from '../../fields/system-fields.ts';
import type { UniqueKey } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import { allOf, EVERYTHING, type Filter, NOTHING } from '../../plan/filter.ts';
import type { Link } from '../../plan/links.ts';
import { planRead } from '../../plan/plan-page.ts';
import type { Input } from '../../plan/plan-write.ts';
import { UniqueRule, type UniqueValue } from '../../plan/unique-rule.ts';
import { DuplicateKey, StaleModel } from '../../store/connection/failures.ts';
import type { Row } from '../../store/documents/row.ts';
import type { Store } from '../../store/store.ts';
import type { Draft } from '../../store/write/writer.ts';
import { Access, type Scope } from '../access.ts';
import { findMissing, noSuchTarget, type Target } from './targets.ts';
import { uniqueKeyOf, WritePlanner } from './write-planner.ts';

/** What writing one input would do. */
export interface Verdict {
  readonly issues: Issues;
  /** The record that it would update, or that it repeats. */
  stored?: Row;
  isUnchanged: boolean;
  /** Its new references to records that the caller has said will come. */
  readonly awaited: Link[];
  /** Its values that no other record may have. No stored one has them, but another input might. */
  readonly unique: UniqueValue[];
}

export interface Candidate {
  readonly input: unknown;
  /** The length of the text that it was read from. */
  readonly bytes: number;
  /** The id under which an input without one may have been written before. */
  readonly formerId?: string;
}

interface Trial extends Verdict, Candidate {
  readonly input: Input;
  /** Of the record as it would be. Absent if the role may not write it at all. */
  values?: Values;
  draft?: () => Draft;
}

// How many times larger than its text a record could be, with its keys, its defaults and its copies for indexes.
const MOST_GROWTH = 1_000;
const MOST_TRIES = 4;
const ROLLBACK = new Error('A dry run keeps nothing.');

/** Many inputs for one entity. Each updates the record that has its value of `on`, or else is created. */
export interface Proposal {
  readonly entity: string;
  /** The name of a unique key. */
  readonly on: string;
  readonly candidates: readonly Candidate[];
  /** Whether the target of a reference will be written before it. */
  isComing(link: Link): boolean;
}

/**
 * Finds all that is wrong with each input, and writes nothing. A real write would stop at its first conflict, and
 * cannot refer to a record that is still to come.
 */
export async function dryRun(scope: Scope, proposal: Proposal): Promise<Verdict[]> {
  for (let [tries, { tenant }] = [0, scope]; tries < MOST_TRIES; tries++, tenant = await tenant.refresh()) {
    try {
      return await new DryRun(new Access({ ...scope, tenant }), proposal).judge(proposal);
    } catch (error) {
      if (!(error instanceof StaleModel || error instanceof DuplicateKey)) throw error;
    }
  }
  throw new ApiError('UNAVAILABLE', 'The model or the records kept changing, so nothing was written. Try again.');
}

class DryRun {
  readonly #entity: Entity;
  readonly #access: Access;
  readonly #planner: WritePlanner;
  readonly #store: Store;
  readonly #key: UniqueKey;

  constructor(access: Access, { entity, on }: Proposal) {
    const { tenant, signal } = access.scope;
    this.#entity = access.entity(entity);
    this.#access = access;
    this.#planner = new WritePlanner(this.#entity, access);
    this.#store = tenant.database.open(tenant, signal);
    this.#key = uniqueKeyOf(this.#entity, on);
  }

  async judge({ candidates, isComing }: Proposal): Promise<Verdict[]> {
    const trials = candidates.map((candidate) => this.#begin(candidate));
    const hasRecords = (await this.#store.reader.ids(planRead(this.#entity.name, EVERYTHING, 1))).length > 0;
    await this.#findStored(trials, hasRecords);
    await this.#planAll(trials, isComing);
    await this.#checkUnique(trials, hasRecords);
    await this.#checkRowRules(trials);
    return trials;
  }

  #begin({ input: given, bytes, formerId }: Candidate): Trial {
    const issues = new Issues();
    const input = attempt(issues, () => this.#planner.match(given, [], issues)) ?? { given: new Map(), at: [] };
    return { issues, bytes, formerId, input, isUnchanged: false, awaited: [], unique: [] };
  }

  async #findStored(trials: readonly Trial[], hasRecords: boolean): Promise<void> {
    const isById = this.#key.name === ID.name;
    if (isById && !hasRecords) return;
    const rule = new UniqueRule(this.#key.fields.map((field) => [field]));
    const keys = trials.map(
      (trial) => rule.valuesIn(isById ? { id: trial.input.id ?? trial.formerId ?? null } : this.#keyOf(trial))[0],
    );
    const found = hasRecords && (await this.#holders(rule, keys, this.#access.changeable(this.#entity, 'update')));
    if (found) for (const [index, trial] of trials.entries()) trial.stored = found.get(keys[index]?.text ?? '');
  }

  /** Planning the input reports all that is wrong with its key, except that an optional field has no value. */
  #keyOf({ input, issues }: Trial): Values {
    const found = new Issues();
    const values = attempt(found, () => this.#planner.keyOf(this.#key, input, found));
    for (const { path, rule } of found.list) {
      if (rule === 'required' && this.#key.fields.some(({ name, required }) => name === path[0] && !required))
        issues.add(path, rule, 'a value is required, since records are matched on it.');
    }
    return values ?? {};
  }

  async #holders(
    rule: UniqueRule,
    values: readonly (UniqueValue | undefined)[],
    among: Filter,
  ): Promise<Map<string, Row>> {
    const wanted = values.filter((value) => value !== undefined);
    const filter = allOf(rule.hasAny(wanted), among);
    if (filter === NOTHING) return new Map();
    const rows = await this.#store.reader.rows(planRead(this.#entity.name, filter, wanted.length));
    return new Map(rows.flatMap((row) => rule.valuesIn(row.record).map(({ text }) => [text, row])));
  }

  async #planAll(trials: readonly Trial[], isComing: Proposal['isComing']): Promise<void> {
    const needed: (Target & Pick<Trial, 'issues'>)[] = [];
    for (const trial of trials) {
      for (const target of attempt(trial.issues, () => this.#plan(trial)) ?? []) {
        if (target.filter !== NOTHING && isComing(target)) trial.awaited.push(target);
        else needed.push({ ...target, issues: trial.issues });
      }
    }
    for (const target of await findMissing(this.#store.reader, needed)) target.issues.list.push(noSuchTarget(target));
  }

  #plan(trial: Trial): readonly Target[] {
    const { input, stored, issues } = trial;
    const [{ name }, { writer }, planner] = [this.#entity, this.#store, this.#planner];
    const context = planner.contextFor(stored ? 'update' : 'create', issues);
    const { values, targets } = stored ? planner.update(input, stored.record, context) : planner.create(input, context);
    trial.values = stored ? { ...stored.record, ...values } : values;
    trial.isUnchanged = stored !== undefined && !Object.keys(values).length;
    if (trial.isUnchanged) return [];
    trial.draft = () =>
      stored
        ? writer.draftUpdate(name, stored, values, [], context)
        : writer.draftInsert(name, input.id ?? crypto.randomUUID(), values, [], context);
    // A draft refuses a record that is too large, or that a model on its way would. Most new ones can be neither.
    const isSmall = !stored && trial.bytes * MOST_GROWTH < context.limits.RECORD_SIZE;
    if (!issues.list.length && (!isSmall || this.#access.scope.tenant.mirrors.has(name))) trial.draft();
    return targets;
  }

  async #checkUnique(trials: readonly Trial[], hasRecords: boolean): Promise<void> {
    // The id of a record that the role may not update is taken. A role that may not create is not told so.
    if (hasRecords) {
      const byId = new UniqueRule([[ID]]);
      const ids = trials.map(({ input: { id = null }, stored, values }) =>
        values && !stored ? byId.valuesIn({ id }) : [],
      );
      await this.#refuseTaken(byId, trials, ids);
    }
    for (const index of this.#access.whole(this.#entity).indexes.filter(({ unique }) => unique)) {
      const rule = new UniqueRule(index.keys.map(({ path }) => path));
      const values = trials.map((trial) => rule.valuesIn(trial.values ?? {}));
      for (const [index, trial] of trials.entries()) for (const value of values[index] ?? []) trial.unique.push(value);
      if (hasRecords) await this.#refuseTaken(rule, trials, values);
    }
  }

  async #refuseTaken(rule: UniqueRule, trials: readonly Trial[], values: readonly UniqueValue[][]): Promise<void> {
    const { name } = this.#entity;
    const wanted = values.filter((_, index) => !trials[index]?.isUnchanged).flat();
    const holders = await this.#holders(rule, wanted, EVERYTHING);
    const visible = this.#access.visible(this.#entity);
    const ids = visible === EVERYTHING ? [] : [...holders.values()].map(({ record }) => record.id);
    const hidden = await this.#store.reader.missing({ entity: name, filter: visible }, ids);
    for (const [index, trial] of trials.entries()) {
      const others = values[index]?.flatMap(({ text }) => holders.get(text) ?? []);
      const other = others?.find(({ record }) => record.id !== trial.stored?.record.id);
      if (!other) continue;
      if (!hidden.has(other.record.id) && this.#repeats(trial, other)) {
        Object.assign(trial, { stored: other, isUnchanged: true, draft: undefined, awaited: [] });
      } else {
        const { path, what } = rule.describe(this.#entity);
        trial.issues.list.push({ path, rule: 'unique', message: `another ${name} has the same ${what}.` });
      }
    }
  }

  /** An input that says only what a record says already has been written before, so it is no conflict. */
  #repeats({ input, stored, values = {} }: Trial, { record }: Row): boolean {
    const isSame = (field: Field): boolean =>
      this.#entity.fields.all.includes(field) && isDeepStrictEqual(values[field.name], record[field.name]);
    return !stored && (input.id ?? record.id) === record.id && [...input.given.keys()].every(isSame);
  }

  async #checkRowRules(trials: readonly Trial[]): Promise<void> {
    for (const action of ['create', 'update'] as const) {
      const filter = this.#access.rule(this.#entity, action);
      if (filter === EVERYTHING) continue;
      // A rule that looks at other records cannot be judged while one that it may look at is still to come.
      const isKnowable = ({ awaited }: Trial): boolean => !awaited.length || !crossesReference(filter);
      const drafts = draftsOf(
        trials.filter((trial) => (trial.stored ? 'update' : 'create') === action && isKnowable(trial)),
      );
      const outside = await this.#outside(filter, [...drafts.values()]);
      const message = `the record would be outside what this role may ${action}.`;
      for (const [{ issues }, { record }] of drafts) if (outside.has(record.id)) issues.add([], 'where', message);
    }
  }

  /** Only MongoDB can tell whether a record is inside a row rule, so they are written in a transaction that is undone. */
  async #outside(filter: Filter, drafts: readonly Draft[]): Promise<Set<string>> {
    const [{ name }, { tenant, signal }] = [this.#entity, this.#access.scope];
    const ids = drafts.map(({ record }) => record.id);
    let outside = new Set<string>();
    const work = async ({ writer, reader }: Store): Promise<never> => {
      await writer.save(name, drafts);
      outside = await reader.missing({ entity: name, filter }, ids);
      throw ROLLBACK;
    };
    try {
      if (drafts.length) await tenant.database.transactions.run(tenant, work, signal);
    } catch (error) {
      if (error !== ROLLBACK) throw error;
    }
    return outside;
  }
}

/** Of the trials that can be written together: those with no fault, and no id or unique value of an earlier one. */
function draftsOf(trials: readonly Trial[]): Map<Trial, Draft> {
  const taken = new Set<string>();
  const drafts = new Map<Trial, Draft>();
  for (const trial of trials) {
    const { draft, issues, stored, unique, input } = trial;
    if (!draft || issues.list.length) continue;
    const claims = [...unique.map(({ rule, text }) => rule.name + text), stored?.record.id ?? input.id ?? []].flat();
    if (!claims.some((claim) => taken.has(claim))) drafts.set(trial, draft());
    for (const claim of claims) taken.add(claim);
  }
  return drafts;
}

/** Whatever would refuse the whole write is one more issue of its input. */
function attempt<T>(issues: Issues, step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const rule = error.code === 'LIMIT_EXCEEDED' ? 'limit' : 'role';
    if (!error.issues.length) issues.list.push({ path: [], rule, message: error.message });
    else if (error.issues !== issues.list) issues.list.push(...error.issues);
    return undefined;
  }
}

function crossesReference(filter: Filter): boolean {
  if (filter.kind === 'refersTo') return true;
  return 'of' in filter && [filter.of].flat().some(crossesReference);
}
