import { setTimeout as sleep } from 'node:timers/promises';
import { type ClientSession, MongoErrorLabel, MongoServerError } from 'mongodb';
import { ApiError } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { isUnavailable } from '../../base/retry.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { type Caller, Channel, type Link } from '../connection/channel.ts';
import { withDeadline } from '../connection/deadline.ts';
import { isUnacknowledged, translateFailure, unavailable } from '../connection/failures.ts';
import { SharedLookups } from '../connection/shared-lookups.ts';
import type { Storage } from '../storage/storage.ts';

// MongoDB ends a transaction at this age anyway.
const LONGEST_TRANSACTION_S = 60;
const PAUSE_MS = 100;
// Lifetime exceeded, and too large for the cache.
const NEVER_COMMITTED = new Set<unknown>([290, 388]);

const ENDED = new ApiError('CONFLICT', 'The transaction has ended.');

export function transactionMs({ DB_TIME }: Limits): number {
  return Math.min(DB_TIME, LONGEST_TRANSACTION_S) * 1000;
}

/** One attempt at a transaction. Its commands have `DB_TIME` together, and its commit has as much again. */
export class Session {
  readonly channel: Channel;
  /** Joins those that are made in one step. */
  readonly lookups: SharedLookups = new SharedLookups(process.nextTick, (query) => this.channel.readShared(query));
  readonly #session: ClientSession;
  readonly #connection: Link;
  readonly #storage: Storage;
  readonly #ended = new AbortController();
  // A session takes one command at a time. It must not queue behind plain writes, which may be waiting for it.
  readonly #turns = new Semaphore(1);

  constructor(connection: Link, storage: Storage, { signal, memory }: Caller = {}) {
    const ms = transactionMs(connection.limits);
    const session = connection.client.startSession();
    session.startTransaction({
      readConcern: { level: 'snapshot' },
      writeConcern: { w: 'majority', wtimeoutMS: Math.ceil(ms) },
    });
    const transaction = { session, signal: this.#ended.signal, endsAt: performance.now() + ms };
    this.channel = new Channel(connection, {
      placement: storage,
      turns: this.#turns,
      transaction,
      lookUp: (lookup) => this.lookups.find(storage.placeLookup(lookup)),
      signal,
      memory,
    });
    this.#session = session;
    this.#storage = storage;
    this.#connection = connection;
  }

  /** Whether a command is under way. */
  get isBusy(): boolean {
    return !this.#turns.isIdle;
  }

  /** Waits for the commands under way, and refuses later ones. Gives the failure that has ended the transaction, if any. */
  async seal(): Promise<unknown> {
    return this.#turns.run(async () => {
      const { failure } = this.channel;
      this.channel.failure ??= ENDED;
      return failure;
    });
  }

  /** Throws `UNAVAILABLE` whenever the transaction may have been committed. */
  commit(): Promise<void> {
    const ms = transactionMs(this.#connection.limits);
    return withDeadline(this.#commitBy(performance.now() + ms), ms);
  }

  /** Rolls back what is not committed. */
  async end(): Promise<void> {
    if (!this.#session.inTransaction()) return this.#session.endSession();
    // A command that missed its deadline may still be unsent, and the driver would send it outside the transaction.
    this.#ended.abort();
    await withDeadline(this.#rollBack(), 0).catch(() => {});
  }

  async #rollBack(): Promise<void> {
    const session = this.#session;
    try {
      await session.abortTransaction();
      // A first command that is still on its way would open the transaction after all, and hold its records for a
      // minute. MongoDB refuses it once the session has made a later write.
      if (isUnavailable(this.channel.failure)) await this.#storage.writeNothing({ session });
    } finally {
      await session.endSession();
    }
  }

  /** Asking again is safe, and tells how an earlier commit ended. */
  async #commitBy(deadline: number): Promise<void> {
    for (;;) {
      try {
        return await this.#session.commitTransaction();
      } catch (error) {
        if (isRolledBack(error)) throw translateFailure(error, this.#connection.limits);
        if (performance.now() + PAUSE_MS > deadline) throw unavailable();
      }
      await sleep(PAUSE_MS);
    }
  }
}

function isRolledBack(error: unknown): boolean {
  if (!(error instanceof MongoServerError) || isUnacknowledged(error)) return false;
  return error.hasErrorLabel(MongoErrorLabel.TransientTransactionError) || NEVER_COMMITTED.has(error.code);
}
