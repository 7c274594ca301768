import { setTimeout as sleep } from 'node:timers/promises';
import { type Db, MongoClient, MongoServerError } from 'mongodb';
import { SetupError } from '../base/errors.ts';

export const REPLICA_SET = 'tenantql';

const TIMEOUT_MS = 120_000;

/** Makes the `mongod` at `host` the primary of a one-node replica set, whether its data is new or has been run before. */
export async function becomePrimary(host: string): Promise<void> {
  const client = new MongoClient(`mongodb://${host}`, { directConnection: true, serverSelectionTimeoutMS: 10_000 });
  try {
    const admin = client.db('admin');
    const deadline = Date.now() + TIMEOUT_MS;
    let obstacle = 'no election was held';
    while (!(await admin.command({ hello: 1 })).isWritablePrimary) {
      if (Date.now() > deadline) throw new Error(obstacle);
      await configure(client.db('local'), admin, host).catch((error: unknown) => {
        // A server that is still loading its configuration refuses a new one.
        if (!(error instanceof MongoServerError)) throw error;
        obstacle = error.message;
      });
      await sleep(25);
    }
  } catch (error) {
    throw new SetupError(`The local MongoDB did not become primary: ${(error as Error).message}`);
  } finally {
    await client.close();
  }
}

async function configure(local: Db, admin: Db, host: string): Promise<void> {
  const members = [{ _id: 0, host }];
  const stored = await local.collection('system.replset').findOne();
  if (!stored) {
    await admin.command({ replSetInitiate: { _id: REPLICA_SET, members } });
  } else if (stored.members[0].host !== host) {
    // On a new port the node is not in its own set, and only force can change a set that has no primary.
    await admin.command({ replSetReconfig: { ...stored, members }, force: true });
  }
}
