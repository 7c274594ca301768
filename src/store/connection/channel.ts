import type { Binary, ClientSession, Document, MongoClient } from 'mongodb';
import { BYTES_OF_A_FIELD, type Limits, limitExceeded } from '../../base/limits.ts';
import { type Reservation, type TenantMemory, WEIGHT } from '../../base/memory.ts';
import type { Semaphore } from '../../base/semaphore.ts';
import { inSlices, mapInSlices } from '../../base/time-slice.ts';
import { encodeId } from '../documents/codec.ts';
import { deserialize, deserializeExactly } from '../documents/raw-document.ts';
import { sizeOutside } from '../documents/size.ts';
import { matchAll } from '../query/match.ts';
import { maxTimeOf, withDeadline } from './deadline.ts';
import {
  CANNOT_SHARE,
  isDisconnected,
  LostRace,
  ShortOfMemory,
  tooSlow,
  translateFailure,
  translateWriteFailure,
} from './failures.ts';
import type { Majority } from './majority.ts';
import { withPlainProjection } from './plain-projection.ts';
import {
  type PlacedQuery,
  type Placement,
  type QueryOptions,
  type Reply,
  runInBatches,
  runOnce,
  runWhole,
  type Take,
} from './run-query.ts';
import type { Answer, Lookup } from './shared-lookups.ts';

// A read that must wait for memory keeps this much meanwhile. A larger one is made again.
const BYTES_KEPT_WAITING = 1024 * 1024;

/** What every command must respect. */
export interface Link {
  readonly client: MongoClient;
  readonly limits: Limits;
  readonly majority: Majority;
}

/** The same, for one tenant. */
export interface Connection extends Link {
  readonly memory: TenantMemory;
}

/** The request that some work is for. */
export interface Caller {
  /** Stops reads. A write that has been sent runs to its end, so that its outcome is known. */
  readonly signal?: AbortSignal;
  /** Is charged for what is read. */
  readonly memory?: Reservation;
}

export interface ChannelOptions extends Caller {
  /** Without it, a channel has no queries of its own: it only sends shared commands, or takes part in them. */
  readonly placement?: Placement;
  /** Operations wait here for their turn. */
  readonly turns: Semaphore;
  /** `endsAt` is the deadline of all its commands, on the clock of `performance.now`. */
  readonly transaction?: { readonly session: ClientSession; readonly signal: AbortSignal; readonly endsAt: number };
  /** A session whose reads all see one moment. */
  readonly snapshot?: ClientSession;
  /** Asks a shared command. With no answer, the channel reads for itself. */
  readonly lookUp?: (lookup: Lookup) => Promise<Answer | undefined>;
  /** Others wait for its work, so it does not wait for memory. Nor does a transaction. */
  readonly isShared?: boolean;
  /** Runs after each read, and throws if its answer cannot be trusted. */
  readonly confirmRead?: () => Promise<void>;
}

interface PartOptions {
  readonly batchSize: number;
  readonly mostBytes: number;
  /** Numbers keep their BSON types, for documents that are to be stored again. */
  readonly isExact?: boolean;
  /** For a tenant that is in two places. */
  readonly from?: Placement;
}

type Read = (options: QueryOptions, take: Take) => Promise<void>;

/** A document of any collection. Ids are numbers or strings. */
export type Stored = Document & { _id: string | number };

/** The way to MongoDB for one request or transaction. Every command takes it, so its limits always hold. */
export class Channel {
  readonly limits: Limits;
  readonly #connection: Link;
  readonly #options: ChannelOptions;
  #bytesRead = 0;
  #fieldsRead = 0;
  /** The first operation that failed. After it, a transaction is dead. */
  failure: unknown;
  hasSent = false;
  hasWritten = false;

  constructor(connection: Link, options: ChannelOptions) {
    this.#connection = connection;
    this.limits = connection.limits;
    this.#options = options;
  }

  /** That of its transaction, if it has one. */
  get sessionId(): Binary | undefined {
    return this.#options.transaction?.session.id?.id;
  }

  get #placement(): Placement {
    if (this.#options.placement) return this.#options.placement;
    throw CANNOT_SHARE;
  }

  /** Runs one command that may write. `options` are those that it must be given. */
  run<T>(command: (options: Document) => Promise<T>): Promise<T> {
    this.hasWritten = true;
    const translate = this.#options.transaction ? translateFailure : translateWriteFailure;
    return this.#send(command, translate);
  }

  #send<T>(command: (options: QueryOptions) => Promise<T>, translate = translateFailure): Promise<T> {
    const { turns, signal, transaction, snapshot } = this.#options;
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
          : snapshot
            ? { maxTimeMS, session: snapshot, readConcern: 'snapshot' as const }
            : { maxTimeMS };
        return await withDeadline(command(options), ms);
      } catch (error) {
        // A transaction that has not asked to commit can safely run again.
        const failure = transaction && isDisconnected(error) ? new LostRace() : translate(error, this.limits);
        this.failure ??= failure;
        throw failure;
      }
    };
    return turns.run(attempt, { signal });
  }

  /** All of a pipeline's documents; no `collection` is the database. Those of one request count towards `RESPONSE` together, before any is decoded. */
  async read(collection: string | undefined, stages: Document[]): Promise<Document[]> {
    const { query, idKey } = withPlainProjection(this.#placement.place({ collection, stages }));
    return mapInSlices(await this.#readWhole(query), (raw) => {
      const document = deserialize(raw);
      if (idKey) document._id = document[idKey];
      return document;
    });
  }

  /**
   * For a step of longer work, which `RESPONSE` does not count. It stops with the reply that passes `mostBytes`, so 0
   * gives one reply, of 16 MB at most.
   */
  async readPart(
    collection: string | undefined,
    stages: Document[],
    { batchSize, mostBytes, isExact, from = this.#placement }: PartOptions,
  ): Promise<{ documents: Document[]; bytes: number }> {
    const read: Read = (options, take) => runInBatches(from.place({ collection, stages }), batchSize, options, take);
    const { documents, bytes } = await this.#fetch(read, (soFar) => soFar <= mostBytes);
    return { documents: await mapInSlices(documents, isExact ? deserializeExactly : deserialize), bytes };
  }

  /** For the bytes of `readPart`, once its documents are no longer needed. */
  forget(bytes: number): void {
    this.#options.memory?.give(bytes * WEIGHT.storedByte);
  }

  /** One reply for several callers, who each count their own part of it. */
  readShared(query: PlacedQuery): Promise<Reply | undefined> {
    const { transaction } = this.#options;
    return this.#send((options) =>
      transaction ? runOnce(query, options) : this.#connection.majority.read(() => runOnce(query, options)),
    );
  }

  /** In no order. Others may be given the same objects, which may have more keys than were asked for. */
  async readByIds(lookup: Lookup): Promise<readonly Document[]> {
    const { collection, ids, match = {}, keys } = lookup;
    const { lookUp, memory, confirmRead } = this.#options;
    const answer = await lookUp?.(lookup);
    const needed = (answer?.bytes ?? 0) * WEIGHT.storedByte;
    if (!answer || this.#bytesRead + answer.bytes > this.limits.RESPONSE || memory?.hasRoom(needed) === false) {
      const $match = matchAll([{ _id: { $in: ids.map(encodeId) } }, match]);
      return this.read(collection, keys ? [{ $match }, { $project: keys }] : [{ $match }]);
    }
    this.useMemory(needed);
    this.#count(answer.bytes);
    await confirmRead?.();
    const documents: Document[] = [];
    await inSlices(ids.entries(), ([index, id]) => {
      const found = answer.found[index];
      if (!found) return;
      found.document ??= deserialize(found.raw);
      found.document._id = encodeId(id);
      if (keys && answer.isWidened) this.#bytesRead -= sizeOutside(found.document, keys);
      documents.push(found.document);
    });
    return documents;
  }

  /** A record has every field in memory, even one that is stored as nothing, so `RESPONSE` bounds their number too. */
  willDecode(fields: number): Promise<void> | undefined {
    this.#fieldsRead += fields;
    if (this.#fieldsRead * BYTES_OF_A_FIELD > this.limits.RESPONSE)
      throw limitExceeded(this.limits, 'RESPONSE', 'The request reads more fields than its bytes of records allow');
    return this.useMemory(fields * WEIGHT.field);
  }

  useMemory(bytes: number): Promise<void> | undefined {
    this.#failUnlessMayWait(bytes);
    return this.#options.memory?.take(bytes);
  }

  #failUnlessMayWait(bytes: number): void {
    const { memory, transaction, isShared } = this.#options;
    if (!(transaction || isShared) || !memory || memory.hasRoom(bytes)) return;
    this.failure ??= new ShortOfMemory(memory.used + bytes);
    throw this.failure;
  }

  async #readWhole(query: PlacedQuery): Promise<Uint8Array[]> {
    const read: Read = (options, take) => {
      // A request that is over a limit already sends nothing more.
      this.#count(0);
      this.willDecode(0);
      return runWhole(query, options, take);
    };
    const { documents, bytes } = await this.#fetch(read, (soFar) => {
      if (this.#bytesRead + soFar > this.limits.RESPONSE) this.#count(soFar);
      return true;
    });
    this.#count(bytes);
    return documents;
  }

  /** Gives raw documents once there is memory to decode them. `wantsMore` is asked after each reply. */
  async #fetch(read: Read, wantsMore: (bytes: number) => boolean): Promise<{ documents: Uint8Array[]; bytes: number }> {
    const { memory } = this.#options;
    for (;;) {
      let documents: Uint8Array[] | undefined = [];
      let bytes = 0;
      await this.#query(read, (batch) => {
        for (const { length } of batch) bytes += length;
        const goesOn = wantsMore(bytes);
        const mayKeep = bytes <= BYTES_KEPT_WAITING || memory?.hasRoom(bytes * WEIGHT.storedByte) !== false;
        documents = mayKeep ? documents?.concat(batch) : undefined;
        return goesOn && mayKeep;
      });
      const needed = bytes * WEIGHT.storedByte;
      this.#failUnlessMayWait(needed);
      const waiting = documents ? memory?.take(needed) : memory?.makeRoom(needed);
      if (waiting) await waiting;
      if (documents) return { documents, bytes };
    }
  }

  async #query(read: Read, take: Take): Promise<void> {
    const { signal, transaction, confirmRead } = this.#options;
    await this.#send((options) =>
      transaction
        ? read(options, take)
        : this.#connection.majority.read((isValid) =>
            read({ signal, ...options }, (batch) => isValid() && take(batch)),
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
