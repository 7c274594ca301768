import { once } from 'node:events';
import { afterAll, expect, inject, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { useBrowser } from '../support/browser.ts';
import { folder, startListening } from '../support/command.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';
import { openStreams, socketClient, TRANSPORTS } from '../support/subscribe.ts';
import { changeCursor, streamsOf, watch } from '../support/subscriptions.ts';

const MODEL = 'entities: { Note: { fields: { text: string, big: bigint } } }';
const limits = { BODY: 100_000, SUBSCRIPTIONS: 3, CONCURRENCY: 2, DEPTH: 5 };

const server = await startServer({ limits, corsOrigins: ['https://app.example'] });
afterAll(() => server.close());
const open = useBrowser();
const tenant = await server.tenant(MODEL);

/** A socket that has sent `connection_init`. `next` gives each message after the first, and then how it closed. */
async function connect(payload: object = { authorization: `Bearer ${ADMIN_KEY}` }, url = tenant.url) {
  const socket = new WebSocket(url, 'graphql-transport-ws');
  onTestFinished(() => socket.terminate());
  const messages = [];
  socket.on('message', (data) => messages.push(JSON.parse(String(data))));
  socket.on('close', (code, reason) => messages.push({ code, reason: String(reason) }));
  await once(socket, 'open');
  const send = (message) => socket.send(typeof message === 'string' ? message : JSON.stringify(message));
  const next = async () => {
    await expect.poll(() => messages.length, { interval: 5 }).toBeGreaterThan(0);
    return messages.shift();
  };
  send({ type: 'connection_init', payload });
  return { socket, send, next, first: await next() };
}

test('queries and mutations run over a socket as they do over HTTP', async () => {
  const { send, next } = await connect();
  const create = 'mutation ($input: NoteCreateInput!) { createNote(input: $input) { big } }';
  send({ id: '1', type: 'subscribe', payload: { query: create, variables: { input: { BIG: '9007199254740993' } } } });
  expect(await next()).toEqual({
    id: '1',
    type: 'next',
    payload: { data: { createNote: { big: '9007199254740993' } } },
  });
  expect(await next()).toEqual({ id: '1', type: 'complete' });
});

test.each([
  ['a syntax error', { query: '{' }],
  ['an unknown field', { query: '{ a b }' }],
  [
    'a bad variable',
    { query: 'query ($first: Int) { notes(first: $first) { totalCount } }', variables: { first: 'x' } },
  ],
  ['a limit', { query: '{ notes(first: 5000) { nodes { id } } }' }],
  ['too deep a query', { query: '{ _model { entities { fields { fields { fields { fields { name } } } } } } }' }],
  ['a failed write', { query: 'mutation @atomic { deleteNote(id: "none") { id } }' }],
])('%s gets the same errors over a socket', async (_, payload) => {
  const { send, next } = await connect();
  send({ id: '1', type: 'subscribe', payload });
  const [message, { errors }] = await Promise.all([next(), tenant.send(payload.query, payload.variables)]);
  expect(errors.length).toBeGreaterThan(0);
  expect(message.payload.errors ?? message.payload).toEqual(errors);
});

test.each([
  ['no credential', {}, 'UNAUTHENTICATED'],
  ['a wrong one', { authorization: 'Bearer wrong' }, 'UNAUTHENTICATED'],
  ['one that is not text', { authorization: { a: 1 } }, 'UNAUTHENTICATED'],
  ["another tenant's", { authorization: (await (await server.tenant(MODEL)).createKey()).key }, 'FORBIDDEN'],
])('a socket with %s is closed, whether or not the tenant exists', async (_, payload, code) => {
  const { first } = await connect(payload);
  expect(first).toEqual({ code: 4403, reason: expect.stringContaining(code) });
  expect((await connect(payload, `${server.url}/t/nobody/graphql`)).first).toEqual(first);
});

test('a key that is revoked stops working on a socket that is open', async () => {
  const { id, key } = await tenant.createKey();
  const { send, next } = await connect({ authorization: `Bearer ${key}` });
  await server.admin.query('mutation ($id: ID!) { revokeApiKey(id: $id) }', { id });
  send({ id: '1', type: 'subscribe', payload: { query: '{ __typename }' } });
  expect(await next()).toMatchObject({ type: 'error', payload: [{ extensions: { code: 'UNAUTHENTICATED' } }] });
});

test.each([
  ['text that is not JSON', '{', 4400],
  ['an unknown type', '{"type": "é"}', 4400],
  ['JSON nested too deeply', '['.repeat(5_000) + ']'.repeat(5_000), 4400],
  ['more than BODY', ' '.repeat(limits.BODY + 1), 1009],
])('a message with %s closes its socket', async (_, message, code) => {
  const { send, next } = await connect();
  send(message);
  expect(await next()).toMatchObject({ code });
});

test.each([
  ['an origin that is not listed', tenant.url, 'https://elsewhere.example', 403],
  ['another path', `${server.url}/admin/graphql`, undefined, 404],
])('an upgrade from or to %s is refused', async (_, url, origin, status) => {
  const [error] = await once(new WebSocket(url, 'graphql-transport-ws', { origin }), 'error');
  expect(error.message).toContain(String(status));
});

test('dev, which asks for no credential, opens a socket only to a local Host and Origin', async () => {
  const env = { MONGODB_URI: inject('mongoUri'), TENANTQL_DB_PREFIX: `${server.dbPrefix}_dev` };
  const { url } = await startListening(['dev'], { env, cwd: folder({ 'schema/notes.yaml': MODEL }) });
  for (const [headers, status] of [
    [{}, 101],
    [{ origin: 'http://localhost:5173' }, 101],
    [{ origin: 'https://elsewhere.example' }, 403],
    [{ origin: 'null' }, 403],
    [{ host: 'elsewhere.example', origin: 'http://elsewhere.example' }, 403],
    [{ host: 'elsewhere.example' }, 403],
  ]) {
    const socket = new WebSocket(`${url}/t/notes/graphql`, 'graphql-transport-ws', { headers });
    const answered = await new Promise((resolve) => {
      socket.on('upgrade', ({ statusCode }) => resolve(statusCode));
      socket.on('unexpected-response', (_, { statusCode }) => resolve(statusCode));
    });
    socket.on('error', () => {}).terminate();
    expect([headers, answered]).toEqual([headers, status]);
  }
});

test('SUBSCRIPTIONS counts both transports, frees the places of those who leave, and spares other tenants', async () => {
  const [full, stranger] = await Promise.all([server.tenant(MODEL), server.tenant(MODEL)]);
  // More than CONCURRENCY, so each must have given up its turn.
  const held = [await watch(full, 'Note'), await watch(full, 'Note')];
  const client = socketClient(full.url, ADMIN_KEY, { lazy: false });
  const query = `subscription { noteChanged(after: "${await changeCursor(full)}") { id } }`;
  const events = client.iterate({ query });
  await full.query('mutation { createNote(input: { id: 1 }) { id } }');
  await events.next();
  for (const over of Object.keys(TRANSPORTS)) {
    const { error } = await (await watch(full, 'Note', { over })).next();
    expect(error).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringMatching(/TENANTQL_LIMIT_SUBSCRIPTIONS/),
    });
  }
  const aliases = (count) => Array.from({ length: count }, (_, n) => `a${n}: id`).join(' ');
  for (const large of [
    { where: { text: { eq: 'x'.repeat(60_000) } } },
    { select: aliases(600) },
    { select: `id ${'#\n'.repeat(2_000)}` },
    // So costly to report on that it is parsed without its text.
    { select: `${'id '.repeat(100)} #${'x'.repeat(60_000)}\n` },
  ]) {
    expect((await (await watch(stranger, 'Note', large)).next()).error).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  }

  await events.return();
  await client.iterate({ query: '{ __typename }' }).next();
  for (const each of [full, stranger]) {
    held.push(await watch(each, 'Note'));
    await each.query('mutation { createNote(input: { id: 2 }) { id } }');
    expect(await held.at(-1).next()).toEqual({ kind: 'CREATED', id: '2' });
  }
  await client.dispose();
  for (const each of held) each.close();
});

test('a socket that closes takes all of its subscriptions with it, even those whose id it used twice', async () => {
  const { socket, send } = await connect();
  const subscribe = { id: '1', type: 'subscribe', payload: { query: 'subscription { noteChanged { id } }' } };
  for (const message of [subscribe, { id: '1', type: 'complete' }, subscribe]) send(message);
  await expect.poll(() => streamsOf(server, tenant)).toBe(1);
  socket.terminate();
  await expect.poll(() => openStreams(server.mongo, server.dbPrefix)).toBe(0);
});

test('a subscription runs in GraphiQL', async (context) => {
  const own = await server.tenant(MODEL);
  const ui = await open(context, own.url, { key: ADMIN_KEY });
  await ui.setQuery('subscription { noteChanged { kind record { text } } }');
  await ui.run();
  await expect.poll(() => streamsOf(server, own)).toBe(1);
  await own.query('mutation { createNote(input: { text: "live" }) { id } }');
  await expect.poll(ui.response).toContain('"live"');
});
