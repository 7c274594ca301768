// Two shards and a config server, each of one node, and a `mongos`, on loopback.
import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { MongoClient } from 'mongodb';
import { findMongod } from '../../src/mongod/find-mongod.ts';
import { runMongod } from '../../src/mongod/run-mongod.ts';
import { freePorts, until } from './replica-set.ts';

const COMMON = ['--bind_ip', '127.0.0.1', '--nounixsocket'];
const MONGOD = [
  ...COMMON,
  '--wiredTigerCacheSizeGB',
  '0.25',
  '--oplogSize',
  '128',
  '--setParameter',
  'periodicNoopIntervalSecs=1',
];

/** Nothing if this build of MongoDB has no `mongos`. conda-forge's has. */
export async function findMongos() {
  const path = join(dirname((await findMongod({ notify: console.error })).path), 'mongos');
  return existsSync(path) ? path : undefined;
}

async function command(port, document) {
  const client = new MongoClient(`mongodb://127.0.0.1:${port}`, { directConnection: true });
  try {
    return await client.db('admin').command(document);
  } finally {
    await client.close();
  }
}

export async function startShardedCluster(mongos) {
  const dir = mkdtempSync(join(tmpdir(), 'tenantql-shards-'));
  const [router, ...ports] = await freePorts(4);
  const pids = [];
  const run = async (binary, name, port, args) => {
    const { exited } = await runMongod(binary, [...args, '--port', String(port)], join(dir, `${name}.log`));
    pids.push({ pid: Number((await command(port, { serverStatus: 1 })).pid), exited });
  };
  const startSet = async (name, at) => {
    const [host, dbPath] = [`127.0.0.1:${ports[at]}`, join(dir, name)];
    mkdirSync(dbPath);
    const role = at ? '--shardsvr' : '--configsvr';
    await run(join(dirname(mongos), 'mongod'), name, ports[at], [
      ...MONGOD,
      role,
      '--replSet',
      name,
      '--dbpath',
      dbPath,
    ]);
    await command(ports[at], { replSetInitiate: { _id: name, configsvr: !at, members: [{ _id: 0, host }] } });
    await until('a primary', async () => (await command(ports[at], { hello: 1 })).isWritablePrimary);
    return `${name}/${host}`;
  };
  const [config, ...shards] = await Promise.all(['config', 'one', 'two'].map(startSet));
  await run(mongos, 'mongos', router, [...COMMON, '--configdb', config]);
  for (const addShard of shards) await command(router, { addShard });
  return {
    uri: `mongodb://127.0.0.1:${router}`,
    async stop() {
      for (const { pid } of pids) process.kill(pid, 'SIGKILL');
      await Promise.all(pids.map(({ exited }) => exited));
      rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
