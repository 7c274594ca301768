import type { MongoClient } from 'mongodb';
import { SetupError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { Memory } from '../base/memory.ts';
import { Semaphore } from '../base/semaphore.ts';
import { Catalog } from './catalog/catalog.ts';
import type { CatalogConnection } from './catalog/commands.ts';
import { ChangeCursors } from './changes/change-cursors.ts';
import { History } from './changes/history.ts';
import { LiveStream } from './changes/live-stream.ts';
import { type ChangeSources, TenantChanges } from './changes/tenant-changes.ts';
import { Channel } from './connection/channel.ts';
import { cannotUse, checkServer, createClient, reachServer } from './connection/connect.ts';
import { withDeadline } from './connection/deadline.ts';
import { Majority } from './connection/majority.ts';
import { SharedLookups } from './connection/shared-lookups.ts';
import { Homes } from './homes.ts';
import { Snapshot } from './snapshot.ts';
import type { Storage } from './storage/storage.ts';
import { COMMANDS_AT_ONCE, type SharedWork, TenantDatabase } from './tenant-database.ts';
import { SharedWrites } from './write/shared-writes.ts';

/** The connection to MongoDB. */
export class Cluster {
  readonly catalog: Catalog;
  readonly homes: Homes;
  readonly memory: Memory;
  readonly #client: MongoClient;
  readonly #connection: CatalogConnection;
  readonly #changes: ChangeSources;
  readonly #shared: SharedWork;

  private constructor(connection: CatalogConnection, catalog: Catalog, cursors: ChangeCursors, isSharded: boolean) {
    const { client, limits } = connection;
    this.#client = client;
    this.#connection = connection;
    this.catalog = catalog;
    this.memory = new Memory(limits);
    this.homes = new Homes(connection, catalog, this.memory, isSharded);
    const turns = new Semaphore(COMMANDS_AT_ONCE);
    this.#shared = {
      lookups: new SharedLookups(setImmediate, (query, only) =>
        new Channel(connection, { turns: only?.turns ?? turns }).readShared(query),
      ),
      writes: new SharedWrites(connection),
    };
    this.#changes = {
      catalog,
      cursors,
      live: new LiveStream({ client, limits }),
      history: new History({ client, limits }),
    };
  }

  static async connect(uri: string, prefix: string, limits: Limits): Promise<Cluster> {
    if (!/^[\w-]{1,50}$/.test(prefix)) {
      throw new SetupError(`TENANTQL_DB_PREFIX must be up to 50 letters, digits, "_" or "-". It is "${prefix}".`);
    }
    const client = createClient(uri);
    const db = client.db(prefix, { ignoreUndefined: true });
    const majority = new Majority(db, limits);
    const connection = { client, db, limits, majority };
    try {
      await reachServer(client);
      const { isSharded } = await checkServer(client);
      const catalog = new Catalog(connection);
      await majority.outwait(catalog.prepare());
      return new Cluster(connection, catalog, await majority.outwait(ChangeCursors.load(db)), isSharded);
    } catch (error) {
      await briefly(client.close());
      throw error instanceof SetupError ? error : cannotUse(client, error);
    }
  }

  /** It suits every epoch in which the tenant is where `storage` has it. */
  tenant(id: string, storage: Storage): TenantDatabase {
    const connection = { memory: this.memory.of(id), ...this.#connection };
    // To keep `storage` would keep the model of this epoch.
    const changes = new TenantChanges(this.#changes, id, storage.namespaceOf(''));
    return new TenantDatabase(id, connection, this.#shared, changes);
  }

  /** It must be ended. */
  snapshot(id: string, signal: AbortSignal): Snapshot {
    return new Snapshot({ ...this.#connection, memory: this.memory.of(id) }, id, signal);
  }

  /** Whether a primary answers now. */
  isReachable(): Promise<boolean> {
    return briefly(this.#client.db('admin').command({ ping: 1 }));
  }

  /** Every follower of changes must have been stopped. */
  async close(): Promise<void> {
    await briefly(this.#changes.live.closed);
    await briefly(this.#client.close());
  }
}

/** Whether `work` succeeded at once, as it does unless MongoDB is away. */
function briefly(work: Promise<unknown>): Promise<boolean> {
  return withDeadline(work, 0).then(
    () => true,
    () => false,
  );
}
