// The heaviest request of each kind that the default limits let in: alone, and then 32 at once.
//   npm run bench -- heavy [--alone] [--held] [--verbose] [kind or its first words…]
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { applyModel, benchmark, mebibytes, printTable, startMongo, startServe } from '../harness.ts';
import { BODIES } from './bodies.ts';
import { IMPORTS } from './imports.ts';
import { MODELS } from './models.ts';
import { READS } from './reads.ts';
import { MODEL } from './records.ts';
import { graphql, MIB, send, times } from './requests.ts';
import { STREAMS } from './streams.ts';
import { WRITES } from './writes.ts';

/**
 * A kind has a `name` and a `request(lane, tenant)`, and may have a `model` and its own `send`. `seed()` gives the requests that fill each
 * tenant, and `seedLane(lane)` those that come before each request. `beside(url, tenants)` starts something that goes on
 * meanwhile, and gives a function to end it.
 */
const KINDS = [...BODIES, ...READS, ...WRITES, ...STREAMS, ...IMPORTS, ...MODELS];

const HEAP_MIB = 512;
const AT_ONCE = 32;
const TENANTS = 8;
const NODE = [`--max-old-space-size=${HEAP_MIB}`, '--import', new URL('./watch.js', import.meta.url).href];
const QUIET = graphql('{ books { totalCount } }');
const WARM_UP = graphql('{ __typename }');

const flag = { type: 'boolean' } as const;
const { values: flags, positionals: wanted } = parseArgs({
  allowPositionals: true,
  // `alone` leaves out the 32. `held` collects garbage in each pass, to find the memory that one request really holds.
  options: { alone: flag, held: flag, verbose: flag },
});

async function sendAll({ url }, tenant, requests = []) {
  for (const request of requests) {
    const { outcome, text } = await send(url, tenant, request);
    if (outcome !== 'ok') throw new Error(`Preparing ${tenant} failed: ${text.slice(0, 500)}`);
  }
}

/** Makes the tenants and their records, on a server of its own so that the measured one starts clean. */
async function prepare(uri, kind, tenants, jobs) {
  const server = await startServe(uri);
  await applyModel(server, 'quiet', MODEL);
  const seed = kind.seed?.();
  for (const tenant of tenants) await applyModel(server, tenant, kind.model ?? MODEL);
  for (const tenant of new Set(jobs.map((job) => job.tenant))) await sendAll(server, tenant, seed);
  for (const { tenant, lane } of jobs) await sendAll(server, tenant, kind.seedLane?.(lane));
  await server.stop();
}

/** Asks again and again until `isOver`. Gives the slowest answer, and how many failed. */
async function askQuietly({ url }, isOver) {
  let [slowest, failed] = [0, 0];
  do {
    const began = performance.now();
    if ((await send(url, 'quiet', QUIET)).outcome !== 'ok') failed++;
    slowest = Math.max(slowest, performance.now() - began);
    await sleep(20);
  } while (!isOver());
  return { slowest, failed };
}

/** Sends the jobs at once to a new server. There is no `peak` if it died. */
async function measure(uri, kind, tenants, jobs) {
  const server = await startServe(uri, { node: NODE });
  const died = new Promise((resolve) => server.child.once('exit', () => resolve(undefined)));
  server.child.on('error', () => {});
  for (const tenant of new Set(jobs.map((job) => job.tenant))) await sendAll(server, tenant, [WARM_UP]);
  await sendAll(server, 'quiet', [QUIET]);
  const requests = jobs.map(({ tenant, lane }) => kind.request(lane, tenant));
  const endBeside = await kind.beside?.(server.url, tenants);
  await server.usage({ watch: { collects: flags.held && jobs.length === 1 } });
  const began = performance.now();
  let seconds: number | undefined;
  const quiet = jobs.length > 1 && askQuietly(server, () => seconds !== undefined);
  const answers = await Promise.all(jobs.map(({ tenant }, n) => (kind.send ?? send)(server.url, tenant, requests[n])));
  seconds = (performance.now() - began) / 1000;
  const result = { answers, seconds, quiet: await quiet, sent: requests[0].body.length };
  const peak = await Promise.race([died, server.usage({ report: true }).catch(() => died)]);
  endBeside?.();
  await server.stop('SIGKILL');
  return { ...result, peak };
}

function describeAlone({ answers: [answer], seconds, sent, peak }) {
  if (flags.verbose) console.error(answer.text.slice(0, 400));
  return {
    'MiB in, out': [sent, answer.bytes].map((bytes) => (bytes / MIB).toFixed(1)).join(', '),
    alone: peak ? answer.outcome : 'DIED',
    s: seconds.toFixed(1),
    'stall ms': peak ? Math.round(peak.stall) : '',
    'heap MiB': peak ? mebibytes(peak.heap) : '',
    ...(flags.held && { 'held MiB': peak ? mebibytes(peak.held) : '' }),
  };
}

function describeCrowd({ answers, seconds, quiet, peak }) {
  const counts = new Map();
  for (const { outcome } of answers) counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
  return {
    [`${AT_ONCE} at once`]: peak ? [...counts].map(([outcome, count]) => `${count} ${outcome}`).join(', ') : 'DIED',
    'all, s': seconds.toFixed(1),
    'peak heap, RSS MiB': peak ? `${mebibytes(peak.heap)}, ${mebibytes(peak.rss)}` : '',
    'quiet, slowest ms': peak ? `${Math.round(quiet.slowest)}${quiet.failed ? ` (${quiet.failed} failed)` : ''}` : '',
  };
}

async function runKind({ uri, client }, kind) {
  const tenants = times(flags.alone && !kind.beside ? 1 : TENANTS, (n) => `heavy-${n}`);
  const [lone, ...crowd] = times(flags.alone ? 1 : AT_ONCE + 1, (lane) => ({ lane, tenant: tenants[lane % TENANTS] }));
  await prepare(uri, kind, tenants, [lone, ...crowd]);
  const row = { kind: kind.name, ...describeAlone(await measure(uri, kind, tenants, [lone])) };
  if (crowd.length) Object.assign(row, describeCrowd(await measure(uri, kind, tenants, crowd)));
  // A server that died has left its transactions open, and they would hold up the drops.
  await client
    .db('admin')
    .command({ killAllSessions: [] })
    .catch(() => {});
  for (const { name } of (await client.db().admin().listDatabases({ nameOnly: true })).databases)
    if (!['admin', 'config', 'local'].includes(name)) await client.db(name).dropDatabase();
  return row;
}

const matches = ({ name }, word) =>
  name === word || (name.startsWith(`${word}-`) && !KINDS.some((kind) => kind.name === word));
const unknown = wanted.filter((word) => !KINDS.some((kind) => matches(kind, word)));
if (unknown.length) {
  console.error(`Unknown kind ${unknown.join(', ')}. Choose from ${KINDS.map(({ name }) => name).join(', ')}.`);
  process.exit(2);
}

await benchmark(`The heaviest requests under a ${HEAP_MIB} MiB heap`, async () => {
  const mongo = await startMongo();
  const rows = [];
  for (const kind of KINDS.filter((each) => !wanted.length || wanted.some((word) => matches(each, word)))) {
    rows.push(await runKind(mongo, kind));
    console.error(Object.values(rows.at(-1)).join(' | '));
  }
  console.log();
  printTable(rows);
  if (rows.some((row) => Object.values(row).includes('DIED'))) process.exitCode = 1;
});
