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
      const variables = workloads[workload].variables(sent + Math.floor(sent++ / doors.length / 100));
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

/**
 * Checks every contestant's answers, warms each up, then gives the medians of interleaved rounds, by name.
 * `meter` reads a counter, whose rise for each request is given as `metered`.
 */
export async function race(contestants, workload, { connections = 16, isWarm = false, meter = async () => 0 } = {}) {
  const run = async ({ server, nextRequest }, seconds) => {
    const [before, counted] = [await server.usage(), await meter()];
    const result = await runLoad(server.url, () => nextRequest(workload), { connections, seconds });
    const { cpu, rss } = await server.usage();
    const metered = ((await meter()) - counted) / result.requests;
    return { ...result, cpu: (cpu - before.cpu) / result.requests, rss, metered };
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
