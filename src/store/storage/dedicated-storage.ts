import type { Collection, Db, DeleteOptions, Document } from 'mongodb';
import type { Namespace } from '../changes/change.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { writeNothing } from '../connection/majority.ts';
import type { PlacedQuery, Query } from '../connection/run-query.ts';
import { encodeId } from '../documents/codec.ts';
import { oneOf, sendLocks, sendWrites } from './send-writes.ts';
import type { DocumentWrite, Storage } from './storage.ts';

export const LOCKS = '_locks';

/** A database of the tenant's own, with a collection for each entity. */
export class DedicatedStorage implements Storage {
  readonly hasGates = false;
  readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  place({ collection, stages }: Query): PlacedQuery {
    return { db: this.db, collection, stages };
  }

  save(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<void> {
    return sendWrites(channel, this.collection(collection), writes, matching);
  }

  patch(channel: Channel, collection: string, filter: Document, update: Document): Promise<Document | null> {
    return channel.run((options) =>
      this.collection(collection).findOneAndUpdate(filter, update, { ...options, returnDocument: 'after' }),
    );
  }

  async delete(channel: Channel, collection: string, ids: readonly string[]): Promise<void> {
    await channel.run((options) => this.collection(collection).deleteMany(matching(ids), options));
  }

  lock(channel: Channel, names: readonly string[], epoch: number): Promise<void> {
    const filters = names.map((_id) => ({ _id }));
    return sendLocks(channel, this.collection(LOCKS), filters, epoch);
  }

  writeNothing(options: DeleteOptions): Promise<unknown> {
    return writeNothing(this.db, options);
  }

  namespaceOf(coll: string): Namespace {
    return { db: this.db.databaseName, coll };
  }

  vitalIndexes(): ReadonlySet<string> {
    return new Set();
  }

  collection(name: string): Collection<Stored> {
    return this.db.collection<Stored>(name);
  }
}

function matching(ids: readonly string[]): Document {
  return { _id: oneOf(ids.map(encodeId)) };
}
