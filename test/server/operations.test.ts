import { once } from 'node:events';
import { request } from 'node:http';
import { MongoClient } from 'mongodb';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';
import { folder, startListening } from '../support/command.ts';
import { ADMIN_KEY, dropDatabases, newPrefix, reach, startServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

const MODEL = { entities: { Note: { fields: { text: 'string', parent: { type: 'ref', to: 'Note' } } } } };
const READ = '{ notes { totalCount } }';
const STALLED = '{ notes(where: { text: { eq: "stall here" } }) { totalCount } }';
const HEADERS = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };

const post = (url, query, init = {}) =>
  fetch(url, { method: 'POST', headers: HEADERS, body: JSON.stringify({ query }), ...init });
const scrape = async ({ url }) => (await fetch(`${url}/metrics`, { headers: HEADERS })).text();
const gauge = async (server, name) => Number(new RegExp(`^tenantql_${name} (\\d+)`, 'm').exec(await scrape(server))[1]);

/** A server whose commands to MongoDB can be held up, with one tenant. */
async function start(limits = {}) {
  const link = await openSlowLink(inject('mongoUri'));
  const server = await startServer({ mongodbUri: link.uri, limits });
  onTestFinished(() => server.close().finally(link.close));
  return { server, link, tenant: await server.tenant(MODEL) };
}

/** Sends the first `sent` bytes of a query that is padded to `size`. `finish` sends the rest, and gives the status. */
function upload(url, size, sent, headers = HEADERS) {
  const body = JSON.stringify({ query: READ }).padEnd(size);
  const sending = request(url, { method: 'POST', headers: { ...headers, 'content-length': size }, agent: false });
  const answered = once(sending, 'response');
  sending.write(body.slice(0, sent));
  return { finish: () => sending.end(body.slice(sent)) && answered.then(([response]) => response.resume().statusCode) };
}

describe('admission', () => {
  test("RATE refuses one tenant's requests on every route, and no other's", async () => {
    const { server, tenant } = await start({ RATE: 1 });
    const [other, owner] = [await server.tenant(MODEL), await tenant.createKey()];
    const headers = { ...HEADERS, authorization: `Bearer ${owner.key}` };
    for (const url of [tenant.url, `${tenant.base}/rest/notes`, server.admin.url]) {
      const answers = await Promise.all([1, 2, 3, 4].map(() => post(url, '{ __typename }', { headers })));
      const refused = answers.find(({ status }) => status === 429);
      expect(refused.headers.get('retry-after')).toBe('1');
      expect(await refused.text()).toMatch(/TENANTQL_LIMIT_RATE/);
    }
    await other.query(READ);
    await expect.poll(async () => (await tenant.send(READ)).status).toBe(200);
  });

  test('a slow query fills its own queue and no other, and callers who leave free their places', async () => {
    const { server, link, tenant } = await start({ CONCURRENCY: 1 });
    const other = await server.tenant(MODEL);
    const leaving = new AbortController();
    const stalled = link.stallAt(/stall here/);
    const send = (query) => post(tenant.url, query, { signal: leaving.signal }).catch(() => {});
    send(STALLED);
    await stalled;
    for (let count = 0; count < 32; count++) send('mutation { createNote(input: {}) { id } }');
    await expect.poll(() => gauge(server, 'operations_waiting')).toBe(32);
    expect(await tenant.refusal(READ)).toMatchObject({
      code: 'RATE_LIMITED',
      message: expect.stringContaining('TENANTQL_LIMIT_CONCURRENCY'),
    });
    await other.query(READ);

    // The stalled command is never let go: only its caller's leaving can end it.
    const aborted = () => server.logs.filter(({ status }) => status === 499).length;
    leaving.abort();
    await expect.poll(aborted).toBe(33);
    await expect.poll(() => gauge(server, 'operations_running')).toBe(0);
    expect(await gauge(server, 'operations_waiting')).toBe(0);
    await tenant.query(READ);
  });

  test('slow uploads hold no turn, and large ones wait unread for room', async () => {
    const { server, tenant } = await start({ CONCURRENCY: 1, BODY: 200_000 });
    const other = await server.tenant(MODEL);
    const uploads = [upload(tenant.url, 100, 10), ...[1, 2, 3].map(() => upload(tenant.url, 200_000, 150_000))];
    await expect.poll(() => gauge(server, 'operations_waiting')).toBe(1);
    await tenant.query(READ);
    expect(await upload(other.url, 200_000, 1).finish()).toBe(200);
    expect(await Promise.all(uploads.map(({ finish }) => finish()))).toEqual([200, 200, 200, 200]);
  });

  test('a key that is revoked during its upload is refused', async () => {
    const { server, tenant } = await start();
    const { id, key } = await tenant.createKey();
    const slow = upload(tenant.url, 100, 10, { ...HEADERS, authorization: `Bearer ${key}` });
    await once(server.http, 'request');
    await new Promise((resolve) => setTimeout(resolve, 150));
    await server.admin.query(`mutation { revokeApiKey(id: "${id}") }`);
    expect(await slow.finish()).toBe(401);
  });

  test('a mutation whose answer is too large keeps what came before it, and runs nothing after it', async () => {
    const { tenant } = await start({ RESPONSE: 5_000 });
    const create = (id, selection) =>
      `${id}: createNote(input: { id: "${id}", text: "${'x'.repeat(3_000)}" }) { ${selection} }`;
    const { data, errors } = await tenant.send(
      `mutation { ${create('a', 'id')} ${create('b', 'text again: text')} ${create('c', 'id')} }`,
    );
    expect(data).toEqual({ a: { id: 'a' }, b: null });
    expect(errors).toMatchObject([{ path: ['b'], extensions: { code: 'LIMIT_EXCEEDED' } }]);
    expect(await tenant.query(READ)).toEqual({ notes: { totalCount: 2 } });
  });
});

test('each request is logged and counted, with no value or credential', async () => {
  const { server, tenant } = await start();
  const headers = { ...HEADERS, 'x-request-id': 'from-the-proxy' };
  const response = await post(
    tenant.url,
    'mutation Add { createNote(input: { id: "private", text: "private" }) { id } }',
    { headers },
  );
  await fetch(`${tenant.base}/rest/notes/private?private=1`, { headers: HEADERS });
  await server.client('private').as('private').send(READ);
  await fetch(`${server.url}/private`);
  expect(response.headers.get('x-request-id')).toBe('from-the-proxy');
  await expect
    .poll(() => server.logs.filter(({ requestId }) => requestId).slice(-4))
    .toMatchObject([
      {
        requestId: 'from-the-proxy',
        tenant: tenant.id,
        operation: 'mutation',
        name: 'Add',
        status: 200,
        durationMs: expect.any(Number),
      },
      { route: 'rest', status: 400, code: 'BAD_USER_INPUT' },
      { tenant: undefined, status: 401 },
      { route: 'none', status: 404 },
    ]);
  const metrics = await scrape(server);
  expect(metrics).toContain('tenantql_requests_total{route="graphql",status="401",code="UNAUTHENTICATED"} 1');
  expect(metrics).toContain('tenantql_request_duration_seconds_count{route="graphql"} 2');
  expect(metrics).not.toContain(tenant.id);
  expect(metrics + JSON.stringify(server.logs)).not.toMatch(new RegExp(`private|${ADMIN_KEY}`));
});

test("a driver's error is logged without the value that it quotes", async () => {
  const { server, tenant } = await start();
  await tenant.query('mutation { createNote(input: { text: "private" }) { id } }');
  const notes = (await server.db(tenant).collections()).find(({ collectionName }) => /^note/i.test(collectionName));
  // MongoDB refuses to index text as a place, and quotes the whole document.
  await notes.deleteMany();
  await notes.createIndex({ text: '2dsphere' });
  const refusal = await tenant.refusal('mutation { createNote(input: { text: "private" }) { id } }');
  expect(refusal).toMatchObject({ code: 'INTERNAL_SERVER_ERROR', message: 'Unexpected error.' });
  const errors = server.takeErrors();
  expect(errors).toMatchObject([{ requestId: expect.any(String), tenant: tenant.id, err: { code: 16755 } }]);
  expect(JSON.stringify(errors)).not.toContain('private');
});

test('SIGTERM lets a request under way finish, and then exits', async () => {
  const [link, prefix] = [await openSlowLink(inject('mongoUri')), newPrefix()];
  onTestFinished(async () => {
    link.close();
    const mongo = new MongoClient(inject('mongoUri'));
    await dropDatabases(mongo, prefix).finally(() => mongo.close());
  });
  const env = { MONGODB_URI: link.uri, TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_DB_PREFIX: prefix };
  const { url, output, stop } = await startListening(['serve'], { env, cwd: folder() });
  const tenant = await reach(url).tenant(MODEL);
  const stalled = link.stallAt(/stall here/);
  const writing = tenant.query('mutation Last { createNote(input: { text: "stall here" }) { text } }');
  const release = await stalled;
  const exited = stop('SIGTERM');
  await expect.poll(() => output.stdout).toContain('Draining.');
  await expect(
    fetch(`${url}/readyz`).then(
      ({ ok }) => ok,
      () => false,
    ),
  ).resolves.toBe(false);
  release();
  expect(await writing).toEqual({ createNote: { text: 'stall here' } });
  const { code, stdout, stderr } = await exited;
  expect([code, stderr]).toEqual([0, '']);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toContainEqual(expect.objectContaining({ name: 'Last', status: 200 }));
});

test('with a MongoDB that fails, writes are applied once, and service resumes by itself', async () => {
  const options = { dataDir: folder(), args: ['--setParameter', 'enableTestCommands=1'] };
  let mongod = await startLocalMongo(options);
  const server = await startServer({ mongodbUri: mongod.uri, limits: { DB_TIME: 3 } });
  const mongo = new MongoClient(mongod.uri);
  onTestFinished(() => Promise.all([server.stop(), mongo.close()]).finally(() => mongod.stop()));
  const tenant = await server.tenant({ entities: { ...MODEL.entities, Tag: { fields: { n: 'int' } } } });
  await tenant.query('mutation { createNote(input: { id: 1 }) { id } createTag(input: { id: 1 }) { id } }');
  const failOnce = (failCommands, how) =>
    mongo
      .db('admin')
      .command({ configureFailPoint: 'failCommand', mode: { times: 1 }, data: { failCommands, ...how } });

  // The first fails before the write is made, and the second after it.
  const FAULTS = [
    { closeConnection: true },
    { writeConcernError: { code: 91, errmsg: 'shutting down' }, errorLabels: ['RetryableWriteError'] },
  ];
  for (const [index, fault] of FAULTS.entries()) {
    for (const [commands, write] of [
      [['insert'], 'createTag(input: {}) { id }'],
      [['findAndModify'], `updateTag(id: 1, input: { n: ${index} }) { id }`],
      [['commitTransaction'], 'createNote(input: { parentId: 1 }) { id }'],
    ]) {
      const { count } = await failOnce(commands, {
        ...fault,
        ...(commands[0] !== 'commitTransaction' && { namespace: `${server.dbPrefix}_${tenant.id}.tag` }),
      });
      await tenant.query(`mutation { ${write} }`);
      const after = await mongo.db('admin').command({ configureFailPoint: 'failCommand', mode: 'off' });
      expect(after.count, write).toBe(count + 1);
    }
  }
  const STATE = '{ notes { totalCount } tags { totalCount } tag(id: 1) { _version } }';
  const state = { notes: { totalCount: 3 }, tags: { totalCount: 3 }, tag: { _version: 3 } };
  expect(await tenant.query(STATE)).toEqual(state);

  for (const fault of [{ closeConnection: true }, { errorCode: 10107 }]) {
    await failOnce(['find'], { ...fault, namespace: `${server.dbPrefix}_${tenant.id}.tag` });
    expect(await tenant.query(STATE), 'a read is retried').toEqual(state);
  }

  await failOnce(['aggregate', 'count'], { errorCode: 50, namespace: `${server.dbPrefix}_${tenant.id}.note` });
  expect((await tenant.refusal(READ)).message).toContain('TENANTQL_LIMIT_DB_TIME');

  await mongod.stop();
  const probe = async (path) => (await fetch(`${server.url}/${path}`)).status;
  const writes = ['createTag(input: {})', 'createNote(input: { parentId: 1 })'].map(
    (write) => `mutation { ${write} { id } }`,
  );
  const [ready, alive, ...refusals] = await Promise.all([
    probe('readyz'),
    probe('healthz'),
    ...[READ, ...writes].map((query) => tenant.refusal(query)),
  ]);
  expect([ready, alive, ...refusals.map(({ code }) => code)]).toEqual([
    503,
    200,
    'UNAVAILABLE',
    'UNAVAILABLE',
    'UNAVAILABLE',
  ]);

  mongod = await startLocalMongo(options);
  await expect.poll(() => probe('readyz')).toBe(200);
  await expect.poll(async () => (await tenant.send(STATE)).data).toEqual(state);
  expect(server.takeErrors()).toEqual([]);
});
