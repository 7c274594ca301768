import { isDeepStrictEqual } from 'node:util';
import { ApiError, quote } from '../base/errors.ts';
import { checked, Issues } from '../base/issues.ts';
import type { Json } from '../base/json.ts';
import type { Field, Values } from '../fields/field.ts';
import { readValue } from '../fields/read-values.ts';
import { ID } from '../fields/system-fields.ts';
import type { Entity } from '../model/model.ts';
import { allOf, EVERYTHING, type Filter, NOTHING } from '../plan/filter.ts';
import { type Link, linksIn } from '../plan/links.ts';
import { planRead } from '../plan/plan-page.ts';
import {
  type Input,
  inputFieldsOf,
  matchInput,
  planCreate,
  planUpdate,
  type WriteContext,
  withSet,
} from '../plan/plan-write.ts';
import { UniqueRule, type UniqueValue } from '../plan/unique-rule.ts';
import { DuplicateKey, StaleModel } from '../store/failures.ts';
import type { Row } from '../store/reader.ts';
import type { Store } from '../store/store.ts';
import type { Draft } from '../store/writer.ts';
import { Access, type Scope } from './access.ts';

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

interface Trial extends Verdict {
  readonly input: Input;
  readonly bytes: number;
  values?: Values;
  draft?: () => Draft;
}

// How many times larger than its text a record could be, with its keys, its defaults and its copies for indexes.
const MOST_GROWTH = 1_000;
const MOST_TRIES = 4;
const ROLLBACK = new Error('A dry run keeps nothing.');

/** Many inputs for one entity. Each updates the record that has its `key`, or else is created. */
export interface Proposal {
  readonly entity: string;
  /** The names of a unique key's fields. */
  readonly key: readonly string[];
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
  readonly #whole: Entity;
  readonly #access: Access;
  readonly #store: Store;
  readonly #key: readonly Field[];

  constructor(access: Access, { entity, key }: Proposal) {
    const { tenant, signal } = access.scope;
    this.#entity = access.entity(entity);
    this.#whole = access.whole(this.#entity);
    this.#access = access;
    this.#store = tenant.database.open(tenant, signal);
    const { keys } = inputFieldsOf(this.#entity);
    this.#key = checked((issues) => key.flatMap((name) => keys.find(name, ['on'], issues) ?? []));
  }

  async judge({ candidates, isComing }: Proposal): Promise<Verdict[]> {
    const trials = candidates.map((candidate) => this.#begin(candidate));
    const hasRecords = (await this.#store.reader.ids(planRead(this.#entity.name, EVERYTHING, 1))).length > 0;
    await this.#findStored(trials, candidates, hasRecords);
    await this.#planAll(trials, isComing);
    await this.#checkUnique(trials, hasRecords);
    await this.#checkRowRules(trials);
    return trials;
  }

  #begin({ input: given, bytes }: Candidate): Trial {
    const issues = new Issues();
    const input = attempt({ issues }, () =>
      matchInput(this.#entity, given, [], { issues, limits: this.#access.limits }),
    );
    return { issues, bytes, input: input ?? { given: new Map(), at: [] }, isUnchanged: false, awaited: [], unique: [] };
  }

  #context({ issues }: Trial, action: 'create' | 'update'): WriteContext {
    const { limits, claims } = this.#access.scope;
    return { entity: this.#entity, grant: this.#access.grant(this.#entity, action), issues, limits, claims };
  }

  async #findStored(trials: readonly Trial[], candidates: readonly Candidate[], hasRecords: boolean): Promise<void> {
    const isById = this.#key[0] === ID;
    if (isById && !hasRecords) return;
    const rule = new UniqueRule(this.#key.map((field) => [field]));
    const keys = trials.map((trial, index) => {
      const values = isById ? { id: trial.input.id ?? candidates[index]?.formerId ?? null } : this.#keyOf(trial);
      return rule.valuesIn(values)[0];
    });
    const found = hasRecords && (await this.#holders(rule, keys, this.#access.changeable(this.#entity, 'update')));
    if (found) for (const [index, trial] of trials.entries()) trial.stored = found.get(keys[index]?.text ?? '');
  }

  /** A wrong value is reported when the input is planned. Only a missing one is reported here. */
  #keyOf(trial: Trial): Values {
    const context = this.#context(trial, this.#entity.grants.create ? 'create' : 'update');
    const given = attempt(trial, () => withSet(trial.input, context));
    const entries = this.#key.map((field): [string, Json] => {
      const value = given?.has(field) ? given.get(field) : field.default;
      if ((value ?? null) === null && !field.required) {
        trial.issues.add([field.name], 'required', 'a value is required, since records are matched on it.');
      }
      return [field.name, readValue(field, value, null, [], { ...context, issues: new Issues() })];
    });
    return Object.fromEntries(entries);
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

  /** References to one entity share a read. */
  async #planAll(trials: readonly Trial[], isComing: Proposal['isComing']): Promise<void> {
    const needs = new Map<string, { filter: Filter; to: string; links: [Link, Trial][] }>();
    for (const trial of trials) {
      for (const [link, filter] of attempt(trial, () => this.#plan(trial)) ?? []) {
        if (filter !== NOTHING && isComing(link)) trial.awaited.push(link);
        else {
          const name = `${link.to} ${filter === EVERYTHING}`;
          const need = needs.get(name) ?? { filter, to: link.to, links: [] };
          needs.set(name, need);
          need.links.push([link, trial]);
        }
      }
    }
    for (const { to, filter, links } of needs.values()) {
      const ids = links.map(([{ id }]) => id);
      const missing = await this.#store.reader.missing({ entity: to, filter }, ids);
      for (const [{ id, at }, { issues }] of links) {
        if (missing.has(id))
          issues.list.push({ path: at, rule: 'to', message: `there is no ${to} with the id ${quote(id)}.` });
      }
    }
  }

  /** Gives the references that the input adds, each with what its target must match beside existing. */
  #plan(trial: Trial): [Link, Filter][] {
    const { input, stored, issues } = trial;
    const { tenant } = this.#access.scope;
    const [{ name }, { writer }, fields] = [this.#entity, this.#store, this.#whole.fields];
    const context = this.#context(trial, stored ? 'update' : 'create');
    const values = stored ? planUpdate(input, stored.record, context) : planCreate(input, fields, context);
    trial.values = stored ? { ...stored.record, ...values } : values;
    trial.isUnchanged = stored !== undefined && !Object.keys(values).length;
    if (trial.isUnchanged) return [];
    trial.draft = () =>
      stored
        ? writer.draftUpdate(name, stored, values, [], context)
        : writer.draftInsert(name, input.id ?? crypto.randomUUID(), values, [], context);
    // A draft refuses a record that is too large, or that a model on its way would. Most new ones can be neither.
    const isSafe = !stored && trial.bytes * MOST_GROWTH < context.limits.RECORD_SIZE && !tenant.mirrors.has(name);
    if (!issues.list.length && !isSafe) trial.draft();

    const nameOf = ({ field, to, id }: Link): string => `${field.name} ${to} ${id}`;
    const had = stored && new Set(linksIn(fields.all, stored.record, []).map(nameOf));
    return linksIn(fields.all, values, [])
      .filter((link) => !had?.has(nameOf(link)))
      .map((link) => {
        if (!input.given.has(link.field) || context.grant.set?.has(link.field)) return [link, EVERYTHING];
        const target = this.#access.model.entityKeys.get(link.to);
        return [link, target?.name === link.to ? this.#access.visible(target) : NOTHING];
      });
  }

  async #checkUnique(trials: readonly Trial[], hasRecords: boolean): Promise<void> {
    // An id that a record has, but that the role may not update, is taken.
    if (hasRecords) {
      const byId = new UniqueRule([[ID]]);
      const ids = trials.map(({ input, stored }) => byId.valuesIn({ id: stored ? null : (input.id ?? null) }));
      await this.#refuseTaken(byId, trials, ids);
    }
    for (const index of this.#whole.indexes.filter(({ unique }) => unique)) {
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

  /** Only MongoDB can tell whether a record is inside a row rule, so they are written in a transaction that is undone. */
  async #checkRowRules(trials: readonly Trial[]): Promise<void> {
    const { name } = this.#entity;
    const { tenant, signal } = this.#access.scope;
    for (const action of ['create', 'update'] as const) {
      const filter = this.#access.rule(this.#entity, action);
      if (filter === EVERYTHING) continue;
      const taken = new Set<string>();
      const drafts = new Map<Trial, Draft>();
      for (const trial of trials) {
        const { draft, issues, stored, awaited, unique, input } = trial;
        const isKnowable = !awaited.length || !crossesReference(filter);
        if (!draft || issues.list.length || !isKnowable || (stored ? 'update' : 'create') !== action) continue;
        const claims = [
          ...unique.map(({ rule, text }) => rule.name + text),
          stored?.record.id ?? input.id ?? [],
        ].flat();
        if (!claims.some((claim) => taken.has(claim))) drafts.set(trial, draft());
        for (const claim of claims) taken.add(claim);
      }
      if (!drafts.size) continue;
      let outside = new Set<string>();
      await tenant.database.transactions
        .run(
          tenant,
          async ({ writer, reader }) => {
            await writer.save(name, [...drafts.values()]);
            const ids = [...drafts.values()].map(({ record }) => record.id);
            outside = await reader.missing({ entity: name, filter }, ids);
            throw ROLLBACK;
          },
          signal,
        )
        .catch((error: unknown) => {
          if (error !== ROLLBACK) throw error;
        });
      const message = `the record would be outside what this role may ${action}.`;
      for (const [{ issues }, { record }] of drafts) if (outside.has(record.id)) issues.add([], 'where', message);
    }
  }
}

/** Whatever would refuse the whole write is one more issue of its input. */
function attempt<T>({ issues }: Pick<Verdict, 'issues'>, step: () => T): T | undefined {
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
