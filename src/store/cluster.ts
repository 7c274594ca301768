import { MongoClient } from 'mongodb';
import { badInput, messageOf, SetupError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { Catalog } from './catalog.ts';
import { TenantDatabase } from './tenant-database.ts';

const MONGODB_6_WIRE_VERSION = 17;
const LONGEST_DATABASE_NAME = 63;

/** The connection to MongoDB. Only this class knows which database holds what. */
export class Cluster {
  readonly catalog: Catalog;
  readonly #client: MongoClient;
  readonly #prefix: string;
  readonly #limits: Limits;

  private constructor(client: MongoClient, prefix: string, limits: Limits) {
    this.#client = client;
    this.#prefix = prefix;
    this.#limits = limits;
    this.catalog = new Catalog(client.db(prefix, { ignoreUndefined: true }), limits);
  }

  static async connect(uri: string, prefix: string, limits: Limits): Promise<Cluster> {
    if (!/^[\w-]{1,50}$/.test(prefix)) {
      throw new SetupError(`TENANTQL_DB_PREFIX must be up to 50 letters, digits, "_" or "-". It is "${prefix}".`);
    }
    const client = createClient(uri);
    try {
      await checkServer(client);
      const cluster = new Cluster(client, prefix, limits);
      await cluster.catalog.prepare();
      return cluster;
    } catch (error) {
      await client.close();
      if (error instanceof SetupError) throw error;
      const hosts = client.options.srvHost ?? client.options.hosts.join(', ');
      throw new SetupError(
        `Cannot use MongoDB at ${hosts}: ${messageOf(error)}. Check MONGODB_URI, and that it is running.`,
      );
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
    return new TenantDatabase(this.#client.db(name), this.#limits);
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

  close(): Promise<void> {
    return this.#client.close();
  }
}

function createClient(uri: string): MongoClient {
  // The connection string may tune these. The driver's own would keep a request waiting for 30 s.
  const tunable = {
    appName: 'tenantql',
    serverSelectionTimeoutMS: 2_000,
    connectTimeoutMS: 5_000,
    heartbeatFrequencyMS: 2_000,
    maxPoolSize: 200,
  };
  const unset = Object.entries(tunable).filter(([name]) => !new RegExp(`[?&]${name}=`, 'i').test(uri));
  try {
    return new MongoClient(uri, {
      ...Object.fromEntries(unset),
      writeConcern: { w: 'majority' },
      readPreference: 'primary',
      useBigInt64: true,
    });
  } catch (error) {
    throw new SetupError(`MONGODB_URI is not a connection string: ${messageOf(error).replaceAll(uri, '…')}.`);
  }
}

async function checkServer(client: MongoClient): Promise<void> {
  const hello = await client.db('admin').command({ hello: 1 });
  if (hello.maxWireVersion < MONGODB_6_WIRE_VERSION)
    throw new SetupError('This MongoDB is older than 6.0. Upgrade it.');
  if (!hello.setName && hello.msg !== 'isdbgrid') {
    throw new SetupError(
      'This MongoDB is a standalone server, and tenantql needs a replica set. Start mongod with --replSet rs0, then run rs.initiate() once in mongosh.',
    );
  }
}
