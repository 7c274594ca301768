import { BSON, type ClientSession, type Collection, type Db, type Document } from 'mongodb';
import { BYTES_OF_A_FIELD, type Limits, limitExceeded } from '../../base/limits.ts';
import type { Semaphore } from '../../base/semaphore.ts';
import { matchAll } from '../query/match.ts';
import { maxTimeOf, withDeadline } from './deadline.ts';
import { isPoolCleared, LostRace, tooSlow, translateFailure, translateWriteFailure } from './failures.ts';
import type { Majority } from './majority.ts';
import { type Query, type QueryOptions, runInBatches, runWhole, type Take } from './run-query.ts';
import type { Found, SharedLookups } from './shared-lookups.ts';

/** One database, and what every command to it must respect. */
export interface Connection {
  readonly db: Db;
  readonly limits: Limits;
  readonly majority: Majority;
}

export interface ChannelOptions {
  /** Operations wait here for their turn. */
  readonly turns: Semaphore;
  /** Stops reads. A write that has been sent runs to its end, so that its outcome is known. */
  readonly signal?: AbortSignal;
  /** `endsAt` is the deadline of all its commands, on the clock of `performance.now`. */
  readonly transaction?: { readonly session: ClientSession; readonly signal: AbortSignal; readonly endsAt: number };
  readonly lookups?: SharedLookups;
  /** Runs after each read, and throws if its answer cannot be trusted. */
  readonly confirmRead?: () => Promise<void>;
}

/** A document of any collection. Ids are numbers or strings. */
export type Stored = Document & { _id: string | number };

/** The way to one tenant's database for one request or transaction. Every command takes it, so its limits always hold. */
export class Channel {
  readonly limits: Limits;
  readonly #connection: Connection;
  readonly #options: ChannelOptions;
  #bytesRead = 0;
  #fieldsRead = 0;
  /** The first operation that failed. After it, a transaction is dead. */
  failure: unknown;
  hasSent = false;

  constructor(connection: Connection, options: ChannelOptions) {
    this.#connection = connection;
    this.limits = connection.limits;
    this.#options = options;
  }

  /** Runs one command that may write. `options` are those that it must be given. */
  run<T>(collection: string, command: (collection: Collection<Stored>, options: Document) => Promise<T>): Promise<T> {
    const translate = this.#options.transaction ? translateFailure : translateWriteFailure;
    return this.#send((options) => command(this.#connection.db.collection<Stored>(collection), options), translate);
  }

  #send<T>(command: (options: QueryOptions) => Promise<T>, translate = translateFailure): Promise<T> {
    const { turns, signal, transaction } = this.#options;
    const attempt = async (): Promise<T> => {
      if (transaction && this.failure) throw this.failure;
      signal?.throwIfAborted();
      const ms = transaction ? transaction.endsAt - performance.now() : this.limits.DB_TIME * 1000;
      const maxTimeMS = maxTimeOf(ms);
      try {
        if (ms <= 0) throw tooSlow(this.limits);
        this.hasSent = true;
        const options = transaction
          ? { maxTimeMS, session: transaction.session, signal: transaction.signal }
          : { maxTimeMS };
        return await withDeadline(command(options), ms);
      } catch (error) {
        // Another command's broken connection stopped this one unsent, so its transaction can safely run again.
        const failure = transaction && isPoolCleared(error) ? new LostRace() : translate(error, this.limits);
        this.failure ??= failure;
        throw failure;
      }
    };
    return turns.run(attempt, { signal });
  }

  /** Hands each batch of a pipeline's documents to `take`, until that answers false. No `collection` is the database. */
  stream(
    collection: string | undefined,
    stages: Document[],
    batchSize: number,
    take: (batch: Document[]) => boolean,
  ): Promise<void> {
    return this.#query(
      (options, each) => runInBatches(this.#connection.db, { collection, stages }, batchSize, options, each),
      (batch) => take(batch.map(deserialize)),
    );
  }

  /** All of a pipeline's documents. Those of one request count towards `RESPONSE` together, before any is decoded. */
  read(collection: string | undefined, stages: Document[]): Promise<Document[]> {
    return this.#read({ collection, stages }, deserialize);
  }

  /** The documents of some ids that meet `match`, passed through `stages`. Others may be given the same objects. */
  async readByIds(
    collection: string,
    ids: readonly Stored['_id'][],
    match: Document,
    stages: Document[],
  ): Promise<readonly Document[]> {
    const { turns, transaction, lookups, confirmRead } = this.#options;
    const stagesFor = ($in: typeof ids): Document[] => [{ $match: matchAll([{ _id: { $in } }, match]) }, ...stages];
    // JSON would take a date for its text.
    const rule = Object.keys(match).length ? BSON.EJSON.stringify(match, { relaxed: false }) : '';
    const shared = await lookups?.find(collection + rule + JSON.stringify(stages), ids, (all) => {
      // Outside a transaction it is no one caller's, so no caller's going away or spending stops it.
      const channel = transaction ? this : new Channel(this.#connection, { turns });
      return channel.#read({ collection, stages: stagesFor(all) }, withSize);
    });
    if (!shared) return this.read(collection, stagesFor(ids));
    if (!transaction) this.#count(shared.reduce((sum, { bytes }) => sum + bytes, 0));
    await confirmRead?.();
    return shared.map(({ document }) => document);
  }

  /** A record has every field in memory, even one that is stored as nothing, so `RESPONSE` bounds their number too. */
  willDecode(fields: number): void {
    this.#fieldsRead += fields;
    if (this.#fieldsRead * BYTES_OF_A_FIELD > this.limits.RESPONSE)
      throw limitExceeded(this.limits, 'RESPONSE', 'The request reads more fields than its bytes of records allow');
  }

  async #read<T>(query: Query, decode: (raw: Uint8Array) => T): Promise<T[]> {
    const documents: T[] = [];
    await this.#query(
      (options, each) => {
        // A request that is over a limit already sends nothing more.
        this.#count(0);
        this.willDecode(0);
        return runWhole(this.#connection.db, query, options, each);
      },
      (batch) => {
        this.#count(batch.reduce((bytes, { length }) => bytes + length, 0));
        for (const raw of batch) documents.push(decode(raw));
        return true;
      },
    );
    return documents;
  }

  async #query(read: (options: QueryOptions, take: Take) => Promise<void>, take: Take): Promise<void> {
    const { signal, transaction, confirmRead } = this.#options;
    await this.#send((options) =>
      transaction
        ? read(options, take)
        : this.#connection.majority.read((isValid) =>
            read({ ...options, signal }, (batch) => isValid() && take(batch)),
          ),
    );
    await confirmRead?.();
  }

  #count(bytes: number): void {
    this.#bytesRead += bytes;
    if (this.#bytesRead <= this.limits.RESPONSE) return;
    throw limitExceeded(this.limits, 'RESPONSE', 'The request reads too many bytes of records');
  }
}

function deserialize(raw: Uint8Array): Document {
  return BSON.deserialize(raw, { useBigInt64: true });
}

function withSize(raw: Uint8Array): Found {
  return { document: deserialize(raw), bytes: raw.length };
}
