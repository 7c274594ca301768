import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../../../base/errors.ts';
import type { Issues } from '../../../base/issues.ts';
import { inSlices } from '../../../base/time-slice.ts';
import type { Field, Values } from '../../../fields/field.ts';
import { ID } from '../../../fields/system-fields.ts';
import { allOf, EVERYTHING, type Filter, NOTHING } from '../../../plan/filter.ts';
import type { Link } from '../../../plan/links.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { UniqueRule, type UniqueValue } from '../../../plan/unique-rule.ts';
import type { Row } from '../../../store/documents/row.ts';
import type { Store, Transaction } from '../../../store/store.ts';
import type { Scope } from '../../access.ts';
import { Quota } from '../quota.ts';
import { OutsideRule } from '../stages/check-row-rules.ts';
import { type Change, type Commit, isUnchanged, type Write } from '../write.ts';
import { draftChange } from './draft-changes.ts';
import { InTransaction } from './in-transaction.ts';

/** A change in a dry run, with issues of its own. */
export interface Trial extends Change {
  /** Whether it is sure to be within `RECORD_SIZE`, so that it needs no draft to tell. */
  readonly isSmall: boolean;
  /** Its values that no other record may have. No stored one has them, but another input might. */
  readonly unique: UniqueValue[];
  /** A record that says all that it says. It has been written before, so its unique values are no conflict. */
  repeats?: Row;
}

const ROLLBACK = new Error('A dry run keeps nothing.');

/**
 * Commits nothing, and finds all that is wrong with each change. A real write would stop at its first conflict, and
 * cannot refer to a record that is still to come.
 */
export class DryRun implements Commit {
  readonly store: Store;
  readonly quota: Quota;
  readonly isComing: (link: Link) => boolean;
  readonly #scope: Scope;
  #hasRecords: Promise<boolean> | undefined;

  constructor(scope: Scope, isComing: (link: Link) => boolean) {
    this.store = scope.tenant.database.open(scope.tenant, scope);
    this.quota = new Quota(scope.limits, this.store.useMemory);
    this.isComing = isComing;
    this.#scope = scope;
  }

  refuse({ action, issues }: Change, error: ApiError): void {
    if (error instanceof OutsideRule)
      issues.add([], 'where', `the record would be outside what this role may ${action}.`);
    else noteRefusal(issues, error);
  }

  async save(write: Write, trials: readonly Trial[]): Promise<void> {
    const isMirrored = write.access.scope.tenant.mirrors.has(write.entity.name);
    await inSlices(trials, (trial) => {
      const { issues, isSmall } = trial;
      if (!issues.list.length && (!isSmall || isMirrored))
        attempt(issues, () => draftChange(write, trial, this.store.drafter));
    });
    await this.#checkUnique(write, trials);
  }

  /** Stores the changes in a transaction that is undone. */
  async inspect(write: Write, trials: readonly Trial[], look: Parameters<Commit['inspect']>[2]): Promise<void> {
    const saved = compatible(trials).filter((trial) => draftChange(write, trial, this.store.drafter));
    if (!saved.length) return;
    await this.rehearse(async ({ store: transaction }) => {
      // It may run again, and must not report a fault twice.
      for (const { issues } of saved) issues.list.length = 0;
      await transaction.writer.save(
        write.entity.name,
        saved.flatMap(({ draft }) => draft ?? []),
      );
      await look(transaction, saved);
    });
  }

  async rehearse<T>(work: (commit: Commit) => Promise<T>): Promise<T> {
    const scope = this.#scope;
    let result: T | undefined;
    const workAndUndo = async (transaction: Transaction): Promise<never> => {
      result = await work(new InTransaction(transaction, scope.limits));
      throw ROLLBACK;
    };
    try {
      await scope.tenant.database.transactions.run(scope.tenant, workAndUndo, scope);
    } catch (error) {
      if (error !== ROLLBACK) throw error;
    }
    return result as T;
  }

  /** The records among some that have the values, by each value's text. */
  async holders(
    { entity }: Write,
    rule: UniqueRule,
    values: readonly UniqueValue[],
    among: Filter,
  ): Promise<Map<string, Row>> {
    const { reader } = this.store;
    const filter = allOf(rule.hasAny(values), among);
    if (filter === NOTHING) return new Map();
    this.#hasRecords ??= reader.ids(planRead(entity.name, EVERYTHING, 1)).then(({ length }) => length > 0);
    const rows = (await this.#hasRecords) ? await reader.rows(planRead(entity.name, filter, values.length)) : [];
    return new Map(rows.flatMap((row) => rule.valuesIn(row.record).map(({ text }) => [text, row])));
  }

  async #checkUnique(write: Write, trials: readonly Trial[]): Promise<void> {
    // The id of a record that the role may not update is taken. A role that may not create is not told so.
    const byId = new UniqueRule([[ID]]);
    const ids = trials.map(({ input: { id = null }, before, values }) =>
      values && !before ? byId.valuesIn({ id }) : [],
    );
    await this.#refuseTaken(write, byId, trials, ids);
    for (const index of write.access.whole(write.entity).indexes.filter(({ unique }) => unique)) {
      const rule = new UniqueRule(index.keys.map(({ path }) => path));
      const values = trials.map((trial) => rule.valuesIn(valuesAfter(trial)));
      for (const [index, trial] of trials.entries()) for (const value of values[index] ?? []) trial.unique.push(value);
      await this.#refuseTaken(write, rule, trials, values);
    }
  }

  async #refuseTaken(
    write: Write,
    rule: UniqueRule,
    trials: readonly Trial[],
    values: readonly UniqueValue[][],
  ): Promise<void> {
    const { entity, access } = write;
    const wanted = trials.flatMap((trial, index) => (trial.repeats || isUnchanged(trial) ? [] : (values[index] ?? [])));
    const holders = await this.holders(write, rule, wanted, EVERYTHING);
    if (!holders.size) return;
    const visible = access.visible(entity);
    const ids = visible === EVERYTHING ? [] : [...holders.values()].map(({ record }) => record.id);
    const hidden = await this.store.reader.missing({ entity: entity.name, filter: visible }, ids);
    for (const [index, trial] of trials.entries()) {
      const others = values[index]?.flatMap(({ text }) => holders.get(text) ?? []);
      const other = others?.find(({ record }) => record.id !== (trial.repeats ?? trial.before)?.record.id);
      if (!other) continue;
      if (!hidden.has(other.record.id) && saysTheSame(write, trial, other)) trial.repeats = other;
      else {
        const { path, what } = rule.describe(entity);
        trial.issues.list.push({ path, rule: 'unique', message: `another ${entity.name} has the same ${what}.` });
      }
    }
  }
}

/** Whatever would refuse a real write is one more issue of its input. */
export function attempt<T>(issues: Issues, step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    noteRefusal(issues, error);
    return undefined;
  }
}

function noteRefusal(issues: Issues, error: ApiError): void {
  const rule = error.code === 'LIMIT_EXCEEDED' ? 'limit' : 'role';
  if (!error.issues.length) issues.list.push({ path: [], rule, message: error.message });
  else if (error.issues !== issues.list) issues.list.push(...error.issues);
}

function valuesAfter({ before, values }: Change): Values {
  return before && values ? { ...before.record, ...values } : (values ?? {});
}

function saysTheSame({ entity }: Write, { input, before, repeats, values = {} }: Trial, { record }: Row): boolean {
  const isSame = (field: Field): boolean =>
    entity.fields.all.includes(field) && isDeepStrictEqual(values[field.name], record[field.name]);
  return !before && !repeats && (input.id ?? record.id) === record.id && [...input.given.keys()].every(isSame);
}

/** The trials that can be stored together: those with no fault, and no id or unique value of an earlier one. */
function compatible(trials: readonly Trial[]): Trial[] {
  const taken = new Set<string>();
  return trials.filter((trial) => {
    const { issues, before, repeats, unique, input } = trial;
    if (repeats || issues.list.length || isUnchanged(trial)) return false;
    const claims = [...unique.map(({ rule, text }) => rule.name + text), before?.record.id ?? input.id ?? []].flat();
    const isFree = !claims.some((claim) => taken.has(claim));
    for (const claim of claims) taken.add(claim);
    return isFree;
  });
}
