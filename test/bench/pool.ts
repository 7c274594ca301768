// What the pool costs beside a database of the tenant's own: sign-ups, requests, an index, and a move each way.
import { setTimeout as sleep } from 'node:timers/promises';
import { contestant, doorOf, race, WORKLOADS } from './contestants.ts';
import { applyModel, benchmark, percentile, printTable, query, startMongo, startServe } from './harness.ts';
import { makeCatalogue, modelOf, seedTenant } from './music.ts';

const TENANTS = Number(process.env.POOL_TENANTS ?? 2_000);
const DEDICATED_TENANTS = 20;
const SIGN_UPS_AT_ONCE = 4;
const LARGE_SCALE = 12;

async function secondsOf(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

async function filesOf(client) {
  const { databases } = await client.db().admin().listDatabases({ nameOnly: true });
  const own = databases.filter(({ name }) => name.startsWith('tenantql'));
  const stats = await Promise.all(own.map(({ name }) => client.db(name).stats()));
  return stats.reduce((sum, { collections, indexes }) => sum + collections + indexes, 0);
}

/** Each tenant has an indexed field of its own. */
async function signUp(client, storage, server, count) {
  const [files, times] = [await filesOf(client), []];
  let next = 0;
  const signUpInTurn = async () => {
    for (let n = next++; n < count; n = next++)
      times.push(
        await secondsOf(() => applyModel(server, `${storage}-${n}`, modelOf(`own${n}: { type: int, index: true }`))),
      );
  };
  await Promise.all(Array.from({ length: SIGN_UPS_AT_ONCE }, signUpInTurn));
  const median = (some) => Math.round(percentile(some, 0.5) * 1000);
  return {
    storage,
    tenants: count,
    'sign-up, first tenth, ms': median(times.slice(0, count / 10)),
    'last tenth, ms': median(times.slice(-count / 10)),
    'collections and indexes added': (await filesOf(client)) - files,
  };
}

/** Updates tracks while `work` runs. A write that fails ends the benchmark. */
async function underWrites(server, tenant, what, work) {
  const latencies = [];
  let isOver = false;
  const write = async () => {
    for (let n = 0; !isOver; n++, await sleep(20)) {
      const text = `mutation { updateTrack(id: ${1 + ((n * 7919) % 3_500)}, input: { bytes: ${Date.now() % 1e9} }) { id } }`;
      latencies.push(await secondsOf(() => query(`${server.url}/t/${tenant}/graphql`, text)));
    }
  };
  const [seconds] = await Promise.all([secondsOf(work).finally(() => (isOver = true)), write()]);
  return {
    what,
    seconds: seconds.toFixed(1),
    writes: latencies.length,
    'slowest write, ms': Math.round(Math.max(...latencies) * 1000),
  };
}

await benchmark('Pooled beside dedicated', async () => {
  const { uri, client } = await startMongo();
  const start = (TENANTQL_STORAGE) => startServe(uri, { env: { TENANTQL_LIMIT_RATE: '0', TENANTQL_STORAGE } });
  const servers = { dedicated: await start('dedicated'), pooled: await start('pooled') };
  printTable([
    await signUp(client, 'dedicated', servers.dedicated, DEDICATED_TENANTS),
    await signUp(client, 'pooled', servers.pooled, TENANTS),
  ]);

  const [server, large] = [servers.dedicated, makeCatalogue(LARGE_SCALE)];
  const move = (to) =>
    query(`${server.url}/admin/graphql`, `mutation { moveTenant(tenant: "large", to: ${to}) { id } }`);
  const index = (fields) =>
    applyModel(server, 'large', `${modelOf().replace('\nroles:', `\n    indexes: [{ fields: [${fields}] }]\nroles:`)}`);
  const ofLarge = (what, work) => underWrites(server, 'large', what, work);
  await seedTenant(server, 'large', large);
  const steps = [
    await ofLarge('A new index, dedicated', () => index('name')),
    await ofLarge('A move into the pool', () => move('POOLED')),
  ];

  const contestants = [];
  for (const [storage, own] of Object.entries(servers)) {
    await seedTenant(own, `shop-${storage}`, makeCatalogue());
    contestants.push(contestant(storage, own, makeCatalogue(), [await doorOf(own, `shop-${storage}`)]));
  }
  const rates = [];
  for (const workload of WORKLOADS) {
    const { dedicated, pooled } = await race(contestants, workload);
    const ratio = (pooled.rate / dedicated.rate).toFixed(2);
    rates.push({
      'requests/s': workload,
      dedicated: Math.round(dedicated.rate),
      pooled: Math.round(pooled.rate),
      ratio,
    });
  }
  printTable(rates);

  steps.push(await ofLarge('A new index in place of another, pooled', () => index('composer')));
  steps.push(await ofLarge('A move out of the pool', () => move('DEDICATED')));
  console.log(`With ${Object.values(large).flat().length} records:\n`);
  printTable(steps);
});
