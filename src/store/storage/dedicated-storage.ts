import type { Collection, Db, DeleteOptions, Document } from 'mongodb';
import type { Namespace } from '../changes/change.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { writeNothing } from '../connection/majority.ts';
import type { PlacedQuery, Query } from '../connection/run-query.ts';
import type { Lookup, PlacedLookup } from '../connection/shared-lookups.ts';
import { sendLocks, sendWrites } from './send-writes.ts';
import { matchingAt, type Site } from './site.ts';
import type { DirectStorage, DocumentWrite, Lock, Storage } from './storage.ts';

export const LOCKS = '_locks';

/** A database of the tenant's own, with a collection for each entity. */
export class DedicatedStorage implements Storage, DirectStorage {
  readonly hasGates = false;
  readonly direct: DirectStorage = this;
  readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  place({ collection, stages }: Query): PlacedQuery {
    return { db: this.db, collection, stages };
  }

  siteOf(collection: string): Site {
    return { name: `${this.db.databaseName}.${collection}`, db: this.db, collection, locks: LOCKS };
  }

  placeLookup({ collection, ids, match, keys }: Lookup): PlacedLookup {
    return { site: this.siteOf(collection), ids, match, keys };
  }

  async placeWrites(_: Channel, __: string, writes: readonly DocumentWrite[]): Promise<readonly DocumentWrite[]> {
    return writes;
  }

  placeLocks(names: readonly string[], epoch: number): Lock[] {
    return names.map((id) => ({ id, epoch }));
  }

  save(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<void> {
    return sendWrites(channel, this.siteOf(collection), writes);
  }

  patch(channel: Channel, collection: string, filter: Document, update: Document): Promise<Document | null> {
    return channel.run((options) =>
      this.collection(collection).findOneAndUpdate(filter, update, { ...options, returnDocument: 'after' }),
    );
  }

  async delete(channel: Channel, collection: string, ids: readonly string[]): Promise<void> {
    const filter = matchingAt(this.siteOf(collection), ids);
    await channel.run((options) => this.collection(collection).deleteMany(filter, options));
  }

  lock(channel: Channel, names: readonly string[], epoch: number): Promise<void> {
    return sendLocks(channel, this.siteOf(LOCKS), this.placeLocks(names, epoch));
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
