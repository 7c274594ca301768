import { BSON, type ClientSession, type Collection, type Db, type Document } from 'mongodb';
import { type Limits, limitExceeded } from '../base/limits.ts';
import type { Semaphore } from '../base/semaphore.ts';
import { translateFailure } from './failures.ts';

export interface ChannelOptions {
  /** Operations wait here for their turn. */
  readonly turns: Semaphore;
  /** Stops reads. A write that has been sent runs to its end, so that its outcome is known. */
  readonly signal?: AbortSignal;
  readonly session?: ClientSession;
  /** Runs after each read, and throws if its answer cannot be trusted. */
  readonly confirmRead?: () => Promise<void>;
}

/** A document of any collection. Ids are numbers or strings. */
export type Stored = Document & { _id: string | number };

// What a field takes once it is decoded, measured against the bytes that `RESPONSE` counts.
const BYTES_OF_A_FIELD = 16;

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
        return await command(this.#db.collection<Stored>(collection), options);
      } catch (error) {
        const failure = translateFailure(error, this.limits);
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
    return this.#streamRaw(collection, stages, batchSize, (batch) => take(batch.map(deserialize)));
  }

  /** All of a pipeline's documents. Those of one request count towards `RESPONSE` together, before any is decoded. */
  async read(collection: string | undefined, stages: Document[]): Promise<Document[]> {
    const documents: Document[] = [];
    const checkBytes = (): void => {
      this.willDecode(0);
      if (this.#bytesRead > this.limits.RESPONSE)
        throw limitExceeded(this.limits, 'RESPONSE', 'The request reads too many bytes of records');
    };
    const take = (batch: Uint8Array[]): boolean => {
      for (const { length } of batch) this.#bytesRead += length;
      checkBytes();
      for (const raw of batch) documents.push(deserialize(raw));
      return true;
    };
    // The default batch of 101 would cost most pages a second round trip.
    await this.#streamRaw(collection, stages, 100_000, take, checkBytes);
    return documents;
  }

  /** A record has every field in memory, even one that is stored as nothing, so `RESPONSE` bounds their number too. */
  willDecode(fields: number): void {
    this.#fieldsRead += fields;
    if (this.#fieldsRead * BYTES_OF_A_FIELD > this.limits.RESPONSE)
      throw limitExceeded(this.limits, 'RESPONSE', 'The request reads more fields than its bytes of records allow');
  }

  /** `before` runs once it is this read's turn. */
  async #streamRaw(
    collection: string | undefined,
    stages: Document[],
    batchSize: number,
    take: (batch: Uint8Array[]) => boolean,
    before?: () => void,
  ): Promise<void> {
    const { signal, session, confirmRead } = this.#options;
    await this.run(collection ?? '_', async (source, given) => {
      before?.();
      // Raw documents tell their size for nothing.
      const options = { ...given, batchSize, raw: true, signal: session ? undefined : signal };
      const cursor = collection === undefined ? this.#db.aggregate(stages, options) : open(source, stages, options);
      try {
        while ((await cursor.hasNext()) && take(cursor.readBufferedDocuments() as unknown as Uint8Array[]));
      } finally {
        await cursor.close();
      }
    });
    await confirmRead?.();
  }
}

function deserialize(raw: Uint8Array): Document {
  return BSON.deserialize(raw, { useBigInt64: true });
}

const FIND_OPTIONS = ['$sort', '$skip', '$limit'];

/** MongoDB plans a `find` faster than the pipeline that means the same. */
function open(collection: Collection<Stored>, stages: Document[], options: Document) {
  const [first, ...rest] = stages;
  const positions = rest.map((stage) => FIND_OPTIONS.findIndex((name) => name in stage));
  const isFind = first?.$match && positions.every((position, index) => position > (positions[index - 1] ?? -1));
  if (!isFind) return collection.aggregate(stages, options);
  const { $sort: sort, $skip: skip, $limit: limit } = Object.assign({}, ...rest);
  return collection.find(first.$match, { ...options, sort, skip, limit });
}
