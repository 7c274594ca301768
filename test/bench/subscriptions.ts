// 1,000 subscribers over 100 tenants: how long an event takes to arrive, and what the subscribers cost and leave behind.
// Then one tenant's heaviest fan-outs.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { openStreams, TRANSPORTS } from '../support/subscribe.ts';
import { measureFanOut } from './fan-out.ts';
import {
  ADMIN_KEY,
  applyModel,
  benchmark,
  mebibytes,
  percentile,
  printTable,
  query,
  seededRandom,
  startMongo,
  startServe,
} from './harness.ts';

const TENANTS = 100;
const SUBSCRIBERS_EACH = 10;
const WRITES = 1_000;
const BULK_WRITES = 5;
const TARGET = 20;

const MODEL = { entities: { Note: { fields: { text: 'string', size: 'int' } } } };
const CREATE = 'mutation ($input: NoteCreateInput!) { createNote(input: $input) { id } }';
const CREATE_MANY = 'mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }';
const SUBSCRIBE = `subscription ($after: String) {
  noteChanged(where: { size: { gte: 0 } }, after: $after) { kind id cursor record { text size _version } }
}`;

await benchmark('Subscriptions', async () => {
  const mongo = await startMongo();
  const server = await startServe(mongo.uri);
  const random = seededRandom(8);
  const tenants = Array.from({ length: TENANTS }, (_, n) => ({
    id: `t${n}`,
    url: `${server.url}/t/t${n}/graphql`,
    subscribers: [],
  }));
  for (let first = 0; first < TENANTS; first += 5)
    await Promise.all(tenants.slice(first, first + 5).map(({ id }) => applyModel(server, id, MODEL)));

  const memory = [];
  const sample = async (when) => {
    const { heapUsed, rss } = await server.usage({ collect: true });
    const streams = await openStreams(mongo.client, 'tenantql_');
    memory.push({
      When: when,
      'Change streams': streams,
      'Heap MiB': (heapUsed / 2 ** 20).toFixed(1),
      'RSS MiB': mebibytes(rss),
    });
    return streams;
  };

  async function join() {
    const over = Object.values(TRANSPORTS);
    for (const tenant of tenants) {
      const { _changeCursor: after } = await query(tenant.url, '{ _changeCursor }');
      const subscribe = (_, n) => over[n % over.length](tenant.url, ADMIN_KEY, SUBSCRIBE, { after });
      tenant.subscribers = await Promise.all(Array.from({ length: SUBSCRIBERS_EACH }, subscribe));
    }
    for (const tenant of tenants) await write(tenant);
  }

  async function leave() {
    for (const tenant of tenants) for (const subscriber of tenant.subscribers.splice(0)) subscriber.close();
    await sleep(2_000);
  }

  let written = 0;
  /** A commit comes after its request is sent, so a delay counted from the sending is never too short. */
  async function write({ url, subscribers }) {
    const id = `n${written++}`;
    const sent = performance.now();
    const arrivals = subscribers.map(async (subscriber) => {
      assert.equal((await subscriber.next()).id, id);
      return performance.now() - sent;
    });
    await query(url, CREATE, { input: { id, text: 'x'.repeat(200), size: 1 } });
    return { write: performance.now() - sent, delays: await Promise.all(arrivals) };
  }

  async function writeWhile(goOn) {
    const results = [];
    while (goOn(results.length)) results.push(await write(tenants[1 + Math.floor(random() * (TENANTS - 1))]));
    return { writes: results.map(({ write }) => write), delays: results.flatMap(({ delays }) => delays) };
  }

  async function writeInBulk({ url, subscribers }) {
    const inputs = Array.from({ length: 1_000 }, () => ({ text: 'x'.repeat(200), size: 1 }));
    const ids = [];
    for (let n = 0; n < BULK_WRITES; n++)
      ids.push(...(await query(url, CREATE_MANY, { inputs })).createManyNotes.map(({ id }) => id));
    for (const subscriber of subscribers)
      assert.deepEqual(
        (await subscriber.take(ids.length)).map(({ id }) => id),
        ids,
      );
  }

  // The first round warms the code and fills the caches, so that the idle level is one that can be returned to.
  await join();
  await writeWhile((count) => count < WRITES / 4);
  await leave();
  const alone = await writeWhile((count) => count < WRITES);
  await sample('Idle');
  await join();
  assert.equal(await sample(`${TENANTS * SUBSCRIBERS_EACH} subscribers`), 1);
  const watched = await writeWhile((count) => count < WRITES);
  let isBulkDone = false;
  const bulk = writeInBulk(tenants[0]).finally(() => {
    isBulkDone = true;
  });
  const [beside] = await Promise.all([writeWhile(() => !isBulkDone), bulk]);
  await leave();
  assert.equal(await sample('After they have left'), 0);

  const base = percentile(alone.writes, 0.99);
  const row = (name, times) => ({
    Measure: name,
    Samples: times.length,
    'p50 ms': percentile(times, 0.5).toFixed(1),
    'p99 ms': percentile(times, 0.99).toFixed(1),
    "p99 over a single write's": (percentile(times, 0.99) / base).toFixed(1),
  });
  printTable([
    row('A single write, with no subscriber', alone.writes),
    row('A single write, with all subscribed', watched.writes),
    row(`From sending a write to its event (target: under ${TARGET})`, watched.delays),
    row(`The same, while another tenant's subscribers take ${BULK_WRITES},000 records each`, beside.delays),
  ]);
  printTable(memory);
  await server.stop();
  await measureFanOut(mongo);
});
