import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError, afterCommit } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { limitExceeded } from '../base/limits.ts';
import type { EntityRecord } from '../fields/system-fields.ts';
import type { Entity } from '../model/model.ts';
import type { Selected } from '../plan/plan-fields.ts';
import type { Relative } from '../plan/relative-changes.ts';
import { StaleModel } from '../store/connection/failures.ts';
import type { Reader } from '../store/query/reader.ts';
import type { ReadStore } from '../store/store.ts';
import { Access, type Scope, type Standing } from './access.ts';
import { Budget } from './budget.ts';
import { Reads } from './read/reads.ts';
import { commitWrite } from './write/commits/commit-write.ts';
import { InTransaction } from './write/commits/in-transaction.ts';
import { notFound } from './write/conflicts.ts';
import { reportConsulted } from './write/inner-writes.ts';
import { presentWritten, type Written } from './write/present-written.ts';
import {
  type Given,
  type Many,
  toCreate,
  toDelete,
  toDeleteMany,
  toUpdate,
  toUpdateMany,
  toUpsert,
  type UpdateOptions,
  type UpsertOptions,
} from './write/requests.ts';
import { runWrite } from './write/run-write.ts';
import type { Change, Commit, Write, WriteRequest } from './write/write.ts';
import { WritePlanner } from './write/write-planner.ts';

const MOST_REPLANS = 8;
const PATTERN_MS_OF_A_REQUEST = 2_000;

/** An open transaction, and who is writing in it. */
interface Within {
  readonly commit: Commit;
  readonly writing: Access;
  /** The write whose hooks the records are lent to. */
  readonly outer?: Write;
}

/**
 * A tenant's records, for one request. Every entrance reads and writes through this, so every rule holds on each.
 * Entities are named in any spelling, inputs are unchecked JSON, and records come back as the caller's role sees them.
 */
export class Records {
  readonly access: Access;
  readonly budget: Budget;
  readonly #reader: Reader;
  /** Present inside `atomic`. */
  readonly #commit: Commit | undefined;
  readonly #outer: Write | undefined;
  /** Moves on from `access` when the model changes during the request. */
  #writing: Access;
  /** What it has in common with those that `as` gives. */
  readonly #shared: { readonly store: ReadStore; writes: number };
  #reads: { readonly reads: Reads; readonly afterWrites: number } | undefined;
  #patternMsLeft = PATTERN_MS_OF_A_REQUEST;
  #bytesOfLastWrite = 0;

  constructor(scope: Scope, within?: Within, sibling?: Records) {
    const { tenant, limits } = scope;
    this.#shared = sibling
      ? sibling.#shared
      : { store: within?.commit.store ?? tenant.database.openToRead(tenant, scope), writes: 0 };
    const { store } = this.#shared;
    this.access = new Access(scope, (within?.writing ?? sibling?.access)?.now);
    this.budget = new Budget(limits, store.useMemory);
    this.#reader = store.readerFor(tenant.layout, tenant.model);
    this.#commit = within?.commit;
    this.#outer = within?.outer;
    this.#writing = within?.writing ?? this.access;
  }

  /** Forgets what it has read whenever a write is made. */
  get read(): Reads {
    const { writes } = this.#shared;
    if (this.#reads?.afterWrites !== writes) {
      const outer = this.#outer;
      const onList = outer && ((entities: readonly string[]) => reportConsulted(outer, entities));
      this.#reads = { reads: new Reads(this.access, this.#reader, this.budget, onList), afterWrites: writes };
    }
    return this.#reads.reads;
  }

  get isInTransaction(): boolean {
    return this.#commit !== undefined;
  }

  /** The same request and transaction, under another role. */
  as({ role, claims }: Standing): Records {
    const [commit, { scope, now }] = [this.#commit, this.#writing];
    const within = commit && { commit, writing: new Access({ ...scope, role, claims }, now), outer: this.#outer };
    return new Records({ ...this.access.scope, role, claims }, within, this);
  }

  async create(entity: string, input: unknown): Promise<EntityRecord> {
    return only(await this.#write(entity, toCreate([[input, []]]))).record;
  }

  /** All or none, in the order given. An issue's path starts with its input's position. */
  async createMany(entity: string, inputs: readonly unknown[]): Promise<EntityRecord[]> {
    return recordsOf(await this.#write(entity, toCreate(this.#numbered(inputs))));
  }

  async update(entity: string, id: string, input: unknown, options: UpdateOptions = {}): Promise<EntityRecord> {
    this.#checkId(entity, id);
    return only(await this.#write(entity, toUpdate(id, input, options))).record;
  }

  /** With `selected`, the records may lack any field but those that it names. */
  async updateMany(
    entity: string,
    many: Many & Relative,
    input: unknown,
    selected?: Selected,
  ): Promise<EntityRecord[]> {
    return recordsOf(await this.#write(entity, toUpdateMany(many, input, this.#selecting(selected))));
  }

  async upsert(entity: string, input: unknown, options: UpsertOptions = {}): Promise<Written> {
    return only(await this.#write(entity, toUpsert([[input, []]], options)));
  }

  async upsertMany(entity: string, inputs: readonly unknown[], options: UpsertOptions = {}): Promise<Written[]> {
    return inputs.length ? this.#write(entity, toUpsert(this.#numbered(inputs), options)) : [];
  }

  /** Gives the record as it was. */
  async delete(entity: string, id: string, ifVersion?: number): Promise<EntityRecord> {
    this.#checkId(entity, id);
    return only(await this.#write(entity, toDelete(id, ifVersion))).record;
  }

  async deleteMany(entity: string, many: Many, selected?: Selected): Promise<EntityRecord[]> {
    return recordsOf(await this.#write(entity, toDeleteMany(many, this.#selecting(selected))));
  }

  /** Runs `work` in one transaction, which its throwing rolls back. It may be run more than once. */
  atomic<T>(work: (records: Records) => Promise<T>): Promise<T> {
    if (this.#commit) return work(this);
    return this.#replanning((writing) => {
      const { tenant, limits } = writing.scope;
      return tenant.database.transactions.run(
        tenant,
        (transaction) => {
          const commit = new InTransaction(transaction, limits, { isCompound: true });
          return work(new Records(this.access.scope, { commit, writing }));
        },
        writing.scope,
      );
    });
  }

  async #write(name: string, request: WriteRequest): Promise<Written[]> {
    const asked = this.access.entity(name);
    const { memory } = this.access.scope;
    // The last write has been answered by now.
    memory?.give(this.#bytesOfLastWrite);
    const usedBefore = memory?.used ?? 0;
    let issues: Issues | undefined;
    const attempt = async (access: Access): Promise<Written[]> => {
      const entity = access.entity(asked.name);
      const run = (commit: Commit): Promise<Change[]> => {
        issues = new Issues(this.#patternMsLeft);
        const [planner, outer] = [new WritePlanner(entity, access), this.#outer];
        const hookDepth = outer ? outer.hookDepth + 1 : 0;
        return runWrite(request, { entity, access, commit, issues, planner, hookDepth, lend, outer });
      };
      return this.#present(
        await (this.#commit ? run(this.#commit) : commitWrite(request, entity, access, run)),
        asked,
        access,
      );
    };
    try {
      return await (this.#commit ? attempt(this.#writing) : this.#replanning(attempt));
    } finally {
      this.#bytesOfLastWrite = (memory?.used ?? 0) - usedBefore;
      // Only the last try counts: the caller did not ask for the others.
      this.#patternMsLeft -= issues?.cost.patternMs ?? 0;
      this.#shared.writes++;
    }
  }

  #present(changes: readonly Change[], entity: Entity, writing: Access): Written[] {
    try {
      return presentWritten(changes, entity, this.access, writing);
    } catch (error) {
      throw this.#commit
        ? error
        : afterCommit(
            error,
            changes.map(({ draft, before }) => (draft ?? before)?.record),
          );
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
        this.#writing = new Access({ ...scope, tenant: await scope.tenant.refresh() }, this.access.now);
      } finally {
        this.#shared.writes++;
      }
    }
    throw new ApiError('UNAVAILABLE', 'The model kept changing, so nothing was written. Try again.');
  }

  /** The caller's names for fields mean nothing under a later model. */
  #selecting(selected: Selected | undefined): (write: Write) => Selected | undefined {
    return ({ access }) => (access.model === this.access.model ? selected : undefined);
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

export function lend(outer: Write): Records {
  return new Records(outer.access.scope, { commit: outer.commit, writing: outer.access, outer });
}

function only([written]: readonly Written[]): Written {
  if (!written) throw new Error('A write of one record gave none.');
  return written;
}

function recordsOf(written: readonly Written[]): EntityRecord[] {
  return written.map(({ record }) => record);
}
