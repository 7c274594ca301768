import { type ClientSession, type Db, type Document, MongoServerError } from 'mongodb';
import { ApiError } from '../base/errors.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { Table } from '../plan/layout.ts';
import type { WholeRecord } from '../plan/whole-record.ts';
import type { KeyEntry, TenantEntry, VersionEntry } from './catalog/entries.ts';
import { Channel, type Connection } from './connection/channel.ts';
import type { Placement } from './connection/run-query.ts';
import { decodeWhole } from './documents/whole-document.ts';
import { stagesAfter } from './maintenance/maintenance.ts';

const BATCH = 1_000;
const SNAPSHOT_TOO_OLD = 239;
const SNAPSHOT_UNAVAILABLE = 246;

/** Is given one batch, whose memory is counted until it answers. */
type Take<T> = (batch: Iterable<T>) => Promise<void>;

/** One tenant as it was at the moment of the first read. It holds no lock, so writes go on. */
export class Snapshot {
  readonly #connection: Connection;
  readonly #catalog: Placement;
  readonly #tenant: string;
  readonly #signal: AbortSignal;
  readonly #session: ClientSession;

  constructor(connection: Connection & { readonly db: Db }, tenant: string, signal: AbortSignal) {
    this.#connection = connection;
    this.#catalog = { place: (query) => ({ ...query, db: connection.db }) };
    this.#tenant = tenant;
    this.#signal = signal;
    this.#session = connection.client.startSession({ snapshot: true });
  }

  entry(): Promise<TenantEntry | undefined> {
    const stages = [{ $match: { _id: this.#tenant } }];
    return this.#read(this.#catalog, 'tenants', stages, async ([entry]) => entry as TenantEntry | undefined);
  }

  /** Newest first. */
  versionsBefore(version: number, take: Take<VersionEntry>): Promise<void> {
    const after = (last: VersionEntry | undefined): Document[] => [
      { $match: { tenant: this.#tenant, version: { $lt: last?.version ?? version } } },
      { $sort: { version: -1 } },
      { $limit: BATCH },
    ];
    return this.#walk(this.#catalog, 'versions', after, take);
  }

  keys(since: number, take: Take<KeyEntry>): Promise<void> {
    const after = (last: KeyEntry | undefined): Document[] => [
      { $match: { tenant: this.#tenant, since, _id: { $gt: last?._id ?? '' } } },
      { $sort: { _id: 1 } },
      { $limit: BATCH },
    ];
    return this.#walk(this.#catalog, 'keys', after, take);
  }

  externalId(): Promise<string | undefined> {
    const stages = [{ $match: { _id: this.#tenant } }];
    return this.#read(this.#catalog, 'externalIds', stages, async ([entry]) => entry?.externalId);
  }

  /** In id order. Each is decoded only as it is taken. */
  records(from: Placement, table: Table, take: Take<WholeRecord>): Promise<void> {
    function* decoded(documents: Iterable<Document>): Generator<WholeRecord> {
      for (const document of documents) yield decodeWhole(table, document);
    }
    const after = (last: Document | undefined): Document[] => stagesAfter(table, last && String(last._id), BATCH);
    return this.#walk(from, table.key, after, (documents) => take(decoded(documents)));
  }

  end(): Promise<void> {
    return this.#session.endSession();
  }

  async #walk<T>(
    from: Placement,
    collection: string,
    after: (last: T | undefined) => Document[],
    take: Take<T>,
  ): Promise<void> {
    for (let stages: Document[] | undefined = after(undefined); stages; ) {
      stages = await this.#read(from, collection, stages, async (documents): Promise<Document[] | undefined> => {
        await take(documents as T[]);
        return documents.length ? after(documents.at(-1) as T) : undefined;
      });
    }
  }

  /** As much as one reply holds. */
  #read<T>(
    placement: Placement,
    collection: string,
    stages: Document[],
    work: (documents: Document[]) => Promise<T>,
  ): Promise<T> {
    const signal = this.#signal;
    return this.#connection.memory.reserve({ signal, isPatient: true }, async (memory) => {
      const options = { placement, turns: new Semaphore(1), snapshot: this.#session, signal, memory };
      const { documents } = await new Channel(this.#connection, options)
        .readPart(collection, stages, { batchSize: BATCH + 1, mostBytes: 0 })
        .catch((error: unknown) => Promise.reject(explain(error)));
      return work(documents);
    });
  }
}

function explain(error: unknown): unknown {
  const code = error instanceof MongoServerError ? error.code : undefined;
  if (code === SNAPSHOT_UNAVAILABLE)
    return new ApiError('UNAVAILABLE', 'MongoDB altered a collection while the tenant was being read. Try again.');
  if (code !== SNAPSHOT_TOO_OLD) return error;
  return new ApiError(
    'LIMIT_EXCEEDED',
    "Reading the tenant took longer than MongoDB keeps a snapshot. Raise MongoDB's minSnapshotHistoryWindowInSeconds.",
  );
}
