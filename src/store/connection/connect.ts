import { MongoClient, MongoServerError, MongoServerSelectionError } from 'mongodb';
import { messageOf, SetupError } from '../../base/errors.ts';
import { withDeadline } from './deadline.ts';

const MONGODB_6_WIRE_VERSION = 17;
const TRIES_AT_START = 5;
export const NEEDED_ROLES = 'the roles readWriteAnyDatabase and dbAdminAnyDatabase';
/** By MongoDB's codes for Unauthorized and AuthenticationFailed. */
const ADVICE = new Map<unknown, string>([
  [13, `MONGODB_URI must name a user with ${NEEDED_ROLES}.`],
  [18, 'it refused the user or password. Check those in MONGODB_URI, and its authSource.'],
]);

export function createClient(uri: string): MongoClient {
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
      readConcernLevel: 'majority',
      readPreference: 'primary',
      useBigInt64: true,
      // The default is `{}`, in which the driver finds `constructor`, and then leaves a list under that key undecoded.
      fieldsAsRaw: Object.create(null),
    });
  } catch (error) {
    throw new SetupError(`MONGODB_URI is not a connection string: ${messageOf(error).replaceAll(uri, '…')}.`);
  }
}

export async function checkServer(client: MongoClient): Promise<{ isSharded: boolean }> {
  const hello = await withDeadline(
    client.db('admin').command({ hello: 1 }),
    client.options.connectTimeoutMS || Infinity,
  );
  if (hello.maxWireVersion < MONGODB_6_WIRE_VERSION)
    throw new SetupError('This MongoDB is older than 6.0. Upgrade it.');
  const isSharded = hello.msg === 'isdbgrid';
  if (!hello.setName && !isSharded) {
    throw new SetupError(
      'This MongoDB is a standalone server, and tenantql needs a replica set. Start mongod with --replSet rs0, then run rs.initiate() once in mongosh.',
    );
  }
  return { isSharded };
}

/** A start can wait longer than a request for a server that is slow, or electing. One that refuses is reported at once. */
export async function reachServer(client: MongoClient, tries = TRIES_AT_START): Promise<void> {
  try {
    await client.connect();
  } catch (error) {
    const servers = error instanceof MongoServerSelectionError ? [...(error.reason?.servers.values() ?? [])] : [];
    if (tries > 1 && servers.some((server) => !server.error)) return reachServer(client, tries - 1);
    throw error;
  }
}

/** Says why the first commands failed, and what to do. */
export function cannotUse({ options }: MongoClient, error: unknown): SetupError {
  const advice = error instanceof MongoServerError ? ADVICE.get(error.code) : undefined;
  const cause = advice ?? `${messageOf(error)}. Check MONGODB_URI, and that it is running.`;
  return new SetupError(`Cannot use MongoDB at ${options.srvHost ?? options.hosts.join(', ')}: ${cause}`);
}
