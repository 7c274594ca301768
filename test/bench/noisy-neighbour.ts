// A quiet tenant's latency, alone and beside a tenant that floods the same replica, with and without the limits.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ADMIN_KEY, applyModel, benchmark, percentile, printTable, query, startMongo, startServe } from './harness.ts';

const MEASURE_MS = 8_000;
const RAMP_MS = 1_000;
const CONNECTIONS = 256;
const RECORDS = 1_000;

const MODEL = {
  entities: {
    Item: { fields: { name: 'string', n: { type: 'int', index: true }, parent: { type: 'ref', to: 'Item' } } },
  },
};
const QUIET = '{ item(id: 7) { name parent { name } } }';
const FLOODS = {
  'one record': QUIET,
  '100 records': '{ items(first: 100, orderBy: [{ n: DESC }]) { nodes { id name n _createdAt parent { name } } } }',
};
const SETTINGS = { default: {}, off: { TENANTQL_LIMIT_RATE: '0', TENANTQL_LIMIT_CONCURRENCY: '0' } };

async function seed(server, tenant) {
  await applyModel(server, tenant, MODEL);
  const inputs = Array.from({ length: RECORDS }, (_, n) => ({
    id: n,
    name: `Item ${n}`,
    n,
    parentId: Math.floor(n / 10),
  }));
  const text = 'mutation ($inputs: [ItemCreateInput!]!) { createManyItems(inputs: $inputs) { id } }';
  await query(`${server.url}/t/${tenant}/graphql`, text, { inputs });
}

async function latencies({ url }, ms) {
  const times = [];
  for (const end = performance.now() + ms; performance.now() < end; await sleep(10)) {
    const start = performance.now();
    const data = await query(`${url}/t/quiet/graphql`, QUIET);
    times.push(performance.now() - start);
    assert.deepEqual(data, { item: { name: 'Item 7', parent: { name: 'Item 0' } } });
  }
  return times;
}

/** From a process of its own, so that its work does not delay the stopwatch. */
async function flood({ url }, text, ms) {
  const headers = { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` };
  const job = {
    url: `${url}/t/noisy/graphql`,
    headers,
    body: JSON.stringify({ query: text }),
    connections: CONNECTIONS,
    ms,
  };
  const script = fileURLToPath(new URL('./flood.js', import.meta.url));
  return JSON.parse((await promisify(execFile)(process.execPath, [script, JSON.stringify(job)])).stdout);
}

await benchmark(`A quiet tenant beside one that floods on ${CONNECTIONS} connections`, async () => {
  const { uri } = await startMongo();
  const rows = [];
  for (const [limits, env] of Object.entries(SETTINGS)) {
    const server = await startServe(uri, { env });
    if (!rows.length) for (const tenant of ['quiet', 'noisy']) await seed(server, tenant);
    await query(`${server.url}/t/noisy/graphql`, FLOODS['100 records']);
    await Promise.all([flood(server, FLOODS['100 records'], 2_000), latencies(server, 3_000)]);
    const alone = await latencies(server, MEASURE_MS);
    const report = (beside, times, statuses = {}) => {
      const perSecond = (status) => Math.round(((statuses[status] ?? 0) * 1000) / (MEASURE_MS + RAMP_MS));
      const [p50, p99] = [0.5, 0.99].map((fraction) => percentile(times, fraction));
      rows.push({
        limits,
        flood: beside,
        'p50 ms': p50.toFixed(1),
        'p99 ms': p99.toFixed(1),
        'times p99 alone': (p99 / percentile(alone, 0.99)).toFixed(1),
        'flood served/s': perSecond(200),
        'refused/s': perSecond(429),
      });
    };
    report('none', alone);
    for (const [name, text] of Object.entries(FLOODS)) {
      const measuring = sleep(RAMP_MS).then(() => latencies(server, MEASURE_MS));
      report(name, ...(await Promise.all([measuring, flood(server, text, MEASURE_MS + RAMP_MS)])));
    }
    await server.stop();
  }
  printTable(rows);
});
