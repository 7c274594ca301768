import { once } from 'node:events';
import express from 'express';
import fastify from 'fastify';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import WebSocket from 'ws';
import { connect, useServer } from '../support/server.ts';
import { socketClient } from '../support/subscribe.ts';

const MODEL = `
entities:
  Note: { fields: { by: string } }
roles:
  writer:
    _customize: true
    Note: { read: { where: { by: { eq: $claims.sub } } }, create: { set: { by: $claims.sub } } }
`;
const realNow = Date.now;
const APP = 'https://app.example.com';
const COUNT = '{ notes { totalCount } }';

const sessions = new Map();
let asked = 0;
async function authenticate({ headers }) {
  asked++;
  const session = sessions.get(/\bsid=(\w+)/.exec(headers.cookie ?? '')?.[1]);
  if (session instanceof Error) throw session;
  return session;
}

const listed = await useServer({ authenticate, corsOrigins: [APP] });
const open = await useServer({ authenticate, dbPrefix: listed.dbPrefix });
const tenant = await listed.tenant(MODEL);

function signIn(sub, session = { tenant: tenant.id, role: 'writer', claims: { sub } }) {
  sessions.set(sub, session);
  return { cookie: `sid=${sub}` };
}

/** The first result of an operation over a WebSocket that is opened with these headers, or its close code. */
function overSocket(url, headers, query) {
  class WithHeaders extends WebSocket {
    constructor(address, protocols) {
      super(address, protocols, { headers });
    }
  }
  const client = socketClient(url, null, { webSocketImpl: WithHeaders });
  onTestFinished(() => client.terminate());
  const results = client.iterate({ query });
  return () =>
    results.next().then(
      ({ value }) => value,
      (error) => (Array.isArray(error) ? { errors: error } : { closed: error.code }),
    );
}

const HOSTS = {
  async Express(tenantql) {
    const app = express();
    app.use('/data', tenantql);
    app.use(express.json());
    app.post('/echo', (request, response) => response.json(request.body));
    const server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    return server;
  },
  async Fastify(tenantql) {
    const app = fastify();
    app.addHook('onRequest', (request, reply, done) => {
      if (!request.url.startsWith('/data/')) return done();
      reply.hijack();
      Object.assign(request.raw, { originalUrl: request.url, url: request.url.slice('/data'.length) });
      tenantql(request.raw, reply.raw);
    });
    app.post('/echo', async (request) => request.body);
    await app.listen({ port: 0, host: '127.0.0.1' });
    return app.server;
  },
};

describe.each(Object.keys(HOSTS))('inside %s', async (name) => {
  const http = await HOSTS[name](listed.handler);
  http.on('upgrade', (request, socket, head) => {
    request.url = request.url.replace(/^\/data\//, '/');
    listed.handler.upgrade(request, socket, head);
  });
  afterAll(() => http.close().closeAllConnections());
  const root = `http://127.0.0.1:${http.address().port}`;
  const base = `${root}/data/t/${tenant.id}`;

  test('a session reaches GraphQL, REST, WebSockets and the admin API, and the host keeps its routes', async () => {
    const headers = signIn(name);
    const post = (url, body) =>
      fetch(url, { method: 'POST', headers: { ...headers, 'content-type': 'application/json' }, body });
    const created = await post(`${base}/rest/notes`, `{"id":"${name}"}`);
    expect(await created.json()).toMatchObject({ by: name });
    expect(Object.fromEntries(created.headers)).toMatchObject({
      location: `/data/t/${tenant.id}/rest/notes/${name}`,
      'cache-control': 'private',
    });
    const data = { notes: { totalCount: 1 } };
    expect(await connect(`${base}/graphql`, null, headers).query(COUNT)).toEqual(data);
    expect(await overSocket(`${base}/graphql`, headers, COUNT)()).toEqual({ data });
    const admin = connect(`${root}/data/admin/graphql`, null, headers);
    expect(await admin.query(`{ tenant(id: "${tenant.id}") { version } }`)).toEqual({ tenant: { version: 1 } });
    expect(await (await post(`${root}/echo`, '{"a":1}')).json()).toEqual({ a: 1 });
    expect(await connect(`${base}/graphql`, null).refusal(COUNT)).toMatchObject({ code: 'UNAUTHENTICATED' });
  });
});

test.each([
  ['no origin', open, undefined, true],
  ["the server's own origin", open, open.url, true],
  ['a listed origin', listed, APP, true],
  ['an origin that is not listed', listed, 'https://other.example.com', false],
  ['any origin, where none is listed', open, APP, false],
  ['an opaque origin', open, 'null', false],
])('a cookie from %s', async (_, server, origin, counts) => {
  const headers = { ...signIn('ann'), ...(origin && { origin }) };
  const { url } = server.client(tenant.id);
  const before = asked;
  const response = await fetch(`${url}?query=${COUNT}`, { headers });
  expect(response.status).toBe(counts ? 200 : 401);
  expect(response.headers.get('access-control-allow-credentials')).toBe(server === listed && counts ? 'true' : null);
  expect('data' in (await overSocket(url, headers, COUNT)())).toBe(counts);
  expect(asked > before).toBe(counts);
});

test('a listed origin is told in its preflight that it may send cookies', async () => {
  const headers = { origin: APP, 'access-control-request-method': 'POST' };
  expect(Object.fromEntries((await fetch(tenant.url, { method: 'OPTIONS', headers })).headers)).toMatchObject({
    'access-control-allow-origin': APP,
    'access-control-allow-credentials': 'true',
  });
});

test('a credential comes first, even a wrong one, and a session is never the admin key', async () => {
  const headers = signIn('boss', { tenant: tenant.id, role: 'owner' });
  const before = asked;
  expect(await tenant.as('wrong', headers).refusal(COUNT)).toMatchObject({ code: 'UNAUTHENTICATED' });
  expect((await fetch(`${listed.url}/metrics`, { headers })).status).toBe(401);
  expect(asked).toBe(before);
  expect(await tenant.as(null, headers).query('mutation { deleteManyNotes(all: true) { __typename } }')).toBeTruthy();
  expect(
    await listed.admin.as(null, headers).refusal('mutation { deleteTenant(tenant: "a", confirm: "a") }'),
  ).toMatchObject({ code: 'FORBIDDEN' });
});

test.each([
  ['no role', { tenant: tenant.id }, 'FORBIDDEN'],
  ['a role that the model lacks', { tenant: tenant.id, role: 'boss' }, 'FORBIDDEN'],
  ['another tenant', { tenant: 'other', role: 'owner' }, 'FORBIDDEN'],
  ['no tenant', { role: 'owner' }, 'FORBIDDEN'],
  ['true', true, 'FORBIDDEN'],
  ['null', null, 'UNAUTHENTICATED'],
  ['an error', new Error('The store is down.'), 'INTERNAL_SERVER_ERROR'],
])('an answer of %s lets no one in', async (_, answer, code) => {
  expect(await tenant.as(null, signIn('eve', answer)).refusal(COUNT)).toMatchObject({ code });
  expect(listed.takeErrors()).toHaveLength(answer instanceof Error ? 1 : 0);
});

test('a subscription asks again each minute, and ends when the answer is another', async () => {
  const headers = signIn('sam');
  const sam = tenant.as(null, headers);
  const { _changeCursor: after } = await sam.query('{ _changeCursor }');
  const next = overSocket(tenant.url, headers, `subscription { noteChanged(after: "${after}") { id } }`);
  const owner = await listed.handler.records(tenant.id);
  const eventAfter = async (minutes) => {
    vi.spyOn(Date, 'now').mockImplementation(() => realNow() + minutes * 60_000);
    await owner.create('Note', { by: 'sam' });
    return next();
  };
  expect(await eventAfter(0)).toHaveProperty('data');
  const before = asked;
  expect(await eventAfter(0)).toHaveProperty('data');
  expect(asked).toBe(before);
  expect(await eventAfter(1)).toHaveProperty('data');
  expect(asked).toBe(before + 1);
  signIn('sam', { tenant: tenant.id, role: 'writer', claims: { sub: 'ann' } });
  expect(await eventAfter(2.5)).toMatchObject({ errors: [{ extensions: { code: 'UNAUTHENTICATED' } }] });
});
