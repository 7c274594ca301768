// The five workloads against three peers. Name workloads as arguments to run only those.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { drawChart } from './chart.ts';
import { contestant, doorOf, race, WORKLOADS } from './contestants.ts';
import { benchmark, mebibytes, printTable, ROOT, startMongo, startProgram, startServe } from './harness.ts';
import { DOCUMENTS, makeCatalogue, seedDatabase, seedTenant } from './music.ts';

const PEERS = join(ROOT, 'test/bench/peers');
const NO_SHARING = new URL('./no-sharing.js', import.meta.url).href;
const RIVALS = ['hand-written', 'compose-mongoose'];
const TARGETS = { one: 3, list: 2, nested: 2, update: 1.2, create: 1.5 };

await benchmark('Speed beside other servers', async () => {
  if (!existsSync(join(PEERS, 'node_modules')))
    execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: PEERS, stdio: 'inherit' });
  const { uri, client } = await startMongo();
  const catalogue = makeCatalogue();
  const ours = async (name, tenant, node) => {
    const server = await startServe(uri, { env: { TENANTQL_LIMIT_RATE: '0' }, node });
    await seedTenant(server, tenant, catalogue);
    return contestant(name, server, catalogue, [await doorOf(server, tenant)]);
  };
  const contestants = [await ours('tenantql', 'shop', [])];
  const unshared = await ours('tenantql, not sharing', 'unshared', ['--import', NO_SHARING]);
  for (const name of [...RIVALS, 'no-graphql']) {
    await seedDatabase(client.db(name), catalogue);
    const peer = await startProgram([join(PEERS, `${name}.js`)], {
      env: { MONGODB_URI: uri, DATABASE: name },
      node: ['--no-warnings'],
    });
    contestants.push(contestant(name, peer, catalogue, [{ path: '/graphql', key: 'none' }], DOCUMENTS[name]));
  }

  const chosen = WORKLOADS.filter((name) => process.argv.length < 3 || process.argv.includes(name));
  const [results, alone] = [{}, {}];
  for (const workload of chosen) {
    // Creates come last of all, since they change what the reads would answer.
    results[workload] = await race([...contestants, unshared], workload);
    alone[workload] = await race([contestants[0], unshared, contestants[1]], workload, {
      connections: 1,
      isWarm: true,
    });
  }

  const ratioOf = (workload) =>
    results[workload].tenantql.rate / Math.max(...RIVALS.map((name) => results[workload][name].rate));
  printTable(
    chosen.map((workload) => ({
      workload,
      'over the faster GraphQL peer': `${ratioOf(workload).toFixed(2)}x`,
      target: `${TARGETS[workload]}x`,
    })),
  );
  printTable(
    chosen.flatMap((workload) =>
      Object.entries(results[workload]).map(([server, { rate, p99, cpu, rss }]) => ({
        workload,
        server,
        'requests/s': Math.round(rate),
        'p99 ms': p99.toFixed(1),
        'CPU µs/request': Math.round(cpu),
        'RSS MiB': mebibytes(rss),
      })),
    ),
  );
  printTable(
    chosen.map((workload) => ({
      'one connection': workload,
      ...Object.fromEntries(
        Object.entries(alone[workload]).map(([name, { p50 }]) => [`${name}, median ms`, p50.toFixed(2)]),
      ),
    })),
  );
  if (chosen.length === WORKLOADS.length) writeFileSync(join(ROOT, 'docs/speed.svg'), drawChart(results));
});
