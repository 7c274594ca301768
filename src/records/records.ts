import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../base/errors.ts';
import { limitExceeded } from '../base/limits.ts';
import type { EntityRecord } from '../fields/system-fields.ts';
import type { Entity } from '../model/model.ts';
import { StaleModel } from '../store/connection/failures.ts';
import type { Reader } from '../store/query/reader.ts';
import type { Transaction } from '../store/store.ts';
import { Access, type Scope } from './access.ts';
import { Budget } from './budget.ts';
import { Reads } from './read/reads.ts';
import { notFound } from './write/conflicts.ts';
import { presentWritten } from './write/present-written.ts';
import { createOne, updateOne } from './write/short-cuts.ts';
import type { Written } from './write/write-batch.ts';
import { type Given, type Many, type UpsertOptions, Writes } from './write/writes.ts';

const MOST_REPLANS = 8;

type Write = (entity: Entity, writes: Writes) => Promise<Written[]>;
type ShortCut = (entity: Entity, access: Access) => Promise<Written[] | undefined>;

/**
 * A tenant's records, for one request. Every entrance reads and writes through this, so every rule holds on each.
 * Entities are named in any spelling, inputs are unchecked JSON, and records come back as the caller's role sees them.
 */
export class Records {
  readonly access: Access;
  readonly budget: Budget;
  readonly #reader: Reader;
  /** Present inside `atomic`. */
  readonly #writes: Writes | undefined;
  /** Moves on from `access` when the model changes during the request. */
  #writing: Access;
  #reads: Reads | undefined;

  constructor(scope: Scope, within?: { transaction: Transaction; writing: Access }) {
    const { tenant, signal } = scope;
    this.access = new Access(scope);
    this.budget = new Budget(scope.limits);
    this.#reader = (within?.transaction ?? tenant.database.open(tenant, signal)).readerFor(tenant.layout);
    this.#writes = within && new Writes(within.writing, within.transaction);
    this.#writing = within?.writing ?? this.access;
  }

  /** Forgets what it has read whenever a write is made. */
  get read(): Reads {
    this.#reads ??= new Reads(this.access, this.#reader, this.budget);
    return this.#reads;
  }

  async create(entity: string, input: unknown): Promise<EntityRecord> {
    const write: Write = (found, writes) => writes.create(found, [[input, []]]);
    return (await only(this.#write(entity, write, (found, access) => createOne(found, input, access)))).record;
  }

  /** All or none, in the order given. An issue's path starts with its input's position. */
  async createMany(entity: string, inputs: readonly unknown[]): Promise<EntityRecord[]> {
    const numbered = this.#numbered(inputs);
    return recordsOf(this.#write(entity, (found, writes) => writes.create(found, numbered)));
  }

  async update(entity: string, id: string, input: unknown, ifVersion?: number): Promise<EntityRecord> {
    this.#checkId(entity, id);
    const update = { id, input, ifVersion };
    const write: Write = (found, writes) => writes.update(found, update);
    return (await only(this.#write(entity, write, (found, access) => updateOne(found, update, access)))).record;
  }

  async updateMany(entity: string, many: Many, input: unknown): Promise<EntityRecord[]> {
    return recordsOf(this.#write(entity, (found, writes) => writes.updateMany(found, many, input)));
  }

  upsert(entity: string, input: unknown, options: UpsertOptions = {}): Promise<Written> {
    return only(this.#write(entity, (found, writes) => writes.upsert(found, [[input, []]], options)));
  }

  async upsertMany(entity: string, inputs: readonly unknown[], options: UpsertOptions = {}): Promise<Written[]> {
    const numbered = this.#numbered(inputs);
    return numbered.length ? this.#write(entity, (found, writes) => writes.upsert(found, numbered, options)) : [];
  }

  /** Gives the record as it was. */
  async delete(entity: string, id: string, ifVersion?: number): Promise<EntityRecord> {
    this.#checkId(entity, id);
    return (await only(this.#write(entity, (found, writes) => writes.delete(found, id, ifVersion)))).record;
  }

  async deleteMany(entity: string, many: Many): Promise<EntityRecord[]> {
    return recordsOf(this.#write(entity, (found, writes) => writes.deleteMany(found, many)));
  }

  /** Runs `work` in one transaction, which its throwing rolls back. It may be run more than once. */
  atomic<T>(work: (records: Records) => Promise<T>): Promise<T> {
    if (this.#writes) return work(this);
    return this.#replanning((writing) =>
      transact(writing, (transaction) => work(new Records(this.access.scope, { transaction, writing }))),
    );
  }

  async #write(name: string, write: Write, shortCut?: ShortCut): Promise<Written[]> {
    const entity = this.access.entity(name);
    const attempt = async (access: Access): Promise<Written[]> => {
      const found = access.entity(entity.name);
      const written = this.#writes
        ? await write(found, this.#writes)
        : ((await shortCut?.(found, access)) ??
          (await transact(access, (transaction) => write(found, new Writes(access, transaction)))));
      const show = presentWritten(entity, this.access, access);
      return written.map(({ record, outcome }) => ({ record: show(record), outcome }));
    };
    try {
      return await (this.#writes ? attempt(this.#writing) : this.#replanning(attempt));
    } finally {
      this.#reads = undefined;
    }
  }

  /** MongoDB stops a write that was planned under an outdated model. It is then planned again, under the new one. */
  async #replanning<T>(write: (access: Access) => Promise<T>): Promise<T> {
    for (let replans = 0; replans < MOST_REPLANS; replans++) {
      try {
        return await write(this.#writing);
      } catch (error) {
        if (!(error instanceof StaleModel)) throw error;
        const { scope } = this.#writing;
        if (replans) await sleep(2 ** replans);
        this.#writing = new Access({ ...scope, tenant: await scope.tenant.refresh() });
      } finally {
        this.#reads = undefined;
      }
    }
    throw new ApiError('UNAVAILABLE', 'The model kept changing, so nothing was written. Try again.');
  }

  #numbered(inputs: readonly unknown[]): Given[] {
    const { limits } = this.access;
    if (inputs.length > limits.BATCH)
      throw limitExceeded(limits, 'BATCH', `A batch of ${inputs.length} records is too large`);
    return inputs.map((input, index) => [input, [index]]);
  }

  /** The driver would look for U+FFFD in place of a lone surrogate, and might find another record. */
  #checkId(entity: string, id: string): void {
    if (!id.isWellFormed()) throw notFound(this.access.entity(entity), id);
  }
}

function transact<T>({ scope }: Access, work: (transaction: Transaction) => Promise<T>): Promise<T> {
  return scope.tenant.database.transactions.run(scope.tenant, work, scope.signal);
}

async function only(writing: Promise<Written[]>): Promise<Written> {
  const [written] = await writing;
  if (!written) throw new Error('A write of one record gave none.');
  return written;
}

async function recordsOf(writing: Promise<Written[]>): Promise<EntityRecord[]> {
  return (await writing).map(({ record }) => record);
}
