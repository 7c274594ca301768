import { setTimeout as sleep } from 'node:timers/promises';
import type { Document } from 'mongodb';
import { Semaphore } from '../../base/semaphore.ts';
import { withDeadline } from '../connection/deadline.ts';
import { translateFailure, unavailable } from '../connection/failures.ts';
import { RECORDS, TENANT } from '../pool/pool.ts';
import { LOCKS } from '../storage/dedicated-storage.ts';
import { BACKLOG_BYTES, type Change, type Images, type Namespace, ownerOf } from './change.ts';
import { ChangeReader, type Database, type ReaderOptions } from './change-reader.ts';
import { endOf, latest, type Position, timeOf } from './position.ts';

const STREAMS_AT_ONCE = 8;
const WAIT_MS = 2;
const LONGEST_PAUSE_MS = 100;
const NOW_TIMEOUT_MS = 3_000;

/** Some changes that follow one another. */
export interface Page {
  readonly changes: readonly Change[];
  /** There is no other change up to here. */
  readonly end: Position;
  /** It reaches the moment at which it was read. */
  readonly isLast: boolean;
}

type PageOptions = Pick<ReaderOptions, 'from' | 'only'> & { readonly namespace: Namespace };

/** Reads past changes a page at a time, on a few short-lived streams of which a tenant has one at most. */
export class History {
  readonly #database: Database;
  readonly #streams = new Semaphore(STREAMS_AT_ONCE);
  readonly #turns = new Map<string, Semaphore>();

  constructor(database: Database) {
    this.#database = database;
  }

  /**
   * A position such that any later read of this tenant sees every write up to it. It is the majority's, since the
   * primary's own latest time may have passed a write that is still to commit.
   */
  async now({ db, tenant }: Namespace): Promise<Position> {
    const { client, limits } = this.#database;
    // On a sharded cluster, the time is that of the shard which answers.
    const [collection, filter] = tenant === undefined ? [LOCKS, {}] : [RECORDS, { [TENANT]: tenant, _id: '' }];
    try {
      const read = client.withSession(async (session) => {
        await client
          .db(db)
          .collection<{ _id: string }>(collection)
          .findOne(filter, { session, maxTimeMS: NOW_TIMEOUT_MS });
        if (!session.operationTime) throw new Error('MongoDB did not tell its time.');
        return endOf(session.operationTime);
      });
      return await withDeadline(read, NOW_TIMEOUT_MS);
    } catch (error) {
      // So small a read runs out of time only when the database is away.
      throw translateFailure(error, limits) === error ? error : unavailable();
    }
  }

  /** It is cut short once `isWanted` answers false. */
  page(namespace: Namespace, from: Position, isWanted: () => boolean): Promise<Page> {
    return this.#read({ namespace, from }, isWanted);
  }

  /** A change's images. Those that were too large to come with it are read once, one at a time. */
  async images(change: Change): Promise<Images<Document>> {
    const { namespace, position: from, kind } = change;
    const read = async (only: 'before' | 'after'): Promise<Images<Document> | undefined> =>
      (await this.#read({ namespace, from, only }, () => true)).changes[0]?.images;
    change.images ??= Promise.all([kind !== 'CREATED' && read('before'), kind !== 'DELETED' && read('after')]).then(
      ([before, after]) => ({ ...before, ...after }),
      (error: unknown) => {
        change.images = undefined;
        throw error;
      },
    );
    return change.images;
  }

  async #read(options: PageOptions, isWanted: () => boolean): Promise<Page> {
    const owner = ownerOf(options.namespace);
    const turns = this.#turns.get(owner) ?? new Semaphore(1);
    this.#turns.set(owner, turns);
    try {
      return await turns.run(() => this.#streams.run(() => this.#readNow(options, isWanted)));
    } finally {
      if (turns.isIdle) this.#turns.delete(owner);
    }
  }

  async #readNow({ namespace, from, only }: PageOptions, isWanted: () => boolean): Promise<Page> {
    const changes: Change[] = [];
    if (!isWanted()) return { changes, end: from, isLast: false };
    const now = await this.now(namespace);
    const reader = new ChangeReader(this.#database, { namespaces: [namespace], from, only, waitMs: WAIT_MS });
    try {
      for (let room = only ? 0 : BACKLOG_BYTES, stalls = 0; isWanted(); ) {
        const before = reader.position;
        const read = await reader.read();
        for (const change of read) {
          changes.push(change);
          room -= change.bytes;
          if (room < 0) return { changes, end: change.position, isLast: false };
        }
        const isThrough = read.length ? reader.position >= now : timeOf(reader.position).gte(timeOf(now));
        if (isThrough) return { changes, end: latest(reader.position, now), isLast: true };
        // A sharded cluster's stream stands still for seconds, until its idle shards have told their time.
        if (reader.position !== before) stalls = 0;
        else if (stalls++) await sleep(Math.min(2 ** stalls, LONGEST_PAUSE_MS));
      }
      return { changes, end: reader.position, isLast: false };
    } finally {
      await reader.close();
    }
  }
}
