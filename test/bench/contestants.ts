import assert from 'node:assert/strict';
import { percentile, query } from './harness.ts';
import { encodeRequest, runLoad } from './load.ts';
import { DOCUMENTS, unwrap, workloadsOf } from './music.ts';

export const WORKLOADS = ['one', 'list', 'nested', 'update', 'create'];
export const READS = WORKLOADS.slice(0, 3);

// A shared machine's speed drifts for seconds at a time, which many short rounds spread over all contestants.
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 9);
const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const WARM_UP_SECONDS = Number(process.env.BENCH_WARM_UP ?? 5);

/** A server with its data. Requests go to its `doors` in turn: each a path, and the key that opens it. */
export function contestant(name, server, catalogue, doors, documents = DOCUMENTS.tenantql) {
  const workloads = workloadsOf(catalogue);
  let sent = 0;
  return {
    name,
    server,
    async check(workload) {
      const { variables, answer } = workloads[workload];
      for (let n = 0; n < 100; n += catalogue.tracks.length > 10_000 ? 25 : 1) {
        const { path, key } = doors[n % doors.length];
        const asked = variables(n);
        assert.deepEqual(
          unwrap(await query(server.url + path, documents[workload], asked, key)),
          answer(asked),
          `${name} ${workload}`,
        );
      }
    },
    nextRequest(workload) {
      const door = doors[sent % doors.length];
      // A workload has 100 questions. Each lap starts one later, so that no door is always asked the same.
      const variables = workloads[workload].variables(sent + Math.floor(sent++ / 100));
      return encodeRequest({ ...door, body: { query: documents[workload], variables } });
    },
  };
}

/** An owner's key, or a role's. */
export async function doorOf(server, tenant, role = undefined) {
  const text = 'mutation ($tenant: ID!, $role: String) { createApiKey(tenant: $tenant, role: $role) { key } }';
  const { createApiKey } = await query(`${server.url}/admin/graphql`, text, { tenant, role });
  return { path: `/t/${tenant}/graphql`, key: createApiKey.key };
}

/** Counts what MongoDB has done: its commands, its CPU microseconds, and the documents that it has sent. */
export const databaseMeter = (client) => async () => {
  const { network, extra_info: usage, metrics } = await client.db().admin().serverStatus();
  const databaseCpu = usage.user_time_us + usage.system_time_us;
  return { commands: network.numRequests, databaseCpu, fetched: metrics.document.returned };
};

/**
 * Checks every contestant's answers, warms each up, then gives the medians of interleaved rounds, by name.
 * `meter` reads some counters, whose rise for each request is given under their names.
 */
export async function race(contestants, workload, { connections = 16, isWarm = false, meter = async () => ({}) } = {}) {
  const run = async ({ server, nextRequest }, seconds) => {
    const [before, counted] = [await server.usage(), await meter()];
    const result = await runLoad(server.url, () => nextRequest(workload), { connections, seconds });
    const { cpu, rss } = await server.usage();
    const rises = Object.entries<number>(await meter()).map(([name, now]) => [
      name,
      (now - counted[name]) / result.requests,
    ]);
    return { ...result, cpu: (cpu - before.cpu) / result.requests, rss, ...Object.fromEntries(rises) };
  };
  for (const each of isWarm ? [] : contestants) {
    await each.check(workload);
    await run(each, WARM_UP_SECONDS);
  }
  const rounds = contestants.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, each] of contestants.entries()) rounds[index].push(await run(each, SECONDS));
  }
  const medians = (results) =>
    Object.fromEntries(
      Object.keys(results[0]).map((key) => [
        key,
        percentile(
          results.map((result) => result[key]),
          0.5,
        ),
      ]),
    );
  return Object.fromEntries(contestants.map(({ name }, index) => [name, medians(rounds[index])]));
}
