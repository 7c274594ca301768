// The five workloads against three peers, for one tenant and for many pooled ones. A quick run:
// BENCH_WORKLOADS=one BENCH_CONTESTANTS=many,hand-written BENCH_CATALOGUE=0.1 BENCH_ROUNDS=3 BENCH_WARM_UP=3
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { drawChart } from './chart.ts';
import { contestant, databaseMeter, doorOf, race, WORKLOADS } from './contestants.ts';
import {
  benchmark,
  mebibytes,
  printTable,
  ROOT,
  scratchFolder,
  startMongo,
  startProgram,
  startServe,
} from './harness.ts';
import { DOCUMENTS, extensionOf, makeCatalogue, modelOf, seedDatabase, seedTenant } from './music.ts';

const PEERS = join(ROOT, 'test/bench/peers');
const NO_SHARING = new URL('./no-sharing.js', import.meta.url).href;
const TENANTS = 100;
const SEEDED_AT_ONCE = 4;
/** Each pooled tenant's catalogue, as a part of the peers'. Below 0.1, a list would not be full. */
const CATALOGUE = Number(process.env.BENCH_CATALOGUE ?? 1);
const RIVALS = ['hand-written', 'compose-mongoose'];
const LABELS = {
  many: `tenantql, ${TENANTS} tenants`,
  single: 'tenantql, one tenant',
  unshared: 'tenantql, not sharing',
};
const TARGETS = {
  many: { one: 2, list: 1.8, nested: 1.8, update: 1.3, create: 1.2 },
  single: { one: 3, list: 2, nested: 2, update: 1.5, create: 1.5 },
};
const UNLIMITED = { TENANTQL_LIMIT_RATE: '0' };

/** Those of `all` that a setting names, between commas. */
function choose(setting, all) {
  const names = process.env[setting]?.split(',') ?? all;
  const unknown = names.find((name) => !all.includes(name));
  if (unknown !== undefined) throw new Error(`${setting} names "${unknown}". Choose from ${all.join(', ')}.`);
  return all.filter((name) => names.includes(name));
}

async function oneTenant({ uri }, name, node = []) {
  const [server, catalogue] = [await startServe(uri, { env: UNLIMITED, node }), makeCatalogue()];
  await seedTenant(server, name, catalogue);
  return contestant(name, server, catalogue, [await doorOf(server, name)]);
}

async function manyTenants({ uri }, name) {
  const schema = scratchFolder();
  mkdirSync(join(schema, 'base'));
  writeFileSync(join(schema, 'base/music.yaml'), modelOf());
  const env = { ...UNLIMITED, TENANTQL_STORAGE: 'pooled', TENANTQL_DB_PREFIX: 'pool' };
  const [server, catalogue, doors] = [await startServe(uri, { env, schema }), makeCatalogue(CATALOGUE), []];
  let next = 0;
  const seedInTurn = async () => {
    for (let n = next++; n < TENANTS; n = next++) {
      await seedTenant(server, `shop-${n}`, catalogue, extensionOf('music', n));
      doors[n] = await doorOf(server, `shop-${n}`);
    }
  };
  await Promise.all(Array.from({ length: SEEDED_AT_ONCE }, seedInTurn));
  console.log(`Each of the ${TENANTS} tenants has ${catalogue.tracks.length} tracks.\n`);
  return contestant(name, server, catalogue, doors);
}

async function peer({ uri, client }, name) {
  if (!existsSync(join(PEERS, 'node_modules')))
    execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: PEERS, stdio: 'inherit' });
  const catalogue = makeCatalogue();
  await seedDatabase(client.db(name), catalogue);
  const options = { env: { MONGODB_URI: uri, DATABASE: name }, node: ['--no-warnings'] };
  const server = await startProgram([join(PEERS, `${name}.js`)], options);
  return contestant(name, server, catalogue, [{ path: '/graphql', key: 'none' }], DOCUMENTS[name]);
}

const STARTERS = {
  many: manyTenants,
  single: oneTenant,
  unshared: (mongo, name) => oneTenant(mongo, name, ['--import', NO_SHARING]),
  'hand-written': peer,
  'compose-mongoose': peer,
  'no-graphql': peer,
};

const labelOf = (name) => LABELS[name] ?? name;
const mapValues = (object, map) => Object.fromEntries(Object.entries(object).map(([key, each]) => [key, map(each)]));
const labelled = (byName) => Object.fromEntries(Object.entries(byName).map(([name, each]) => [labelOf(name), each]));

function printRatios(results, names) {
  const rivals = RIVALS.filter((name) => names.includes(name));
  const ours = Object.keys(TARGETS).filter((name) => names.includes(name));
  if (!rivals.length || !ours.length) return;
  const ratioOf = (name, rates) => rates[name].rate / Math.max(...rivals.map((rival) => rates[rival].rate));
  const title = 'over the faster GraphQL peer';
  printTable(
    ours.flatMap((name) => [
      { [title]: labelOf(name), ...mapValues(results, (rates) => ratioOf(name, rates).toFixed(2)) },
      { [title]: 'its target', ...TARGETS[name] },
    ]),
  );
}

function printCosts(results) {
  printTable(
    Object.entries(results).flatMap(([workload, byName]) =>
      Object.entries(byName).map(([name, { rate, p99, cpu, commands, databaseCpu, rss }]) => ({
        workload,
        server: labelOf(name),
        'requests/s': Math.round(rate),
        'p99 ms': p99.toFixed(1),
        'CPU µs/request': Math.round(cpu),
        'commands/request': commands.toFixed(2),
        'mongod CPU µs/request': Math.round(databaseCpu),
        'RSS MiB': mebibytes(rss),
      })),
    ),
  );
}

const [workloads, names] = [choose('BENCH_WORKLOADS', WORKLOADS), choose('BENCH_CONTESTANTS', Object.keys(STARTERS))];

await benchmark('Speed beside other servers', async () => {
  const mongo = await startMongo();
  // The local server's own 0.5 GB would hold all of each peer's records, and not those of the 100 tenants.
  await mongo.client.db().admin().command({ setParameter: 1, wiredTigerEngineRuntimeConfig: 'cache_size=4G' });
  const contestants = [];
  for (const name of names) contestants.push(await STARTERS[name](mongo, name));
  // What sharing costs a caller who is alone.
  const lone = contestants.filter(({ name }) => ['single', 'unshared', 'hand-written'].includes(name));

  const [results, alone] = [{}, []];
  for (const workload of workloads) {
    // Creates come last of all, since they change what the reads would answer.
    results[workload] = await race(contestants, workload, { meter: databaseMeter(mongo.client) });
    if (!names.includes('unshared')) continue;
    const waits = await race(lone, workload, { connections: 1, isWarm: true });
    alone.push({ 'one connection, median ms': workload, ...labelled(mapValues(waits, ({ p50 }) => p50.toFixed(2))) });
  }

  printRatios(results, names);
  printCosts(results);
  if (alone.length) printTable(alone);
  if (workloads.length === WORKLOADS.length && names.length === Object.keys(STARTERS).length && CATALOGUE === 1)
    writeFileSync(join(ROOT, 'docs/speed.svg'), drawChart(mapValues(results, labelled)));
});
