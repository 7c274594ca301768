import { afterAll, describe, expect, test } from 'vitest';
import { notes, seeded } from '../support/changes.ts';
import { ADMIN_KEY, measure, startServer } from '../support/server.ts';
import { openStreams, TRANSPORTS } from '../support/subscribe.ts';
import { changeCursor, eventsBefore, streamsOf, watch } from '../support/subscriptions.ts';
import { collectionIn, holderOf } from '../support/wire.ts';

const server = await startServer();
const other = await startServer({ dbPrefix: server.dbPrefix });
afterAll(() => other.stop().then(server.close));

const MODEL = `
entities:
  Author:
    fields: { name: string }
  Book:
    fields:
      title: { type: string, unique: true }
      pages: int
      author: { type: ref, to: Author, onDelete: cascade }
      editor: { type: ref, to: Author, onDelete: setNull, inverse: edited }
`;

const create = (tenant, entity, input) =>
  tenant.query(`mutation ($input: ${entity}CreateInput!) { create${entity}(input: $input) { id } }`, { input });
const update = (tenant, entity, id, input) =>
  tenant.query(
    `mutation ($id: ID!, $input: ${entity}UpdateInput!) { update${entity}(id: $id, input: $input) { id } }`,
    { id, input },
  );
const remove = (tenant, entity, id) => tenant.query(`mutation ($id: ID!) { delete${entity}(id: $id) { id } }`, { id });

describe.concurrent.each(Object.keys(TRANSPORTS))('over %s', (over) => {
  test('a record is followed into a filter, out of it, and to its end, through another replica', async () => {
    const tenant = await server.tenant(MODEL);
    const select = 'kind id record { pages _version }';
    const books = await watch(other.client(tenant.id), 'Book', { over, select, where: { pages: { gte: 100 } } });
    await create(tenant, 'Book', { id: 'a', pages: 100 });
    for (const pages of [200, 200, 5, 6, 300]) await update(tenant, 'Book', 'a', { pages });
    await remove(tenant, 'Book', 'a');
    expect(await books.take(5)).toEqual([
      { kind: 'CREATED', id: 'a', record: { pages: 100, _version: 1 } },
      { kind: 'UPDATED', id: 'a', record: { pages: 200, _version: 2 } },
      { kind: 'UPDATED', id: 'a', record: null },
      { kind: 'UPDATED', id: 'a', record: { pages: 300, _version: 5 } },
      { kind: 'DELETED', id: 'a', record: null },
    ]);
    books.close();
  });

  test('each watcher gets its own events, and not even the id of another record', async () => {
    const [tenant, stranger] = await Promise.all([server.tenant(MODEL), server.tenant(MODEL)]);
    const watching = (of, id) => watch(of, 'Book', { over, where: { id: { in: [id, 'end'] } } });
    const watchers = await Promise.all([watching(tenant, 'a'), watching(tenant, 'b'), watching(stranger, 'b')]);
    for (const id of ['a', 'b']) await create(tenant, 'Book', { id });
    await remove(tenant, 'Book', 'b');
    for (const each of [tenant, stranger]) await create(each, 'Book', { id: 'end' });
    const seen = await Promise.all(watchers.map((each) => eventsBefore(each, 'end')));
    expect(seen).toEqual([['CREATED a'], ['CREATED b', 'DELETED b'], []]);
    for (const each of watchers) each.close();
  });

  test('nested fields are read afresh for each event', async () => {
    const tenant = await server.tenant(MODEL);
    await create(tenant, 'Author', { id: 'x', name: 'Before' });
    const books = await watch(tenant, 'Book', { over, select: 'record { editor { name edited { totalCount } } }' });
    await create(tenant, 'Book', { editorId: 'x' });
    expect((await books.next()).record.editor).toEqual({ name: 'Before', edited: { totalCount: 1 } });
    await update(tenant, 'Author', 'x', { name: 'After' });
    await create(tenant, 'Book', { editorId: 'x' });
    expect((await books.next()).record.editor).toEqual({ name: 'After', edited: { totalCount: 2 } });
    books.close();
  });

  test('a subscription that cannot be served is refused with its cause', async () => {
    const [tenant, stranger] = await Promise.all([server.tenant(MODEL), server.tenant(MODEL)]);
    const cursor = await changeCursor(tenant);
    const bytes = Buffer.from(cursor, 'base64url');
    bytes[bytes.length - 1] ^= 1;
    const cases = [
      [{ where: { author: { name: { eq: 'x' } } } }, 'relation'],
      [{ where: { not: { or: [{ editor: {} }] } } }, 'relation'],
      [{ where: { pagez: { eq: 1 } } }, 'unknown'],
      [{ after: '' }, 'cursor'],
      [{ after: 'not a cursor at all, however long' }, 'cursor'],
      [{ after: bytes.toString('base64url') }, 'cursor'],
      [{ after: await changeCursor(stranger) }, 'cursor'],
    ];
    for (const [options, rule] of cases) {
      const { error } = await (await watch(tenant, 'Book', { over, ...options })).next();
      expect(error).toMatchObject({ code: 'BAD_USER_INPUT', issues: [{ rule }] });
    }
  });
});

describe.concurrent('events', () => {
  test.each([
    ['subscription { bookChanged @skip(if: true) { id } }', undefined],
    ['subscription ($no: Boolean!) { bookChanged @include(if: $no) { id } }', { no: false }],
    ['subscription { __typename }', undefined],
    ['subscription { bookChanged { id } authorChanged { id } }', undefined],
  ])('are refused to %s', async (query, variables) => {
    const tenant = await server.tenant(MODEL);
    for (const subscribe of Object.values(TRANSPORTS)) {
      const { error } = await (await subscribe(tenant.url, ADMIN_KEY, query, variables)).next();
      expect(error.message).not.toContain('Unexpected');
    }
  });

  test('come from every kind of write, and never from one that was rolled back', async () => {
    const tenant = await server.tenant(MODEL);
    for (const id of ['x', 'y']) await create(tenant, 'Author', { id });
    const books = await watch(tenant, 'Book', { after: null });
    await tenant.query('mutation { createManyBooks(inputs: [{id: 1, authorId: "x"}, {id: 2, editorId: "x"}]) { id } }');
    await tenant.refusal(
      'mutation @atomic { a: createBook(input: {id: 3}) { id } b: createBook(input: {id: 1}) { id } }',
    );
    await tenant.refusal('mutation { createManyBooks(inputs: [{id: 4, title: "T"}, {id: 5, title: "T"}]) { id } }');
    await tenant.query('mutation { upsertBook(input: {id: 1, pages: 7}) { id } }');
    const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
    await fetch(`${tenant.base}/rest/books/6`, { method: 'PUT', headers, body: '{"pages": 1}' });
    await remove(tenant, 'Author', 'x');
    await create(tenant, 'Book', { id: 'end' });
    const events = await eventsBefore(books, 'end');
    expect(events.slice(0, 4)).toEqual(['CREATED 1', 'CREATED 2', 'UPDATED 1', 'CREATED 6']);
    expect(events.slice(4).sort()).toEqual(['DELETED 1', 'UPDATED 2']);
    books.close();
  });

  test('resume from the middle of a transaction, with no gap and no repeat', async () => {
    const tenant = await server.tenant(MODEL);
    const books = await watch(tenant, 'Book', { select: 'kind id cursor' });
    await tenant.query('mutation { createManyBooks(inputs: [{id: 1}, {id: 2}, {id: 3}]) { id } }');
    const events = await books.take(3);
    books.close();
    await create(tenant, 'Book', { id: 'end' });
    for (const [index, { cursor }] of events.entries()) {
      const resumed = await watch(other.client(tenant.id), 'Book', { after: cursor });
      expect(await eventsBefore(resumed, 'end')).toEqual(['CREATED 2', 'CREATED 3'].slice(index));
      resumed.close();
    }
  });

  test('resume on a replica that has not yet seen the model of their cursor', async () => {
    const tenant = await server.tenant(MODEL);
    await changeCursor(other.client(tenant.id));
    await tenant.apply(`${MODEL}      isbn: string\n`);
    const books = await watch(other.client(tenant.id), 'Book', { after: await changeCursor(tenant) });
    await create(tenant, 'Book', { id: 'a', isbn: '1' });
    expect(await books.next()).toEqual({ kind: 'CREATED', id: 'a' });
    books.close();
  });

  test('never come from another deployment on the same MongoDB', async () => {
    const neighbour = await startServer({ dbPrefix: `${server.dbPrefix}_next` });
    const [tenant, namesake] = await Promise.all([server, neighbour].map((each) => each.tenant(MODEL, 'acme')));
    const books = await watch(tenant, 'Book');
    await create(namesake, 'Book', { id: 'theirs' });
    await create(tenant, 'Book', { id: 'end' });
    expect(await eventsBefore(books, 'end')).toEqual([]);
    books.close();
    await neighbour.close();
  });

  test('of a bulk write all arrive in order, and the subscription is live again after them', async () => {
    const tenant = await server.tenant(MODEL);
    const books = await watch(tenant, 'Book');
    const ids = Array.from({ length: 2_000 }, (_, id) => String(id));
    for (const part of [ids.slice(0, 1_000), ids.slice(1_000)]) {
      const inputs = part.map((id) => ({ id }));
      await tenant.query('mutation ($inputs: [BookCreateInput!]!) { createManyBooks(inputs: $inputs) { id } }', {
        inputs,
      });
    }
    await tenant.query('mutation { deleteManyBooks(all: true) { count } }');
    const events = await books.take(4_000);
    expect(events.slice(0, 2_000)).toEqual(ids.map((id) => ({ kind: 'CREATED', id })));
    expect(new Set(events.slice(2_000).map(({ kind, id }) => kind + id))).toEqual(
      new Set(ids.map((id) => `DELETED${id}`)),
    );
    await create(tenant, 'Book', { id: 'end' });
    expect(await eventsBefore(books, 'end')).toEqual([]);
    books.close();
  });

  test('need a client that accepts a stream', async () => {
    const tenant = await server.tenant(MODEL);
    const response = await fetch(`${tenant.url}?query=subscription{bookChanged{id}}`, {
      headers: { authorization: `Bearer ${ADMIN_KEY}`, accept: 'application/json' },
    });
    expect(response.status).toBe(406);
    expect((await response.json()).errors[0].message).toContain('text/event-stream');
  });
});

test('_changeCursor is taken before any read, wherever it stands in the query', async () => {
  const tenant = await server.tenant(MODEL);
  const query = '{ books { nodes { id } } authors { totalCount } ... on Query { last: _changeCursor } }';
  const { entries } = await measure(server.db(tenant), () => tenant.query(query));
  const [first, ...later] = entries.map(collectionIn);
  expect([first, ...later.sort()]).toEqual([holderOf('_locks'), 'author', 'book']);
});

test('subscribers who all resume at once take turns on one more stream', async () => {
  const tenant = await server.tenant(MODEL);
  const cursors = [];
  for (let id = 0; id < 20; id++) {
    cursors.push(await changeCursor(tenant));
    await create(tenant, 'Book', { id });
  }
  const resume = async (after) => {
    const books = await watch(tenant, 'Book', { after });
    return (await books.next().finally(books.close)).id;
  };
  let [most, firsts] = [0, undefined];
  const resuming = Promise.all(cursors.map(resume)).then((ids) => {
    firsts = ids;
  });
  while (!firsts) most = Math.max(most, await streamsOf(server, tenant));
  await resuming;
  expect(firsts).toEqual(cursors.map((_, id) => String(id)));
  // The count is no snapshot, so it may see each of the two both before and after it is opened again.
  expect(most).toBeLessThanOrEqual(4);
});

test('subscribers of many tenants share one stream, which closes after the last', async () => {
  await expect.poll(() => openStreams(server.mongo, server.dbPrefix)).toBe(0);
  const tenants = await Promise.all(Array.from({ length: 4 }, () => server.tenant(MODEL)));
  const each = (tenant) =>
    Array.from({ length: 10 }, (_, n) => watch(tenant, 'Author', { over: n % 2 ? 'ws' : 'sse' }));
  const watchers = await Promise.all(tenants.flatMap(each));
  await Promise.all(tenants.map((tenant) => create(tenant, 'Author', { id: tenant.id })));
  const ids = await Promise.all(watchers.map(async (watcher) => (await watcher.next()).id));
  expect(ids).toEqual(tenants.flatMap(({ id }) => Array(10).fill(id)));
  await expect.poll(() => openStreams(server.mongo, server.dbPrefix)).toBe(1);
  for (const watcher of watchers) watcher.close();
  await expect.poll(() => openStreams(server.mongo, server.dbPrefix)).toBe(0);
});

test('a cursor from before an entity was purged and made anew has expired', async () => {
  const model = notes({ v: 'int' });
  const tenant = await seeded(server, model, [{ v: 1 }]);
  const after = await changeCursor(tenant);
  await tenant.apply({ entities: { Other: model.entities.Note } });
  await tenant.purge();
  await tenant.apply(model);
  await tenant.create([{ v: 2 }]);
  expect(await (await watch(tenant, 'Note', { after })).next()).toMatchObject({
    error: { issues: [{ rule: 'expired' }] },
  });
});

test.concurrent('an event has the members of a list that is named like what every object inherits', async () => {
  const members = { type: 'object', list: true, fields: { v: { type: 'int', list: true } } };
  const tenant = await server.tenant(notes({ constructor: members, other: members }));
  const after = await changeCursor(tenant);
  const record = { constructor: [{ v: [1] }], other: [{ v: [2] }] };
  await create(tenant, 'Note', record);
  const events = await watch(tenant, 'Note', { after, select: 'record { constructor { v } other { v } }' });
  expect(await events.take(1)).toEqual([{ record }]);
});
