import { type ChangeStream, type Document, type MongoClient, MongoError, MongoErrorLabel } from 'mongodb';
import type { Limits } from '../../base/limits.ts';
import { withDeadline } from '../connection/deadline.ts';
import { translateFailure, unavailable } from '../connection/failures.ts';
import { RECORDS } from '../pool/pool.ts';
import { BACKLOG_BYTES, Change, type Images, type Namespace, nameOf } from './change.ts';
import { historyLost, latest, type Position, timeOf } from './position.ts';

export const BATCH = 1_000;
const BYTES_AROUND_IMAGES = 500;
const IMAGES = { before: '$fullDocumentBeforeChange', after: '$fullDocument' };

const POOLED_NAME = { $first: { $split: [{ $toString: '$documentKey._id' }, ':'] } };

const HISTORY_LOST = 286;
// The cursor was killed, or its operation was, or the log moved on beneath it. A new cursor tells more.
const CURSOR_GONE = new Set([43, 136, 237, 11601]);

// A backfill or a sweep leaves `_version` alone, and every other update raises it.
const IS_A_WRITE = [
  { operationType: { $in: ['insert', 'delete'] } },
  { operationType: 'update', 'updateDescription.updatedFields._version': { $exists: true } },
];

export interface Database {
  readonly client: MongoClient;
  readonly limits: Limits;
}

export interface ReaderOptions {
  readonly namespaces: readonly Namespace[];
  readonly from: Position;
  /** How long a read waits for a change, when there is none. */
  readonly waitMs: number;
  /** Read just the change at `from`, with just this image, whatever its size. */
  readonly only?: keyof Images<unknown>;
}

/** One change stream. It names its collections exactly, so locks, catalogs and other deployments never show in it. */
export class ChangeReader {
  /** It has given every change up to here. */
  position: Position;
  readonly #stream: ChangeStream<Document, Document>;
  readonly #limits: Limits;

  constructor({ client, limits }: Database, options: ReaderOptions) {
    this.position = options.from;
    this.#limits = limits;
    // A token would resume only a stream that has its change. A time suits any, and the pipeline skips the rest.
    this.#stream = client.watch(pipelineOf(options), {
      startAtOperationTime: timeOf(options.from),
      // With `required`, one missing image would end the stream for everyone.
      fullDocument: 'whenAvailable',
      fullDocumentBeforeChange: 'whenAvailable',
      batchSize: options.only ? 1 : BATCH,
      maxAwaitTimeMS: options.waitMs,
    });
  }

  /** The changes in MongoDB's next reply. After `UNAVAILABLE`, a new reader can go on from `position`. */
  async read(): Promise<Change[]> {
    const stream = this.#stream;
    const changes: Change[] = [];
    try {
      do {
        const event = await stream.tryNext();
        if (event) changes.push(new Change(event));
      } while (stream.bufferedCount());
    } catch (error) {
      throw this.#translate(error);
    }
    this.position = latest(this.position, (stream.resumeToken as { _data?: string } | null)?._data ?? '');
    return changes;
  }

  close(): Promise<void> {
    return withDeadline(this.#stream.close(), 0).catch(() => {});
  }

  #translate(error: unknown): unknown {
    if (!(error instanceof MongoError)) return error;
    if (error.code === HISTORY_LOST) return historyLost();
    const isPassing =
      CURSOR_GONE.has(Number(error.code)) || error.hasErrorLabel(MongoErrorLabel.ResumableChangeStreamError);
    return isPassing ? unavailable() : translateFailure(error, this.#limits);
  }
}

function pipelineOf({ namespaces, from, only }: ReaderOptions): Document[] {
  const sizes = Object.values(IMAGES).map((image) => ({ $ifNull: [{ $bsonSize: image }, 0] }));
  const bytes = { $add: [BYTES_AROUND_IMAGES, ...sizes] };
  // A reply cannot hold a change of more than 16 MB, and a stream that meets one never gets past it.
  const images = only ? { [only]: IMAGES[only] } : { $cond: [{ $gt: [bytes, BACKLOG_BYTES] }, '$$REMOVE', IMAGES] };
  const pool = namespaces.find(({ tenant }) => tenant !== undefined)?.db;
  const inPool = (then: unknown, otherwise: unknown): unknown =>
    pool
      ? { $cond: [{ $and: [{ $eq: ['$ns.db', pool] }, { $eq: ['$ns.coll', RECORDS] }] }, then, otherwise] }
      : otherwise;
  const name = inPool(POOLED_NAME, { $concat: ['$ns.db', '.', '$ns.coll'] });
  // MongoDB tests this on every entry of its log. `$indexOfArray` hashes a constant list, where `$in` would walk it.
  const place = { $indexOfArray: [{ $literal: namespaces.map(nameOf) }, name] };
  return [
    { $match: { $expr: { $gte: [place, 0] }, $or: IS_A_WRITE } },
    { $match: { '_id._data': only ? from : { $gt: from } } },
    { $project: { ns: { $arrayElemAt: [{ $literal: namespaces }, place] }, operationType: 1, bytes, images } },
  ];
}
