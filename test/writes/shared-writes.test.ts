import { expect, inject, onTestFinished, test } from 'vitest';
import { ADMIN_KEY, measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { placeOf } from '../support/stored.ts';
import { together } from '../support/together.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';
import { collectionIn, commandOn } from '../support/wire.ts';

const server = await useServer({ jwt: { secret: JWT_SECRET }, limits: { RESPONSE: 200_000 } });

const MODEL = `
entities:
  Shelf: { fields: { name: string } }
  Book:
    fields:
      title: string
      code: { type: string, unique: true }
      pages: { type: int, min: 0 }
      ward: string
      shelf: { type: ref, to: Shelf }
      sequel: { type: ref, to: Book }
      size: { type: object, fields: { width: int, height: int } }
roles:
  keeper:
    Shelf: { read: true }
    Book:
      read: &own { where: { ward: { eq: $claims.ward } } }
      create: *own
      update: *own
  editor:
    Book: { read: true, update: &linked { where: { sequel: { ward: { eq: north } } } } }
  browser:
    Book: { read: *linked, update: true }
`;

const CREATE = 'mutation ($input: BookCreateInput!) { book: createBook(input: $input) { title _version } }';
const UPDATE = `mutation ($id: ID!, $input: BookUpdateInput!, $ifVersion: Int) {
  book: updateBook(id: $id, input: $input, ifVersion: $ifVersion) { title _version } }`;

const times = (length, make) => Array.from({ length }, (_, n) => make(n));
const outcomeOf = ({ data, errors }) => errors?.[0].extensions.code ?? data.book;
const sendAll = async (client, text, each) => (await Promise.all(each.map((v) => client.send(text, v)))).map(outcomeOf);
const sendTogether = async (to, client, text, each) =>
  (await Promise.all(await together(to, each, (v) => client.send(text, v)))).map(outcomeOf);

async function library(more = (_n) => ({})) {
  const tenant = await server.tenant(MODEL);
  await tenant.query('mutation { createShelf(input: {id: "s"}) { id } }');
  const inputs = times(24, (n) => ({ id: `${n}`, title: 'old', code: `c${n}`, ...more(n) }));
  await tenant.query('mutation ($inputs: [BookCreateInput!]!) { createManyBooks(inputs: $inputs) { id } }', { inputs });
  // Opens the connections, so that the requests of a test do arrive together.
  await Promise.all(times(48, () => tenant.query('{ __typename }')));
  return tenant;
}

const booksOf = async (tenant, fields) =>
  (await tenant.query(`{ books(first: 200) { nodes { ${fields} } } }`)).books.nodes;

test('creates and updates that arrive together share commands', async () => {
  const tenant = await library();
  for (const [text, variables] of [
    [CREATE, () => ({ input: { title: 'new', shelfId: 's' } })],
    [UPDATE, (id) => ({ id, input: { title: 'new', shelfId: 's' } })],
  ]) {
    const { result, entries } = await measure(server.db(tenant), () =>
      sendTogether(server, tenant, text, times(24, variables)),
    );
    expect(result).toEqual(times(24, () => ({ title: 'new', _version: text === CREATE ? 1 : 2 })));
    const lookups = entries.filter((entry) => collectionIn(entry) === 'shelf');
    expect(lookups.length).toBeGreaterThan(0);
    expect(lookups.length).toBeLessThan(24);
  }
});

test.each([
  ['NOT_FOUND', { shelfId: 'gone' }],
  ['CONFLICT', { code: 'c0' }],
  ['CONFLICT', { id: '0' }],
  ['BAD_USER_INPUT', { pages: -1 }],
])('a create that fails with %s fails no other: %j', async (code, input) => {
  const tenant = await library();
  const inputs = times(24, (n) => ({ input: n % 4 ? { title: `${n}`, shelfId: 's' } : input }));
  expect(await sendAll(tenant, CREATE, inputs)).toEqual(
    times(24, (n) => (n % 4 ? { title: `${n}`, _version: 1 } : code)),
  );
  expect(await booksOf(tenant, 'id')).toHaveLength(24 + 18);
});

test.each([
  ['NOT_FOUND', { id: 'gone' }],
  ['NOT_FOUND', { input: { shelfId: 'gone' } }],
  ['CONFLICT', { input: { code: 'c1' } }],
  ['CONFLICT', { ifVersion: 7 }],
  ['BAD_USER_INPUT', { input: { pages: -1 } }],
])('an update that fails with %s fails no other: %j', async (code, fault) => {
  const tenant = await library();
  const updates = times(24, (n) => ({ id: n, input: { title: 'new' }, ...(n % 4 ? {} : fault) }));
  const changed = { title: 'new', _version: 2 };
  expect(await sendAll(tenant, UPDATE, updates)).toEqual(times(24, (n) => (n % 4 ? changed : code)));
  expect(await booksOf(tenant, 'title _version')).toEqual(
    times(24, (n) => (n % 4 ? changed : { title: 'old', _version: 1 })),
  );
});

test('updates of one record that arrive together each count, and only one wins an ifVersion', async () => {
  const tenant = await library();
  const sides = times(24, (n) => ({ id: n >> 1, input: { size: n % 2 ? { width: 1 } : { height: 2 } } }));
  await sendAll(tenant, UPDATE, sides);
  expect((await booksOf(tenant, '_version size { width height }')).slice(0, 12)).toEqual(
    times(12, () => ({ _version: 3, size: { width: 1, height: 2 } })),
  );
  const rivals = times(24, (n) => ({ id: 20 + (n % 4), input: { title: `${n}` }, ifVersion: 1 }));
  expect((await sendAll(tenant, UPDATE, rivals)).filter((outcome) => outcome !== 'CONFLICT')).toHaveLength(4);
});

test("each caller's row rule holds, before and after the write", async () => {
  const wardOf = (n) => (n % 2 ? 'north' : 'south');
  const tenant = await library((n) => ({ ward: wardOf(n) }));
  const keeper = async (ward) => tenant.as(await sign({ tenant: tenant.id, role: 'keeper', ward }));
  const updates = times(24, (id) => ({ id, input: id < 4 ? { ward: 'east' } : { title: 'new' } }));
  const expected = (ward) =>
    times(24, (n) => (wardOf(n) !== ward ? 'NOT_FOUND' : n < 4 ? 'FORBIDDEN' : { title: 'new', _version: 2 }));
  const keepers = [await keeper('north'), await keeper('south')];
  expect(await Promise.all(keepers.map((client) => sendAll(client, UPDATE, updates)))).toEqual([
    expected('north'),
    expected('south'),
  ]);
  expect(await booksOf(tenant, 'ward')).toEqual(times(24, (n) => ({ ward: wardOf(n) })));
});

test('two updates that a row rule forbids in either order do not pass together', async () => {
  const tenant = await library((n) => ({ ward: n ? 'south' : 'north', sequelId: '0' }));
  const editor = tenant.as((await tenant.createKey('editor')).key);
  const pair = [1, 2].map((id) => ({ id, input: { ward: 'north', sequelId: 3 - id } }));
  for (let round = 0; round < 10; round++)
    expect(await sendAll(editor, UPDATE, pair)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
});

test('an update that changes nothing is not failed by the bytes that others read', async () => {
  const tenant = await library((n) => ({ ward: n ? 'x'.repeat(60_000) : 'north', sequelId: '0' }));
  // A rule across a reference gives each write a read of its own, so the first of a group succeed.
  const browser = tenant.as((await tenant.createKey('browser')).key);
  const updates = times(24, (id) => ({ id, input: { title: 'old' } }));
  for (let round = 0; round < 3; round++)
    expect(await sendAll(browser, UPDATE, updates)).toEqual(times(24, () => ({ title: 'old', _version: 1 })));
});

test('writes whose shared transaction loses its connection are each made once', async () => {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri });
  onTestFinished(() => replica.stop().finally(link.close));
  const tenant = await library();
  const far = replica.client(tenant.id);
  await far.query('{ __typename }');
  const stalled = link.stallAt(commandOn('insert', 'book', '.*new.*new')).then(link.sever);
  const inputs = times(24, () => ({ input: { title: 'new', shelfId: 's' } }));
  expect(await sendTogether(replica, far, CREATE, inputs)).toEqual(times(24, () => ({ title: 'new', _version: 1 })));
  await stalled;
  expect(await booksOf(tenant, 'id')).toHaveLength(48);
});

test('a record that another transaction holds keeps only its own writer waiting', async () => {
  const tenant = await library();
  const { collection, one } = await placeOf(server, tenant, 'book');
  await server.mongo.withSession(async (session) => {
    session.startTransaction();
    await collection.updateOne(one(0), { $set: { pages: 1 } }, { session });
    const [held, ...others] = times(24, (id) => tenant.send(UPDATE, { id, input: { title: 'new' } }).then(outcomeOf));
    expect(await Promise.all(others)).toEqual(times(23, () => ({ title: 'new', _version: 2 })));
    await session.abortTransaction();
    expect(await held).toEqual({ title: 'new', _version: 2 });
  });
});

test('writers that go away fail nobody, and two replicas lose no update', async () => {
  const other = await startServer({ dbPrefix: server.dbPrefix });
  const tenant = await library();
  const write = (client, round) => times(12, (id) => client.query(UPDATE, { id, input: { title: `${round}` } }));
  const leave = (n) => {
    const headers = { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` };
    const body = JSON.stringify({ query: UPDATE, variables: { id: 12 + n, input: { title: 'left' } } });
    return fetch(tenant.url, { method: 'POST', headers, body, signal: AbortSignal.timeout(n) }).catch(() => {});
  };
  await Promise.all([
    ...write(tenant, 1),
    ...times(12, leave),
    ...write(other.client(tenant.id), 2),
    ...write(tenant, 3),
  ]).finally(() => other.stop());
  expect((await booksOf(tenant, '_version')).slice(0, 12)).toEqual(times(12, () => ({ _version: 4 })));
});
