// Each of these is within the limits, and together its parts are several times the heap.
import { once } from 'node:events';
import { expect, test } from 'vitest';
import WebSocket from 'ws';
import { startListening } from '../support/command.ts';
import { range } from '../support/fill.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { ADMIN_KEY, reach } from '../support/server.ts';
import { watch } from '../support/subscriptions.ts';

const MIB = 1024 * 1024;
const MODEL = {
  entities: {
    Book: { fields: { n: 'int', extra: 'json' } },
    Page: { fields: { text: 'string', book: { type: 'ref', to: 'Book' } } },
  },
};
const HEADERS = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
const ownDatabases = useOwnDatabases();

async function serve() {
  const env = { ...ownDatabases(), TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_LIMIT_MEMORY: String(32 * MIB) };
  const { url } = await startListening(['serve'], {
    env,
    cwd: import.meta.dirname,
    node: ['--max-old-space-size=192'],
  });
  return reach(url);
}

/** A tenant with one book, whose pages have a megabyte each. */
async function withPages(count) {
  const tenant = await (await serve()).tenant(MODEL);
  await tenant.query('mutation { createBook(input: { id: 1 }) { id } }');
  for (const _ of range(count))
    await tenant.query('mutation ($text: String) { createPage(input: { bookId: 1, text: $text }) { id } }', {
      text: 'x'.repeat(MIB),
    });
  return tenant;
}

test('16 pages of 30 MB at once', async () => {
  const tenant = await withPages(29);
  const body = JSON.stringify({ query: '{ pages { nodes { text } } }' });
  const lengthOfPage = async () => {
    let length = 0;
    for await (const piece of (await fetch(tenant.url, { method: 'POST', headers: HEADERS, body })).body)
      length += piece.length;
    return length;
  };
  expect(Math.min(...(await Promise.all(range(16).map(lengthOfPage))))).toBeGreaterThan(29 * MIB);
});

test('large answers on a socket that is slow to read them', async () => {
  const tenant = await withPages(1);
  const socket = new WebSocket(tenant.url.replace('http', 'ws'), 'graphql-transport-ws', { headers: HEADERS });
  await once(socket, 'open');
  socket.send('{"type":"connection_init"}');
  await once(socket, 'message');
  const query = `{ pages { nodes { ${range(15).map((n) => `a${n}: text`)} } } }`;
  for (const id of range(24)) socket.send(JSON.stringify({ id: `${id}`, type: 'subscribe', payload: { query } }));
  socket.pause();
  for (const _ of range(20)) await tenant.query('{ books { totalCount } }');
  let answers = 0;
  socket.on('message', ({ length }) => length > 15 * MIB && answers++).resume();
  await expect.poll(() => answers, { timeout: 50_000 }).toBe(24);
  socket.terminate();
});

test('subscribers who have each had a large event', async () => {
  const tenant = await withPages(2);
  const select = 'record { pages { nodes { text } } }';
  const subscribers = await Promise.all(
    range(120).map((n) => watch(tenant, 'Book', { select, over: n % 2 ? 'ws' : 'sse' })),
  );
  await tenant.query('mutation { updateBook(id: 1, input: { n: 1 }) { id } }');
  const countPages = async (events) => (await events.next()).record?.pages.nodes.length;
  expect(await Promise.all(subscribers.map(countPages))).toEqual(subscribers.map(() => 2));
  for (const events of subscribers) events.close();
});

test('imports of large records by many tenants', async () => {
  const server = await serve();
  const tenants = await Promise.all(range(12).map(() => server.tenant(MODEL)));
  const body = JSON.stringify([{ extra: range(130_000).map(() => ({ a: 1 })) }]);
  const check = async ({ base }) =>
    (await fetch(`${base}/import/books?dryRun`, { method: 'POST', headers: HEADERS, body })).status;
  expect(await Promise.all(tenants.map(check))).toEqual(tenants.map(() => 200));
});

test('a subscription and a wrong name for each of 30 roles, on 40 entities of 40 fields', async () => {
  const mapOf = (count, make) => Object.fromEntries(range(count).map(make));
  const fields = mapOf(40, (n) => [`f${n}`, 'int']);
  const entities = mapOf(40, (n) => [n ? `Item${n}` : 'Book', { fields }]);
  const grants = (hidden) =>
    Object.fromEntries(Object.keys(entities).map((name) => [name, { read: { except: hidden } }]));
  const tenant = await (await serve()).tenant({ entities, roles: mapOf(30, (n) => [`role${n}`, grants(`f${n + 1}`)]) });
  const keys = await Promise.all(range(30).map(async (n) => (await tenant.createKey(`role${n}`)).key));
  const subscribers = await Promise.all(
    keys.map((key, n) => watch(tenant, 'Book', { key, select: `record { f0 f${n + 2} }`, over: n % 2 ? 'ws' : 'sse' })),
  );
  const refusals = await Promise.all(keys.map((key) => tenant.as(key).refusal('{ boks { totalCount } }')));
  for (const { message } of refusals) expect(message).toContain('Did you mean "books"');
  await tenant.query('mutation { createBook(input: { f0: 7 }) { id } }');
  for (const [n, events] of subscribers.entries()) {
    expect((await events.next()).record).toEqual({ f0: 7, [`f${n + 2}`]: null });
    events.close();
  }
});
