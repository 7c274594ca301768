import { ApiError, badInput, type Path } from '../../base/errors.ts';
import { checked } from '../../base/issues.ts';
import { isObject } from '../../base/json.ts';
import { limitExceeded } from '../../base/limits.ts';
import { readChanges } from '../../fields/read-values.ts';
import type { Entity } from '../../model/model.ts';
import { allOf, EVERYTHING } from '../../plan/filter.ts';
import { planFilter } from '../../plan/plan-filter.ts';
import { planRead, planScan } from '../../plan/plan-page.ts';
import { UniqueRule } from '../../plan/unique-rule.ts';
import type { Row } from '../../store/documents/row.ts';
import type { Transaction } from '../../store/store.ts';
import type { Access } from '../access.ts';
import { checkVersion, notFound } from './conflicts.ts';
import { type Allowance, Deletion } from './delete-records.ts';
import { WriteBatch, type Written } from './write-batch.ts';
import { uniqueKeyOf } from './write-planner.ts';

/** A caller's input, and where it stands in the request. */
export type Given = readonly [input: unknown, at: Path];

export interface Update {
  readonly id: string;
  readonly input: unknown;
  readonly ifVersion?: number;
}

export interface UpsertOptions {
  /** The unique key to look for, by name. The default is `id`. */
  readonly on?: string | null;
  /** Reset what the input leaves out, where an update would keep it. */
  readonly replace?: boolean;
  readonly ifVersion?: number;
}

/** Which records a many-write is for. */
export interface Many {
  readonly where?: unknown;
  readonly all?: boolean | null;
}

/** The writes of one transaction. */
export class Writes implements Allowance {
  readonly access: Access;
  readonly #transaction: Transaction;
  left: number;

  constructor(access: Access, transaction: Transaction) {
    this.access = access;
    this.#transaction = transaction;
    this.left = access.limits.WRITES;
  }

  take(records: number): void {
    this.left -= records;
    if (this.left < 0)
      throw limitExceeded(this.access.limits, 'WRITES', 'One transaction would change too many records');
  }

  async stageCreate(entity: Entity, inputs: readonly Given[]): Promise<WriteBatch> {
    const batch = this.#batch(entity);
    for (const [input, at] of inputs) batch.create(batch.match(input, at));
    return this.#checked(batch);
  }

  async stageUpdate(entity: Entity, { id, input, ifVersion }: Update): Promise<WriteBatch> {
    const row = await this.#one(entity, 'update', id, ifVersion);
    const batch = this.#batch(entity);
    batch.update(row, batch.match(input, []));
    return this.#checked(batch);
  }

  async create(entity: Entity, inputs: readonly Given[]): Promise<Written[]> {
    return this.#save(await this.stageCreate(entity, inputs));
  }

  async update(entity: Entity, update: Update): Promise<Written[]> {
    return this.#save(await this.stageUpdate(entity, update));
  }

  async updateMany(entity: Entity, many: Many, input: unknown): Promise<Written[]> {
    const batch = this.#batch(entity);
    const matched = batch.match(input, []);
    // A wrong value is refused even if no record matches. Objects wait, since what they merge into decides.
    readChanges(new Map([...matched.given].filter(([field]) => !field.members)), {}, [], batch.contextFor('update'));
    batch.issues.throwIfAny();
    for (const row of await this.#many(entity, 'update', many)) {
      // The first record that the input does not suit says all there is to say.
      if (!batch.issues.list.length) batch.update(row, matched);
    }
    return this.#save(await this.#checked(batch));
  }

  async upsert(
    entity: Entity,
    inputs: readonly Given[],
    { on, replace, ifVersion }: UpsertOptions,
  ): Promise<Written[]> {
    const key = uniqueKeyOf(entity, on);
    const batch = this.#batch(entity);
    const matched = inputs.map(([input, at]) => batch.match(input, at));
    const rule = new UniqueRule(key.fields.map((field) => [field]));
    const wanted = matched.flatMap((input) => rule.valuesIn(batch.keyOf(key, input)));
    if (wanted.length < matched.length) batch.issues.throwIfAny();

    const filter = allOf(rule.hasAny(wanted), this.access.changeable(entity, 'update'));
    const found = await this.#transaction.reader.rows(planRead(entity.name, filter, inputs.length));
    const byKey = new Map(found.map((row) => [rule.valuesIn(row.record)[0]?.text, row]));
    const seen = new Set<string | undefined>();
    for (const [index, input] of matched.entries()) {
      const text = wanted[index]?.text;
      if (seen.has(text)) batch.issues.add(input.at, 'unique', 'an earlier input has the same key.');
      seen.add(text);
      const row = byKey.get(text);
      checkVersion(row?.record, ifVersion);
      if (row) batch.update(row, input, replace);
      else batch.create(input);
    }
    return this.#save(await this.#checked(batch));
  }

  async delete(entity: Entity, id: string, ifVersion?: number): Promise<Written[]> {
    return this.#delete(entity, [await this.#one(entity, 'delete', id, ifVersion)]);
  }

  async deleteMany(entity: Entity, many: Many): Promise<Written[]> {
    return this.#delete(entity, await this.#many(entity, 'delete', many));
  }

  #batch(entity: Entity): WriteBatch {
    return new WriteBatch(entity, this.access, this.#transaction);
  }

  async #checked(batch: WriteBatch): Promise<WriteBatch> {
    this.take(batch.drafts.length);
    await batch.check();
    return batch;
  }

  async #save(batch: WriteBatch): Promise<Written[]> {
    await batch.write();
    await batch.secure(this.#transaction);
    return batch.written;
  }

  async #delete(entity: Entity, rows: readonly Row[]): Promise<Written[]> {
    await new Deletion(this.access, this.#transaction, this).run(
      entity.name,
      rows.map(({ record }) => record.id),
    );
    return rows.map(({ record }) => ({ record, outcome: 'deleted' }));
  }

  async #one(entity: Entity, action: 'update' | 'delete', id: string, ifVersion?: number): Promise<Row> {
    const { access } = this;
    const { reader } = this.#transaction;
    access.grant(entity, action);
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

  async #many(entity: Entity, action: 'update' | 'delete', { where, all }: Many): Promise<Row[]> {
    const { access } = this;
    // Choosing records by their values is reading them.
    access.grant(entity, 'read');
    access.grant(entity, action);
    const given = isObject(where) && !Object.keys(where).length ? undefined : where;
    const filter = checked((issues) => planFilter(entity, given, access, issues, { isStrict: true }));
    if (filter === EVERYTHING && !all) {
      throw badInput(
        ['where'],
        'condition',
        `this would ${action} every ${entity.name}. Add a condition, or pass all: true.`,
      );
    }
    const rows = await this.#transaction.reader.rows(
      planScan(entity.name, allOf(filter, access.changeable(entity, action)), this.left + 1),
    );
    if (rows.length > this.left) this.take(rows.length);
    return rows;
  }
}
