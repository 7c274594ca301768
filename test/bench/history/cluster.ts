import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { MongoClient } from 'mongodb';
import { startReplicaSet } from '../../support/replica-set.ts';
import { ADMIN_KEY, defer, ROOT, scratchFolder, startProgram } from '../harness.ts';
import { now } from './client.ts';

/** Short, so that a fault of a few seconds outlasts it. */
export const DB_TIME_MS = 2_000;
export const ELECTION_TIMEOUT_MS = 2_000;

// A killed replica's open transactions hold their records until MongoDB ends them. Its default is a minute.
const MONGOD_PARAMETERS = { transactionLifetimeLimitSeconds: 4 };

/** Builds a checkout outside it, and gives its command. */
function build(checkout) {
  const dir = scratchFolder();
  copyFileSync(join(checkout, 'package.json'), join(dir, 'package.json'));
  symlinkSync(join(checkout, 'node_modules'), join(dir, 'node_modules'));
  execFileSync('npx', ['tsc', '--noCheck', '--declaration', 'false', '--outDir', join(dir, 'dist')], { cwd: checkout });
  return join(dir, 'dist/cli/main.js');
}

/** Three MongoDB nodes, and two replicas of the tenantql in `checkout`. A restarted replica takes its old place. */
export async function startCluster(storage, checkout = ROOT) {
  const args = [build(resolve(checkout)), 'serve', '--host', '127.0.0.1', '--port', '0', '--schema', scratchFolder()];
  const mongo = await startReplicaSet({ electionTimeoutMs: ELECTION_TIMEOUT_MS, parameters: MONGOD_PARAMETERS });
  defer(() => mongo.stop());
  console.log(`MongoDB ${(await mongo.nodes[0].command({ buildInfo: 1 })).version}\n`);

  const env = {
    MONGODB_URI: mongo.uri,
    TENANTQL_ADMIN_KEY: ADMIN_KEY,
    TENANTQL_STORAGE: storage,
    TENANTQL_LIMIT_DB_TIME: `${DB_TIME_MS / 1000}`,
  };
  const serverErrors = [];
  const startReplica = async () => {
    const replica = await startProgram(args, { env });
    createInterface(replica.child.stdout).on('line', (line) => {
      if (line.startsWith('{"level":50')) serverErrors.push({ at: now(), ...JSON.parse(line) });
    });
    return replica;
  };
  const replicas = await Promise.all([startReplica(), startReplica()]);

  /** Undoes every fault. */
  const heal = async () => {
    await mongo.heal();
    for (const [index, { child }] of replicas.entries()) {
      if (child.killed) replicas[index] = await startReplica();
      else if (child.exitCode !== null || child.signalCode) throw new Error(`Replica ${index} died by itself.`);
    }
  };
  return { mongo, replicas, serverErrors, heal, countRollbacks: rollbackCounter(mongo) };
}

/** How many of the committed transactions wrote for more than one pooled tenant, as their gates show. */
export async function countShared({ mongo }) {
  const client = new MongoClient(mongo.uri);
  const entries = client
    .db('local')
    .collection('oplog.rs')
    .find({ 'o.applyOps.ns': /\.locks$/ });
  const tenantsOf = ({ o }) => new Set(o.applyOps.map((op) => Number.parseInt((op.o2 ?? op.o)._id, 10))).size;
  const counts = await entries
    .map(tenantsOf)
    .toArray()
    .finally(() => client.close());
  return counts.filter((count) => count > 1).length;
}

/** Gives a function that says how many rollbacks the nodes have logged since its last call. */
function rollbackCounter({ nodes }) {
  const seen = new Set();
  return () => {
    const before = seen.size;
    for (const { logPath } of nodes)
      for (const line of readFileSync(logPath, 'utf8').match(/^.*"Rollback complete"/gm) ?? []) seen.add(line);
    return seen.size - before;
  };
}
