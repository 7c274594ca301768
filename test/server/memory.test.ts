import { once } from 'node:events';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, expect, inject, onTestFinished, test } from 'vitest';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { socketClient, TRANSPORTS } from '../support/subscribe.ts';

const MEMORY = 4 * 1024 * 1024;
// One text of this length is more than a tenant's part of the memory, and one of `MEDIUM` is within it.
const LARGE = 'x'.repeat(400_000);
const MEDIUM = 'x'.repeat(100_000);
const MODEL = { entities: { Note: { fields: { n: 'int', text: 'string' } } } };
const CREATE = 'mutation ($input: NoteCreateInput!) { createNote(input: $input) { id } }';
const HEADERS = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };

const link = await openSlowLink(inject('mongoUri'));
afterAll(link.close);
const server = await useServer({ mongodbUri: link.uri, limits: { MEMORY } });
const hog = await server.tenant(MODEL);

async function gauge(name, { url } = server) {
  const text = await (await fetch(`${url}/metrics`, { headers: HEADERS })).text();
  return Number(new RegExp(`^tenantql_memory_${name} (\\d+)`, 'm').exec(text)[1]);
}
const waitingToBe = (count) => expect.poll(() => gauge('waiting'), { timeout: 8_000 }).toBe(count);
const count = async (tenant) => (await tenant.query('{ notes { totalCount } }')).notes.totalCount;

/** Starts a large write that MongoDB does not get. Gives the function that lets it finish. */
async function occupy(tenant = hog) {
  const stalled = link.stallAt(/OCCUPIED/);
  const done = tenant.query(CREATE, { input: { text: `OCCUPIED${LARGE}` } });
  const release = await stalled;
  return () => Promise.all([release(), done]);
}

async function tenantWithLargeNote() {
  const tenant = await server.tenant(MODEL);
  await tenant.query(CREATE, { input: { id: 1, text: LARGE } });
  return tenant;
}

afterEach(async () => {
  await expect.poll(() => gauge('bytes')).toBe(0);
  expect(await gauge('waiting')).toBe(0);
});

const LARGE_WORK = {
  async 'a body'(tenant) {
    await tenant.query(CREATE, { input: { text: LARGE } });
    expect(await count(tenant)).toBe(2);
  },
  async 'a short body of many objects'(tenant) {
    const { data } = await tenant.send('{ __typename }', { unused: Array(10_000).fill({}) });
    expect(data).toEqual({ __typename: 'Query' });
  },
  async 'a page'(tenant) {
    expect((await tenant.query('{ notes { nodes { text } } }')).notes.nodes).toEqual([{ text: LARGE }]);
  },
  async 'a lookup by id'(tenant) {
    expect((await tenant.query('{ note(id: 1) { text } }')).note.text).toBe(LARGE);
  },
  async 'an answer of many values'(tenant) {
    const aliases = (name, field) => Array.from({ length: 400 }, (_, n) => `${name}${n}: ${field}`).join(' ');
    const answer = await tenant.query(`{ ${aliases('a', 'note(id: 1) { ...F }')} } fragment F on Note { id }`);
    expect(answer.a399).toEqual({ id: '1' });
    await tenant.query('mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }', {
      inputs: Array(300).fill({}),
    });
    const { notes } = await tenant.query(`{ notes(first: 300) { nodes { ${aliases('n', 'id')} } } }`);
    expect(notes.nodes).toHaveLength(300);
  },
  async 'a transaction, whose earlier writes are made once'(tenant) {
    await tenant.query('mutation @atomic { createNote(input: {}) { id } updateNote(id: 1, input: { n: 1 }) { text } }');
    expect(await count(tenant)).toBe(2);
    expect((await tenant.query('{ note(id: 1) { n _version } }')).note).toEqual({ n: 1, _version: 2 });
  },
  async 'a write of one record'(tenant) {
    const { updateNote } = await tenant.query('mutation { updateNote(id: 1, input: { n: 1 }) { text _version } }');
    expect(updateNote).toEqual({ text: LARGE, _version: 2 });
  },
  async 'a page of REST'(tenant) {
    const { data } = await (await fetch(`${tenant.base}/rest/notes`, { headers: HEADERS })).json();
    expect(data).toMatchObject([{ text: LARGE }]);
  },
  async 'an export'(tenant) {
    const file = await fetch(`${tenant.base}/export/notes?format=json`, { headers: HEADERS });
    expect(await file.json()).toMatchObject([{ text: LARGE }]);
  },
  async 'an import'(tenant) {
    const headers = { ...HEADERS, 'content-type': 'text/csv' };
    await (await fetch(`${tenant.base}/import/notes`, { method: 'POST', headers, body: `text\n${LARGE}\n` })).text();
    expect(await count(tenant)).toBe(2);
  },
  async 'a model change'(tenant) {
    await tenant.apply({ entities: { Note: { fields: { n: 'int', text: { type: 'string', ignoreCase: true } } } } });
    expect((await tenant.query('{ notes(where: { text: { startsWith: "XX" } }) { totalCount } }')).notes).toEqual({
      totalCount: 1,
    });
  },
  async 'a message on a WebSocket, and the one behind it'(tenant) {
    const client = socketClient(tenant.url, ADMIN_KEY);
    const ask = async (payload) => (await client.iterate(payload).next()).value.data;
    const answers = await Promise.all([
      ask({ query: CREATE, variables: { input: { id: 2, text: LARGE } } }),
      ask({ query: '{ __typename }' }),
    ]);
    await client.dispose();
    expect(answers).toEqual([{ createNote: { id: '2' } }, { __typename: 'Query' }]);
  },
};

test.each(Object.keys(LARGE_WORK))('%s waits for memory, and is then done', async (name) => {
  const tenant = await tenantWithLargeNote();
  const finish = await occupy();
  const done = LARGE_WORK[name](tenant);
  await waitingToBe(1).finally(finish);
  await done;
});

test('an event waits for memory, and is then sent', async () => {
  const tenant = await tenantWithLargeNote();
  const aliases = Array.from({ length: 60 }, (_, n) => `a${n}: id`).join(' ');
  const model = { Note: { fields: { ...MODEL.entities.Note.fields, parent: { type: 'ref', to: 'Note' } } } };
  await tenant.apply({ entities: model });
  const query = `subscription { noteChanged { record { ${aliases} parent { text } } } }`;
  const events = await TRANSPORTS.sse(tenant.url, ADMIN_KEY, query);
  onTestFinished(events.close);
  const finish = await occupy();
  await tenant.query(CREATE, { input: { parentId: 1 } });
  await waitingToBe(1).finally(finish);
  expect((await events.next()).record.parent.text).toBe(LARGE);
});

test('small and medium work goes on beside large work, for its tenant too', async () => {
  const other = await server.tenant(MODEL);
  const finish = await occupy();
  const waiting = hog.query(CREATE, { input: { text: LARGE } });
  await waitingToBe(1);
  for (const tenant of [hog, other]) await tenant.query(CREATE, { input: { text: MEDIUM } });
  expect(await gauge('waiting')).toBe(1);
  await Promise.all([finish(), waiting]);
});

test('tenants take turns, however many requests one of them has sent', async () => {
  const [greedy, modest] = [await server.tenant(MODEL), await server.tenant(MODEL)];
  const finish = await occupy();
  const order = [];
  const write = (tenant) => tenant.query(CREATE, { input: { text: LARGE } }).then(() => order.push(tenant.id));
  const writes = [write(greedy), write(greedy), write(greedy)];
  await waitingToBe(3);
  writes.push(write(modest));
  await waitingToBe(4);
  await Promise.all([finish(), ...writes]);
  expect(order).toEqual([greedy.id, modest.id, greedy.id, greedy.id]);
});

test('a transaction that has waited keeps its room through all of its writes', async () => {
  const [atomic, other] = [await tenantWithLargeNote(), await server.tenant(MODEL)];
  const finish = await occupy();
  const order = [];
  const mutation = 'mutation @atomic { createNote(input: {}) { id } updateNote(id: 1, input: { n: 1 }) { text } }';
  const requests = [atomic.query(mutation).then(() => order.push('atomic'))];
  await waitingToBe(1);
  requests.push(other.query(CREATE, { input: { text: LARGE } }).then(() => order.push('other')));
  await waitingToBe(2);
  await Promise.all([finish(), ...requests]);
  expect(order).toEqual(['atomic', 'other']);
});

test('a long request that keeps other tenants waiting has its later fields refused', async () => {
  const replica = await startServer({
    dbPrefix: server.dbPrefix,
    mongodbUri: link.uri,
    limits: { MEMORY, DB_TIME: 2 },
  });
  onTestFinished(replica.stop);
  const [long, other] = [replica.client((await server.tenant(MODEL)).id), replica.client(hog.id)];
  const fields = Array.from({ length: 200 }, (_, n) => `a${n}: createNote(input: { text: "SLOW" }) { id }`);
  let stalled = link.stallAt(/SLOW/);
  const answer = long.send(`mutation { ${fields.join(' ')} }`, { unused: LARGE });
  await stalled;
  expect(await gauge('bytes', replica)).toBeGreaterThan(LARGE.length);
  const waiting = other.query(CREATE, { input: { text: LARGE } });
  for (let release = await stalled; typeof release === 'function'; release = await Promise.race([stalled, answer])) {
    await sleep(100);
    stalled = link.stallAt(/SLOW/);
    release();
  }
  await waiting;
  const { data, errors } = await answer;
  expect(errors[0]).toMatchObject({ message: expect.stringContaining('TENANTQL_LIMIT_MEMORY') });
  expect(await count(long)).toBe(Object.values(data).filter(Boolean).length);
});

test('the admin API counts the models that it reads, and reads only those that are asked for', async () => {
  const replica = await startServer({ dbPrefix: server.dbPrefix, limits: { RESPONSE: 100_000 } });
  onTestFinished(replica.stop);
  const { id } = await server.tenant({
    entities: { Note: { ...MODEL.entities.Note, description: 'x'.repeat(30_000) } },
  });
  const often = (field) =>
    `{ tenant(id: "${id}") { ${Array.from({ length: 60 }, (_, n) => `a${n}: ${field}`).join(' ')} } }`;
  expect((await replica.admin.query(often('versions { version }'))).tenant.a59).toEqual([{ version: 1 }]);
  for (const field of ['model', 'versions { model }'])
    expect((await replica.admin.refusal(often(field))).message).toMatch(/bytes of models.*TENANTQL_LIMIT_RESPONSE/);
});

test('a caller that goes away stops waiting, and nothing is written', async () => {
  const tenant = await server.tenant(MODEL);
  const finish = await occupy();
  const leaving = request(tenant.url, { method: 'POST', headers: HEADERS, agent: false }).on('error', () => {});
  leaving.end(JSON.stringify({ query: CREATE, variables: { input: { text: LARGE } } }));
  await waitingToBe(1);
  leaving.destroy();
  await waitingToBe(0).finally(finish);
  expect(await count(tenant)).toBe(0);
});

test('a tenant that does not read its answers has its large work refused, and no other has', async () => {
  const replica = await startServer({ dbPrefix: server.dbPrefix, limits: { MEMORY, DB_TIME: 1 } });
  onTestFinished(replica.stop);
  const [slow, other] = [replica.client((await tenantWithLargeNote()).id), replica.client(hog.id)];
  const aliases = Array.from({ length: 70 }, (_, n) => `a${n}: text`).join(' ');
  const reading = request(slow.url, { method: 'POST', headers: HEADERS, agent: false }).on('error', () => {});
  const [unread] = await once(reading.end(JSON.stringify({ query: `{ note(id: 1) { ${aliases} } }` })), 'response');

  expect(await slow.send(CREATE, { input: { text: LARGE } })).toMatchObject({
    status: 429,
    errors: [{ message: expect.stringContaining('TENANTQL_LIMIT_MEMORY'), extensions: { code: 'RATE_LIMITED' } }],
  });
  expect(await count(slow)).toBe(1);
  await other.query(CREATE, { input: { text: LARGE } });

  await once(unread.resume(), 'end');
  await slow.query(CREATE, { input: { text: LARGE } });
});
