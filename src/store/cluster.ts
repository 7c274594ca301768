import type { MongoClient } from 'mongodb';
import { badInput, SetupError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { Catalog } from './catalog/catalog.ts';
import { ChangeCursors } from './changes/change-cursors.ts';
import { History } from './changes/history.ts';
import { LiveStream } from './changes/live-stream.ts';
import { type ChangeSources, TenantChanges } from './changes/tenant-changes.ts';
import { cannotUse, checkServer, createClient, reachServer } from './connection/connect.ts';
import { TenantDatabase } from './tenant-database.ts';

const LONGEST_DATABASE_NAME = 63;

/** The connection to MongoDB. Only this class knows which database holds what. */
export class Cluster {
  readonly catalog: Catalog;
  readonly #client: MongoClient;
  readonly #prefix: string;
  readonly #limits: Limits;
  readonly #changes: ChangeSources;

  private constructor(client: MongoClient, prefix: string, limits: Limits, catalog: Catalog, cursors: ChangeCursors) {
    this.#client = client;
    this.#prefix = prefix;
    this.#limits = limits;
    this.catalog = catalog;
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
    try {
      await reachServer(client);
      await checkServer(client);
      const db = client.db(prefix, { ignoreUndefined: true });
      const catalog = new Catalog(db, limits);
      await catalog.prepare();
      return new Cluster(client, prefix, limits, catalog, await ChangeCursors.load(db));
    } catch (error) {
      await client.close();
      throw error instanceof SetupError ? error : cannotUse(client, error);
    }
  }

  tenant(id: string): TenantDatabase {
    const name = `${this.#prefix}_${id}`;
    if (name.length > LONGEST_DATABASE_NAME) {
      throw badInput(
        ['tenant'],
        'maxLength',
        `with TENANTQL_DB_PREFIX, the id makes a database name longer than ${LONGEST_DATABASE_NAME}.`,
      );
    }
    return new TenantDatabase(this.#client.db(name), this.#limits, new TenantChanges(this.#changes, id, name));
  }

  /** Whether a primary answers now. */
  async isReachable(): Promise<boolean> {
    return this.#client
      .db('admin')
      .command({ ping: 1 }, { timeoutMS: 1_000 })
      .then(
        () => true,
        () => false,
      );
  }

  /** Every follower of changes must have been stopped. */
  async close(): Promise<void> {
    await this.#changes.live.closed;
    await this.#client.close();
  }
}
