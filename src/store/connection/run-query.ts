import { type AbstractCursor, type ClientSession, type Db, type Document, MongoSystemError } from 'mongodb';
import { giveWay } from '../../base/time-slice.ts';
import { isPassing } from './failures.ts';

/** A pipeline on a collection, or with none, on the database. */
export interface Query {
  readonly collection: string | undefined;
  readonly stages: Document[];
}

export interface PlacedQuery extends Query {
  readonly db: Db;
}

/** Turns a query on a tenant's collections into one on those of MongoDB. */
export interface Placement {
  place(query: Query): PlacedQuery;
}

export interface QueryOptions {
  readonly maxTimeMS?: number;
  readonly session?: ClientSession;
  readonly signal?: AbortSignal;
  readonly readConcern?: 'snapshot';
}

export interface Reply {
  readonly documents: Uint8Array[];
  /** No document was left for a later reply. */
  readonly isWhole: boolean;
}

/** Is given each batch as raw documents, which tell their size for nothing. False asks for no more. */
export type Take = (batch: Uint8Array[]) => boolean;

// The default batch of 101 would cost most pages a second round trip.
const WHOLE = 100_000;
const DOCUMENTS_IN_A_STEP = 50;
const AS_FIND: Readonly<Record<string, string>> = {
  $match: 'filter',
  $sort: 'sort',
  $skip: 'skip',
  $limit: 'limit',
  $project: 'projection',
};
const FIND_STAGES = Object.keys(AS_FIND);

/** MongoDB plans a `find` faster than the pipeline that means the same. */
function asFind({ collection, stages }: Query): Document | undefined {
  const find: Document = {};
  let last = -1;
  for (const stage of stages) {
    const [name = ''] = Object.keys(stage);
    if (FIND_STAGES.indexOf(name) <= last) return undefined;
    last = FIND_STAGES.indexOf(name);
    find[AS_FIND[name] ?? ''] = stage[name];
  }
  return collection === undefined ? undefined : find;
}

export async function runInBatches(
  query: PlacedQuery,
  batchSize: number,
  given: QueryOptions,
  take: Take,
): Promise<void> {
  const { db } = query;
  const options = { ...given, batchSize, raw: true };
  const collection = query.collection === undefined ? undefined : db.collection(query.collection);
  const { filter, ...page } = asFind(query) ?? {};
  const cursor =
    collection && filter
      ? collection.find(filter, { ...options, ...page })
      : (collection ?? db).aggregate(query.stages, options);
  try {
    while ((await cursor.hasNext()) && take(await readReply(cursor)));
  } finally {
    await cursor.close();
  }
}

/** The driver finds every key of a document as it hands that over, even raw. */
async function readReply(cursor: AbstractCursor): Promise<Uint8Array[]> {
  const documents: Uint8Array[] = [];
  while (cursor.bufferedCount()) {
    documents.push(...cursor.readBufferedDocuments(DOCUMENTS_IN_A_STEP));
    const pause = giveWay();
    if (pause) await pause;
  }
  return documents;
}

/** Reads all of a query's documents. Where one reply was not enough, the driver's cursor does the read again. */
export async function runWhole(query: PlacedQuery, options: QueryOptions, take: Take): Promise<void> {
  const reply = await runOnce(query, options);
  if (reply?.isWhole) take(reply.documents);
  else await runInBatches(query, WHOLE, options, take);
}

/**
 * A bare command costs half of what the driver's cursor does, but it is not retried, and holds one reply of 16 MB at
 * most. Gives nothing after a failure that is worth another try.
 */
export async function runOnce(query: PlacedQuery, options: QueryOptions): Promise<Reply | undefined> {
  const { db, collection, stages } = query;
  const { session, signal, maxTimeMS } = options;
  const find = asFind(query);
  const command: Document = find
    ? { find: collection, ...find, batchSize: WHOLE }
    : { aggregate: collection ?? 1, pipeline: stages, cursor: { batchSize: WHOLE } };
  if (maxTimeMS) command.maxTimeMS = maxTimeMS;
  if (!session && db.readConcern) command.readConcern = db.readConcern;
  const reply = await db
    .command(command, { session, signal, useBigInt64: true, fieldsAsRaw: { firstBatch: true } })
    .catch((error: unknown) => {
      // A transaction is retried whole, and where no server could be found, looking again would only double the wait.
      if (session || error instanceof MongoSystemError || !isPassing(error)) throw error;
    });
  if (!reply) return undefined;
  const { id, firstBatch } = reply.cursor;
  if (id) await db.command({ killCursors: collection ?? '$cmd.aggregate', cursors: [id] }, { session });
  return { documents: firstBatch, isWhole: !id };
}
