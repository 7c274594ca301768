// Records what concurrent clients are told while MongoDB and tenantql fail under them, and checks that it adds up.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { applyModel, benchmark, seededRandom } from '../harness.ts';
import { checkAnswers } from './check-answers.ts';
import { Client, now } from './client.ts';
import { countShared, startCluster } from './cluster.ts';
import { FAULTS, injectFaults } from './faults.ts';
import { keepMoving } from './moves.ts';
import { report } from './report.ts';
import { WORKLOADS } from './workloads/workloads.ts';

const { HISTORY_SEED = '1', HISTORY_SECONDS = '70', HISTORY_CHECKOUT, HISTORY_FILE } = process.env;
const { HISTORY_STORAGE = 'dedicated' } = process.env;
const STORAGES = ['dedicated', 'pooled', 'moving'];
const LONGEST_PAUSE_MS = 150;

/** Those of `all` that a setting names, between commas. */
function choose(setting, all) {
  const names = process.env[setting]?.split(',') ?? all.map(({ name }) => name);
  return names.map((name) => {
    const found = all.find((each) => each.name === name);
    if (found) return found;
    throw new Error(`${setting} names "${name}". Choose from ${all.map((each) => each.name).join(', ')}.`);
  });
}

function wholeNumber(setting, text) {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new Error(`${setting} is "${text}". It must be a whole number from 1.`);
}

if (!STORAGES.includes(HISTORY_STORAGE)) throw new Error(`HISTORY_STORAGE must be one of ${STORAGES.join(', ')}.`);
const [workloads, faults] = [choose('HISTORY_WORKLOADS', WORKLOADS), choose('HISTORY_FAULTS', FAULTS)];
const [seed, seconds] = [wholeNumber('HISTORY_SEED', HISTORY_SEED), wholeNumber('HISTORY_SECONDS', HISTORY_SECONDS)];
const seeds = seededRandom(seed);
// Scaled by another modulus than the generator's, or each stream would be the one before it, a step later.
const newRandom = () => seededRandom(1 + Math.floor(seeds() * 1e9));

/** Gives a workload a tenant and a history of its own. */
async function prepare(workload, { replicas }) {
  await applyModel(replicas[0], workload.name, workload.model);
  const history = [];
  const newClient = (name) => new Client({ name, tenant: workload.name, replicas, history, random: newRandom() });
  const auditor = newClient('auditor');
  await workload.setUp?.(auditor);
  const clients = workload.clients().map((step, index) => ({ step, client: newClient(`c${index}`) }));
  return { workload, history, auditor, clients };
}

async function repeat({ step, client }, signal) {
  while (!signal.aborted) {
    await step(client);
    await sleep(client.random() * LONGEST_PAUSE_MS);
  }
}

await benchmark('History', async () => {
  const cluster = await startCluster(HISTORY_STORAGE === 'pooled' ? 'pooled' : 'dedicated', HISTORY_CHECKOUT);
  const runs = [];
  for (const workload of workloads) runs.push(await prepare(workload, cluster));

  const stop = new AbortController();
  const moving = HISTORY_STORAGE === 'moving' ? workloads : [];
  const moves = Promise.all(moving.map(({ name }) => keepMoving(cluster, name, newRandom(), stop.signal)));
  const [injected] = await Promise.all([
    injectFaults(cluster, faults, newRandom(), now() + seconds * 1000).finally(() => stop.abort()),
    ...runs.flatMap(({ clients }) => clients.map((client) => repeat(client, stop.signal))),
  ]);
  await cluster.heal();
  if (moving.length) console.log(`${(await moves).reduce((sum, count) => sum + count)} moves were made.\n`);
  if (HISTORY_STORAGE === 'pooled') console.log(`Tenants shared ${await countShared(cluster)} transactions.\n`);

  const results = [];
  for (const { workload, history, auditor } of runs) {
    const final = await workload.readFinal(auditor);
    const anomalies = [...workload.check(history, final), ...checkAnswers(history)];
    results.push({ name: workload.name, history, final, anomalies });
  }
  const { serverErrors } = cluster;
  if (HISTORY_FILE) writeFileSync(HISTORY_FILE, JSON.stringify({ seed, injected, results, serverErrors }));
  report({ seed, injected, results, serverErrors });
  if (results.some(({ anomalies }) => anomalies.length)) process.exitCode = 1;
});
