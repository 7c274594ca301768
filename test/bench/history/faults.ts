import { setTimeout as sleep } from 'node:timers/promises';
import { now } from './client.ts';
import { DB_TIME_MS, ELECTION_TIMEOUT_MS } from './cluster.ts';

const CALM_MS = 2_000;

const pick = (items, random) => items[Math.floor(random() * items.length)];

/** Each breaks something, and resolves when it has been broken for long enough. The cluster is then healed. */
export const FAULTS = [
  {
    name: 'kill-primary',
    async inject({ mongo }) {
      await (await mongo.primary()).kill();
      await mongo.primary();
    },
  },
  {
    name: 'kill-secondary',
    async inject({ mongo }, random) {
      await pick(await mongo.secondaries(), random).kill();
    },
  },
  {
    // The primary dies with writes that it alone has.
    name: 'roll-back',
    async inject({ mongo }, random) {
      const primary = await mongo.primary();
      await mongo.lag();
      await sleep(500 + random() * DB_TIME_MS);
      await primary.kill();
      await mongo.release();
      await mongo.primary();
    },
  },
  {
    // It wakes after another has taken writes, and for a moment believes that it is still the primary.
    name: 'freeze-primary',
    async inject({ mongo }, random) {
      (await mongo.primary()).freeze();
      await mongo.primary();
      await sleep(random() * 2_000);
    },
  },
  {
    name: 'freeze-secondaries',
    async inject({ mongo }, random) {
      for (const node of await mongo.secondaries()) node.freeze();
      await sleep((0.5 + random()) * ELECTION_TIMEOUT_MS);
    },
  },
  {
    name: 'lag',
    async inject({ mongo }, random) {
      await mongo.lag();
      await sleep((1.5 + random()) * DB_TIME_MS);
    },
  },
  {
    // Writes go on, so whatever reads from that node is stale.
    name: 'lag-one',
    async inject({ mongo }, random) {
      await pick(await mongo.secondaries(), random).lag();
      await sleep(1_000);
    },
  },
  { name: 'step-down', inject: ({ mongo }) => mongo.stepDown() },
  { name: 'kill-replica', inject: ({ replicas }, random) => pick(replicas, random).stop('SIGKILL') },
];

/** Injects one fault at a time until the deadline, each once before any comes again. Gives what it did and when. */
export async function injectFaults(cluster, faults, random, deadline) {
  const injected = [];
  const left = [];
  await sleep(CALM_MS);
  while (now() < deadline) {
    if (!left.length) left.push(...faults);
    const [{ name, inject }] = left.splice(Math.floor(random() * left.length), 1);
    const start = now();
    await inject(cluster, random);
    await cluster.heal();
    const healed = now();
    await sleep(CALM_MS);
    injected.push({ name, start, healed, end: now(), rollbacks: cluster.countRollbacks() });
  }
  return injected;
}
