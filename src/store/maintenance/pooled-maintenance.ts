import { isDeepStrictEqual } from 'node:util';
import type { Document } from 'mongodb';
import { inChunks } from '../../base/chunks.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import { EMPTY_LAYOUT, type Shape, type Table } from '../../plan/layout.ts';
import type { Channel } from '../connection/channel.ts';
import { DuplicateKey } from '../connection/failures.ts';
import type { Placement } from '../connection/run-query.ts';
import { encodeId } from '../documents/codec.ts';
import { EPOCH } from '../documents/document.ts';
import { sizeOf } from '../documents/size.ts';
import { withEntries } from '../pool/index-entries.ts';
import { COLLECTION, FLOOR, ID, RECORDS, SLOTS, TENANT, UNIQUE } from '../pool/pool.ts';
import { tablesWithMoreIndexes } from '../pool/pool-indexes.ts';
import type { PooledStorage } from '../pool/pooled-storage.ts';
import { renameIdInMatch } from '../pool/rename-id.ts';
import { sendWrites } from '../storage/send-writes.ts';
import { GATES } from '../write/locks.ts';
import { type Backfill, Maintenance, type Pass, SMALL_BATCH, type Step, stagesAfter } from './maintenance.ts';

const DELETES_AT_ONCE = 1_000;
const BYTES_OF_A_BATCH = 8 * 1024 * 1024;

/**
 * Nothing here alters a collection or an index, since all tenants share them. An index is entries in the tenant's
 * documents, and the fence is its gates, which each step passes in a transaction.
 */
export class PooledMaintenance extends Maintenance<PooledStorage> {
  /** It waits for this tenant's open transactions alone. */
  async fence(): Promise<void> {
    const { pool } = this.storage;
    const update = { $max: { [EPOCH]: this.epoch, [FLOOR]: this.epoch } };
    const writes = GATES.map((gate) => ({ updateOne: { filter: this.storage.lockNamed(gate), update, upsert: true } }));
    await this.run(() => pool.prepare());
    // A gate is also made by the first write that passes it, which may come just now.
    const fence = (): Promise<unknown> =>
      this.run(() => pool.locks.bulkWrite(writes)).catch((error: unknown) =>
        error instanceof DuplicateKey ? fence() : Promise.reject(error),
      );
    await fence();
  }

  footprintOf(): number {
    return 0;
  }

  async admitNewTables(): Promise<boolean> {
    await this.run(() => this.storage.pool.prepare());
    return true;
  }

  /** The gates outlive a table, so no stalled write can have left anything in one. */
  async clear(): Promise<void> {}

  buildIndexes(shape: Shape, besides: Shape): Pass[] {
    return tablesWithMoreIndexes(shape, besides)
      .filter((table) => isIn(besides, table))
      .map((table) => this.#reindex(table));
  }

  isDropSeen(from: Shape, kept: Shape): boolean {
    return tablesWithMoreIndexes(from, kept).length > 0;
  }

  dropUnused(from: Shape, kept: Shape): Pass[] {
    const thinned = tablesWithMoreIndexes(from, kept).filter((table) => isIn(kept, table));
    const gone = from.layout.tables.filter((table) => !isIn(kept, table));
    return [...thinned.map((table) => this.#reindex(table)), ...gone.map((table) => this.#deleteRecords(table))];
  }

  /** Its number has never been used. */
  async isEmpty(): Promise<boolean> {
    return true;
  }

  /** The gates stay, to stop a write that has stalled. */
  async drop(): Promise<void> {
    const { pool, number } = this.storage;
    const options = { projection: { _id: 1 }, limit: DELETES_AT_ONCE };
    for (;;) {
      const found = await this.run(() =>
        pool.records.find({ [TENANT]: number, [COLLECTION]: { $gte: '' } }, options).toArray(),
      );
      if (!found.length) break;
      await this.run(() => pool.records.deleteMany({ [TENANT]: number, _id: { $in: found.map(({ _id }) => _id) } }));
    }
    const $nin = GATES.map((gate) => this.storage.lockNamed(gate)._id);
    await this.run(() =>
      pool.locks.deleteMany({ [TENANT]: number, _id: { $gt: `${number}.`, $lt: `${number}/`, $nin } }),
    );
  }

  async estimateCount(table: Table): Promise<number> {
    const [result] = await this.read(table, [{ $count: 'count' }]);
    return Number(result?.count ?? 0);
  }

  protected async storeBackfills({ key }: Table, backfills: readonly Backfill[]): Promise<void> {
    for (const some of inChunks(backfills, SMALL_BATCH)) {
      const writes = some.map(({ id, ifEpoch, update }) => ({
        updateOne: { filter: { ...this.storage.matching(key, [id]), [EPOCH]: ifEpoch }, update },
      }));
      await this.#write((channel) => channel.run((options) => this.storage.pool.records.bulkWrite(writes, options)));
    }
  }

  protected async update(table: Table, ids: readonly string[], filter: Document, stages: Document[]): Promise<void> {
    for (const some of await this.#batchesOf(table, ids)) {
      const matching = { ...this.storage.matching(table.key, some), ...filter };
      await this.#write((channel) =>
        channel.run((options) => this.storage.pool.records.updateMany(matching, stages, options)),
      );
    }
  }

  #reindex(table: Table): Pass {
    const step = (last: string | undefined): Promise<Step> =>
      this.#write((channel) => this.#reindexBatch(channel, table, last));
    return { name: `${table.key} indexes`, step };
  }

  /** Gives each document the entries that a write would give it now. One that has them already is left alone. */
  async #reindexBatch(channel: Channel, table: Table, last: string | undefined): Promise<Step> {
    const { key } = table;
    const { storage } = this;
    const part = { batchSize: SMALL_BATCH + 1, mostBytes: 0, from: asStored(storage, key) };
    const { documents } = await channel.readPart(key, stagesAfter(table, last, SMALL_BATCH), part);
    const writes = await mapInSlices(documents, ({ [SLOTS]: slots, [UNIQUE]: unique, [ID]: _id, ...values }) => {
      const document = { ...values, _id };
      const { entries, bytes } = storage.entriesOf(key, document, sizeOf(document));
      const isRight = isDeepStrictEqual([entries[SLOTS], entries[UNIQUE]], [slots, unique]);
      return isRight ? [] : [{ id: storage.placeId(key, String(_id)), update: withEntries({}, entries), bytes }];
    });
    await sendWrites(channel, storage.siteOf(), writes.flat());
    return { last: documents.map((document) => String(document[ID])).at(-1), count: 0 };
  }

  #deleteRecords(table: Table): Pass {
    const step = async (last: string | undefined): Promise<Step> => {
      const ids = await this.idsAfter(table, last, SMALL_BATCH);
      for (const some of await this.#batchesOf(table, ids))
        await this.#write((channel) => this.storage.delete(channel, table.key, some));
      return { last: ids.at(-1), count: 0 };
    };
    return { name: `${table.key} records`, step };
  }

  /** A transaction must fit in MongoDB's cache, with each document as it was and as it becomes. */
  async #batchesOf(table: Table, ids: readonly string[]): Promise<string[][]> {
    const sizes = [{ $match: { _id: { $in: ids.map(encodeId) } } }, { $project: { bytes: { $bsonSize: '$$ROOT' } } }];
    const batches: string[][] = [];
    let room = 0;
    for (const { _id, bytes } of await this.read(table, sizes)) {
      if (bytes > room || batches.at(-1)?.length === SMALL_BATCH) {
        batches.push([]);
        room = BYTES_OF_A_BATCH;
      }
      room -= bytes;
      batches.at(-1)?.push(String(_id));
    }
    return batches;
  }

  #write<T>(work: (channel: Channel) => Promise<T>): Promise<T> {
    return this.transact(EMPTY_LAYOUT, (_, channel) => work(channel));
  }
}

/** For `stagesAfter`. It gives the documents with the keys that the pool adds, which other reads leave out. */
function asStored({ pool, number }: PooledStorage, collection: string): Placement {
  return {
    place: ({ stages: [{ $match } = {}, { $sort } = {}, ...later] }) => ({
      db: pool.db,
      collection: RECORDS,
      stages: [
        { $match: { [TENANT]: number, [COLLECTION]: collection, ...renameIdInMatch($match) } },
        { $sort: renameIdInMatch($sort) },
        ...later,
      ],
    }),
  };
}

function isIn({ layout }: Shape, table: Table): boolean {
  return layout.tables.some(({ key }) => key === table.key);
}
