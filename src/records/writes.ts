import { ApiError, badInput, type Path } from '../base/errors.ts';
import { checked } from '../base/issues.ts';
import { isObject, type Json } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { limitExceeded } from '../base/limits.ts';
import { comparable, type Field } from '../fields/field.ts';
import { readChanges, readValue } from '../fields/read-values.ts';
import { type EntityRecord, ID } from '../fields/system-fields.ts';
import { uniqueKeysOf } from '../model/capabilities.ts';
import type { Entity } from '../model/model.ts';
import { allOf, anyOf, EVERYTHING, type Filter, isIn } from '../plan/filter.ts';
import { planFilter } from '../plan/plan-filter.ts';
import { planRead, planScan } from '../plan/plan-page.ts';
import { type Input, withSet } from '../plan/plan-write.ts';
import type { Row } from '../store/reader.ts';
import type { Transaction } from '../store/store.ts';
import type { Access } from './access.ts';
import { checkVersion, notFound } from './conflicts.ts';
import { type Allowance, Deletion } from './delete-records.ts';
import { WriteBatch } from './write-batch.ts';

export interface Written {
  readonly record: EntityRecord;
  readonly outcome: 'created' | 'updated' | 'unchanged' | 'deleted';
}

/** A caller's input, and where it stands in the request. */
export type Given = readonly [input: unknown, at: Path];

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

  create(entity: Entity, inputs: readonly Given[]): Promise<Written[]> {
    const batch = this.#batch(entity);
    const records = inputs.map(([input, at]) => batch.create(batch.match(input, at)));
    return this.#save(batch, records, []);
  }

  async update(entity: Entity, id: string, input: unknown, ifVersion?: number): Promise<Written[]> {
    const row = await this.#one(entity, 'update', id, ifVersion);
    const batch = this.#batch(entity);
    return this.#save(batch, [batch.update(row, batch.match(input, []))], [row]);
  }

  async updateMany(entity: Entity, many: Many, input: unknown): Promise<Written[]> {
    const batch = this.#batch(entity);
    const matched = batch.match(input, []);
    // A wrong value is refused even if no record matches. Objects wait, since what they merge into decides.
    readChanges(new Map([...matched.given].filter(([field]) => !field.members)), {}, [], batch.contextFor('update'));
    batch.issues.throwIfAny();
    const rows = await this.#many(entity, 'update', many);
    // The first record that the input does not suit says all there is to say.
    const records = rows.map((row) => (batch.issues.list.length ? undefined : batch.update(row, matched)));
    return this.#save(batch, records, rows);
  }

  async upsert(
    entity: Entity,
    inputs: readonly Given[],
    { on, replace, ifVersion }: UpsertOptions,
  ): Promise<Written[]> {
    const keys = new KeyTable(uniqueKeysOf(entity), (key) => [key.name, ...key.spellings]);
    const fields = checked((issues) => keys.find(on ?? ID.name, ['on'], issues, 'unique field'))?.fields ?? [];
    const batch = this.#batch(entity);
    const matched = inputs.map(([input, at]) => batch.match(input, at));
    const wanted = matched.map((input) => this.#keyOf(fields, input, batch, entity));
    if (wanted.some((values) => values.includes(null))) batch.issues.throwIfAny();

    const filter = allOf(hasKey(fields, wanted), this.access.changeable(entity, 'update'));
    const found = await this.#transaction.reader.rows(planRead(entity.name, filter, inputs.length));
    const byKey = new Map(
      found.map((row) => [
        identity(
          fields,
          fields.map(({ name }) => row.record[name] ?? null),
        ),
        row,
      ]),
    );
    const seen = new Set<string>();
    const rows = wanted.map((values, index) => {
      const key = identity(fields, values);
      if (seen.has(key)) batch.issues.add(matched[index]?.at ?? [], 'unique', 'an earlier input has the same key.');
      seen.add(key);
      checkVersion(byKey.get(key)?.record, ifVersion);
      return byKey.get(key);
    });
    const records = matched.map((input, index) => {
      const row = rows[index];
      return row ? batch.update(row, input, replace) : batch.create(input);
    });
    return this.#save(batch, records, rows);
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

  async #save(
    batch: WriteBatch,
    records: readonly (EntityRecord | undefined)[],
    rows: readonly (Row | undefined)[],
  ): Promise<Written[]> {
    this.take(batch.size);
    await batch.check();
    await batch.write();
    await batch.secure(this.#transaction);
    return records.flatMap((record, index): Written[] => {
      const before = rows[index]?.record;
      if (!record) return [];
      return [{ record, outcome: before ? (before === record ? 'unchanged' : 'updated') : 'created' }];
    });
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
    const [row] = await reader.rows(
      planRead(entity.name, allOf(isIn({ path: [ID] }, [id]), access.changeable(entity, action)), 1),
    );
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

  /** The values of an upsert's key. Null stands for one that is missing or wrong, which is reported. */
  #keyOf(fields: readonly Field[], input: Input, batch: WriteBatch, entity: Entity): Json[] {
    const context = batch.contextFor(entity.grants.create ? 'create' : 'update');
    const given = withSet(input, context).set(ID, input.id);
    return fields.map((field) => {
      const value = given.get(field) ?? (given.has(field) ? null : field.default);
      return readValue({ ...field, required: true }, value, null, [...input.at, field.name], context);
    });
  }
}

function identity(fields: readonly Field[], values: readonly Json[]): string {
  return JSON.stringify(fields.map((field, index) => comparable(field, values[index] ?? null)));
}

function hasKey(fields: readonly Field[], keys: readonly (readonly Json[])[]): Filter {
  const has = (among: readonly (readonly Json[])[]): Filter =>
    allOf(
      ...fields.map((field, index) =>
        isIn(
          { path: [field], lower: field.ignoreCase },
          among.map((key) => comparable(field, key[index] ?? null)),
        ),
      ),
    );
  return fields.length === 1 ? has(keys) : anyOf(...keys.map((key) => has([key])));
}
