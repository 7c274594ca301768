import { BSON, type ClientSession, type Collection, type Db, type Document } from 'mongodb';
import { BYTES_OF_A_FIELD, type Limits, limitExceeded } from '../../base/limits.ts';
import type { Semaphore } from '../../base/semaphore.ts';
import { matchAll } from '../query/match.ts';
import { isPoolCleared, LostRace, translateFailure } from './failures.ts';
import { type Query, type QueryOptions, runInBatches, runWhole } from './run-query.ts';
import type { Found, SharedLookups } from './shared-lookups.ts';

export interface ChannelOptions {
  /** Operations wait here for their turn. */
  readonly turns: Semaphore;
  /** Stops reads. A write that has been sent runs to its end, so that its outcome is known. */
  readonly signal?: AbortSignal;
  readonly session?: ClientSession;
  readonly lookups?: SharedLookups;
  /** Runs after each read, and throws if its answer cannot be trusted. */
  readonly confirmRead?: () => Promise<void>;
}

/** A document of any collection. Ids are numbers or strings. */
export type Stored = Document & { _id: string | number };

/** The way to one tenant's database for one request or transaction. Every command takes it, so its limits always hold. */
export class Channel {
  readonly limits: Limits;
  readonly #db: Db;
  readonly #options: ChannelOptions;
  #bytesRead = 0;
  #fieldsRead = 0;
  /** The first operation that failed. After it, a transaction is dead. */
  failure: unknown;

  constructor(db: Db, limits: Limits, options: ChannelOptions) {
    this.#db = db;
    this.limits = limits;
    this.#options = options;
  }

  /** Runs one command. `options` are those that it must be given. */
  run<T>(collection: string, command: (collection: Collection<Stored>, options: Document) => Promise<T>): Promise<T> {
    return this.#send((options) => command(this.#db.collection<Stored>(collection), options));
  }

  #send<T>(command: (options: QueryOptions) => Promise<T>): Promise<T> {
    const { turns, signal, session } = this.#options;
    const seconds = this.limits.DB_TIME;
    // A transaction has one deadline for all of its commands.
    const options = session
      ? { session }
      : { maxTimeMS: Number.isFinite(seconds) ? Math.ceil(seconds * 1000) : undefined };
    const attempt = async (): Promise<T> => {
      if (session && this.failure) throw this.failure;
      signal?.throwIfAborted();
      try {
        return await command(options);
      } catch (error) {
        // Another command's broken connection stopped this one unsent, so its transaction can safely run again.
        const failure = session && isPoolCleared(error) ? new LostRace() : translateFailure(error, this.limits);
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
    return this.#query((options) =>
      runInBatches(this.#db, { collection, stages }, batchSize, options, (batch) => take(batch.map(deserialize))),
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
    const { turns, session, lookups, confirmRead } = this.#options;
    const stagesFor = ($in: typeof ids): Document[] => [{ $match: matchAll([{ _id: { $in } }, match]) }, ...stages];
    // JSON would take a date for its text.
    const rule = Object.keys(match).length ? BSON.EJSON.stringify(match, { relaxed: false }) : '';
    const shared = await lookups?.find(collection + rule + JSON.stringify(stages), ids, (all) => {
      // Outside a transaction it is no one caller's, so no caller's going away or spending stops it.
      const channel = session ? this : new Channel(this.#db, this.limits, { turns });
      return channel.#read({ collection, stages: stagesFor(all) }, withSize);
    });
    if (!shared) return this.read(collection, stagesFor(ids));
    if (!session) this.#count(shared.reduce((sum, { bytes }) => sum + bytes, 0));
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
    await this.#query((options) => {
      // A request that is over a limit already sends nothing more.
      this.#count(0);
      this.willDecode(0);
      return runWhole(this.#db, query, options, (batch) => {
        this.#count(batch.reduce((bytes, { length }) => bytes + length, 0));
        for (const raw of batch) documents.push(decode(raw));
        return true;
      });
    });
    return documents;
  }

  async #query(read: (options: QueryOptions) => Promise<void>): Promise<void> {
    const { signal, session, confirmRead } = this.#options;
    await this.#send((options) => read(session ? options : { maxTimeMS: options.maxTimeMS, signal }));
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
