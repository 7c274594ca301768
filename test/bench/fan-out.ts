// One tenant's heaviest fan-outs under a 512 MiB heap: how long each holds the event loop, and what a neighbour feels.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { SignJWT } from 'jose';
import { socketClient, TRANSPORTS } from '../support/subscribe.ts';
import { ADMIN_KEY, applyModel, mebibytes, percentile, printTable, query, startServe } from './harness.ts';

const SECRET = 'the-secret-of-the-benchmark-of-fan-out';
const MANY = 5_000;
const AT_ONCE = 100;
const PATIENCE_MS = 120_000;

const MODEL = {
  entities: {
    Deal: { fields: { owner: 'int', data: 'json' } },
    Note: { fields: { size: 'int', text: 'string', data: 'json', deal: { type: 'ref', to: 'Deal' } } },
  },
  roles: { seller: { Note: { read: { where: { deal: { owner: { eq: '$claims.owner' } } } } } } },
};
const LARGE = Array.from({ length: 30_000 }, (_, n) => ({ n, text: 'x'.repeat(20) }));

const times = (length, make) => Array.from({ length }, (_, n) => make(n));
const create = (url, entity, inputs) =>
  query(url, `mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`, {
    inputs,
  });
const createNotes = (count, make) => (url) => create(url, 'Note', times(count, make));
const ofSize = (n) => ({ size: { eq: n } });

const CASES = {
  '200 records, 5,000 filters, WebSocket': {
    where: ofSize,
    write: createNotes(200, (size) => ({ size })),
    events: 200,
  },
  '200 records, 5,000 filters, SSE': {
    over: 'sse',
    where: ofSize,
    write: createNotes(200, (size) => ({ size })),
    events: 200,
  },
  '1,000 records, 5,000 filters': { where: ofSize, write: createNotes(1_000, (size) => ({ size })), events: 1_000 },
  '5 records that all 5,000 match': { write: createNotes(5, () => ({})), events: 5 * MANY },
  '200 records, 1,000 users under a rule that crosses a reference': {
    count: 1_000,
    role: 'seller',
    write: createNotes(200, (dealId) => ({ dealId })),
    events: 200,
  },
  'A record with 1 MB of JSON to 100': {
    count: 100,
    select: 'record { data }',
    write: createNotes(1, () => ({ data: LARGE })),
    events: 100,
  },
  'A reference to 1 MB of JSON to 100': {
    count: 100,
    select: 'record { deal { data } }',
    write: createNotes(1, () => ({ dealId: 'large' })),
    events: 100,
  },
  '3 MB of text, 2 filters of 150 conditions': {
    count: 2,
    where: () => ({ or: [...times(150, (n) => ({ text: { contains: `xx${n}` } })), ofSize(1)] }),
    write: createNotes(1, () => ({ size: 1, text: 'x'.repeat(3e6) })),
    events: 2,
  },
  'A model change that ends 5,000': {
    select: 'record { text }',
    write: (_, apply) => apply({ entities: { Deal: MODEL.entities.Deal, Note: { fields: { size: 'int' } } } }),
    events: MANY,
  },
};

/** Opens the subscriptions, and gives a count of the messages that they have had. */
async function subscribe(server, tenant, { count = MANY, over = 'ws', role, where, select = 'id' }) {
  const url = `${server.url}/t/${tenant}/graphql`;
  const text = `subscription ($where: NoteWhere) { noteChanged(where: $where) { ${select} } }`;
  const [inboxes, closers] = [[], []];
  let messages = 0;
  const sink = { next: () => messages++, error: () => messages++, complete() {} };
  const open = async (n, shared) => {
    const variables = { where: where?.(n) };
    if (over === 'sse') return inboxes.push(await TRANSPORTS.sse(url, ADMIN_KEY, text, variables));
    const client = role ? socketClient(url, await tokenFor({ tenant, role, owner: n })) : shared;
    closers.push(() => client.terminate());
    client.subscribe({ query: text, variables }, sink);
  };
  for (let first = 0; first < count; first += AT_ONCE) {
    const shared = socketClient(url, ADMIN_KEY);
    await Promise.all(times(Math.min(AT_ONCE, count - first), (n) => open(first + n, shared)));
    await until(async () => (await openSubscriptions(server)) > Math.min(first + AT_ONCE, count) || assert(!messages));
    await sleep(50);
  }
  return {
    messages: () => inboxes.reduce((sum, { items }) => sum + items.length, messages),
    close() {
      for (const close of [...closers, ...inboxes.map(({ close }) => close)]) close();
    },
  };
}

const tokenFor = (claims) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).setExpirationTime('1h').sign(Buffer.from(SECRET));

async function until(isDone, step = () => sleep(100)) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await isDone())) {
    assert(performance.now() < deadline, 'The subscriptions did not get there in time.');
    await step();
  }
}

async function openSubscriptions({ url }) {
  const metrics = await fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
  return Number(/^tenantql_subscriptions\S* (\d+)/m.exec(await metrics.text())[1]);
}

/** Waits until the server has done all that it had to. A subscription that matches nothing cannot say so itself. */
async function settle(server) {
  let { cpu: last } = await server.usage();
  await until(async () => {
    await sleep(500);
    const { cpu } = await server.usage();
    const isIdle = cpu - last < 150_000;
    last = cpu;
    return isIdle;
  });
}

async function report(server) {
  const peak = await server.usage({ report: true });
  // Both probes answer a report.
  await once(server.child, 'message');
  return peak;
}

async function measure(server, neighbour, tenant, given) {
  const url = `${server.url}/t/${tenant}/graphql`;
  await applyModel(server, tenant, MODEL);
  await create(url, 'Deal', [{ id: 'large', data: LARGE }, ...times(200, (id) => ({ id, owner: id }))]);
  const audience = await subscribe(server, tenant, given);
  await settle(server);

  const [before, delays] = [await server.usage({ watch: {} }), []];
  const written = given.write(url, (model) => applyModel(server, tenant, model));
  await until(
    () => audience.messages() >= given.events,
    async () => delays.push(await neighbour()),
  );
  await written;
  await settle(server);
  const { cpu } = await server.usage();
  assert.equal(audience.messages(), given.events);
  const { stall, heap } = await report(server);
  await server.usage({ watch: {} });
  audience.close();
  await until(async () => (await openSubscriptions(server)) === 1);
  const leaving = await report(server);
  return {
    'Longest stall ms': Math.round(stall),
    'The same as all disconnect at once': Math.round(leaving.stall),
    'CPU s': ((cpu - before.cpu) / 1e6).toFixed(1),
    'Heap MiB, before and peak': `${mebibytes(before.heapUsed)}, ${mebibytes(heap)}`,
    "Another tenant's event, p50 and worst ms": [0.5, 1].map((at) => Math.round(percentile(delays, at))).join(', '),
  };
}

export async function measureFanOut(mongo) {
  const node = ['--max-old-space-size=512', '--import', new URL('./heavy/watch.js', import.meta.url).href];
  const server = await startServe(mongo.uri, { node, env: { TENANTQL_JWT_SECRET: SECRET } });
  await applyModel(server, 'quiet', MODEL);
  const url = `${server.url}/t/quiet/graphql`;
  const quiet = await TRANSPORTS.sse(url, ADMIN_KEY, 'subscription { noteChanged { id } }');
  const neighbour = async () => {
    await sleep(20);
    const sent = performance.now();
    await Promise.all([create(url, 'Note', [{}]), quiet.next()]);
    return performance.now() - sent;
  };
  const rows = [];
  for (const [name, given] of Object.entries(CASES)) {
    rows.push({ 'Fan-out': name, ...(await measure(server, neighbour, `loud${rows.length}`, given)) });
  }
  quiet.close();
  printTable(rows);
}
