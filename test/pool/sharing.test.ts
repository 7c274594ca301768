// Requests of different tenants that share a command or a transaction.
import { BSON } from 'mongodb';
import { beforeEach, describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { entryOf, placeOf } from '../support/stored.ts';
import { together } from '../support/together.ts';

const server = await useServer({ storage: 'pooled' });

const modelWith = (fields = {}) => ({
  entities: {
    Shelf: { fields: { name: 'string' } },
    Book: {
      fields: {
        title: 'string',
        body: 'string',
        pages: { type: 'string', list: true },
        code: { type: 'string', unique: true },
        shelf: { type: 'ref', to: 'Shelf' },
        ...fields,
      },
    },
  },
  roles: {
    clerk: {
      Shelf: { read: true },
      Book: { read: { where: { code: { neq: 'secret' } } }, create: { where: { title: { neq: 'banned' } } } },
    },
  },
});

const GET = 'query ($id: ID!) { book(id: $id) { title } }';
const CREATE = 'mutation ($input: BookCreateInput!) { book: createBook(input: $input) { title } }';
const UPDATE = 'mutation ($id: ID!, $input: BookUpdateInput!) { book: updateBook(id: $id, input: $input) { title } }';
const SEED = `mutation ($title: String) {
  createShelf(input: { id: 1 }) { id }
  createManyBooks(inputs: [{ id: 1, title: $title, code: "taken" }, { id: 2 }]) { id } }`;
const MONGODB_8 = 25;
const [ALL, OTHERS] = [
  [0, 1, 2],
  [1, 2],
];

// Leases and probation end only when a test moves the clock.
let now = 0;
beforeEach(() => {
  now = performance.now();
  vi.spyOn(performance, 'now').mockImplementation(() => now);
});

const outcomeOf = ({ data, errors }) => errors?.[0].extensions.code ?? data.book?.title ?? null;
const titlesOf = async (tenant) =>
  (await tenant.query('{ books { nodes { title } } }')).books.nodes.map((b) => b.title);

/** Three tenants with equal ids and unique values. They are known by their positions, and the first is the one at fault. */
async function neighbours(replica = server) {
  const ids = await Promise.all(ALL.map(async (n) => (await server.tenant(modelWith({ [`own${n}`]: 'int' }))).id));
  const tenants = ids.map(replica.client);
  await Promise.all(tenants.map((tenant, n) => tenant.query(SEED, { title: `of ${n}` })));
  const numbers = await Promise.all(ids.map(async (id) => (await entryOf(server, id)).pool.number));
  const sharedIn = (texts) =>
    texts.map((text) => ALL.filter((n) => text.includes(`"${numbers[n]}.book:`))).filter((group) => group.length > 1);
  const send = async (requests, clients = tenants) =>
    (await Promise.all(await together(replica, ALL, (n) => clients[n].send(...requests(n))))).map(outcomeOf);
  return {
    tenants,
    send,
    /** The answers, and the tenants of each command that served several. */
    async read(requests, clients = tenants) {
      const { result, entries } = await measure(server.db(), () => send(requests, clients));
      return { answers: result, shared: sharedIn(entries.map(({ command }) => JSON.stringify(command.filter ?? {}))) };
    },
    /** The answers, and the tenants of each committed transaction that served several. */
    async write(requests, clients = tenants) {
      const { operationTime } = await server.db().command({ ping: 1 });
      const answers = await send(requests, clients);
      return { answers, shared: sharedIn(await transactionsAfter(operationTime)) };
    },
    sharedAfter: async (time) => sharedIn(await transactionsAfter(time)),
  };
}

async function transactionsAfter(time) {
  const filter = { ts: { $gt: time }, 'o.applyOps.ns': `${server.dbPrefix}.records` };
  const entries = await server.mongo.db('local').collection('oplog.rs').find(filter).toArray();
  return entries.map(({ o }) => BSON.EJSON.stringify(o));
}

async function slowReplica(limits = {}) {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri, limits });
  onTestFinished(() => replica.stop().finally(link.close));
  return { link, replica };
}

async function clerksOf(tenants) {
  const clerks = await Promise.all(tenants.map(async (tenant) => tenant.as((await tenant.createKey('clerk')).key)));
  await Promise.all(clerks.map((clerk) => clerk.query(GET, { id: 1 })));
  return clerks;
}

const create =
  (title, first = {}) =>
  (n) => [CREATE, { input: { title, shelfId: 1, ...(!n && first) } }];
const update = (id, title) => () => [UPDATE, { id, input: { title } }];
const get = (id) => () => [GET, { id }];

test('lookups share a command, and each tenant gets its own record under its own rule', async () => {
  const { tenants, read } = await neighbours();
  expect(await read(get(1))).toEqual({ answers: ['of 0', 'of 1', 'of 2'], shared: [ALL] });
  const ownField = (n) => [`{ book(id: 1) { title own${n} } }`];
  expect(await read(ownField)).toEqual({ answers: ['of 0', 'of 1', 'of 2'], shared: [ALL] });

  await tenants[1].query(UPDATE, { id: 1, input: { code: 'secret' } });
  await tenants[2].query('mutation { deleteBook(id: 1) { id } }');
  expect(await read(get(1))).toEqual({ answers: ['of 0', 'of 1', null], shared: [ALL] });
  const clerks = await clerksOf(tenants);
  expect(await read(get(1), clerks)).toEqual({ answers: ['of 0', null, null], shared: [ALL] });
  const mixed = [clerks[0], tenants[1], clerks[2]];
  expect(await read(get(1), mixed)).toEqual({ answers: ['of 0', 'of 1', null], shared: [[0, 2]] });
});

test('a lookup does not join one that has been sent', async () => {
  const { link, replica } = await slowReplica();
  const { tenants, send } = await neighbours(replica);
  const stalled = link.stallAt(/\.book:1/);
  const early = send(get(1));
  const release = await stalled;
  await tenants[0].query(UPDATE, { id: 1, input: { title: 'new' } });
  expect(await send(get(1))).toEqual(['new', 'of 1', 'of 2']);
  release();
  await early;
});

test('a tenant that has looked up large records looks alone for a while', async () => {
  const { tenants, read } = await neighbours();
  await tenants[0].query(UPDATE, { id: 2, input: { title: 'x'.repeat(300_000) } });
  expect((await read(get(2))).shared).toEqual([ALL]);
  expect(await read(get(1))).toEqual({ answers: ['of 0', 'of 1', 'of 2'], shared: [OTHERS] });
  now += 1_001;
  await read(get(1));
  expect((await read(get(2))).shared).toEqual([ALL]);
  // The second time, it is for twice as long.
  now += 1_001;
  await read(get(1));
  expect((await read(get(1))).shared).toEqual([OTHERS]);
});

// A busy MongoDB may end any transaction. The answers stay right, but the writes have then shared nothing.
describe('writes', { retry: 2 }, () => {
  test('creates share a transaction, and so do updates', async () => {
    const { tenants, write } = await neighbours();
    const creates = (n) => [CREATE, { input: { id: 3, title: `new ${n}`, code: 'same', shelfId: 1, [`own${n}`]: n } }];
    expect(await write(creates)).toEqual({ answers: ['new 0', 'new 1', 'new 2'], shared: [ALL] });
    const updates = (n) => [UPDATE, { id: 2, input: { title: `next ${n}`, code: 'other' } }];
    expect(await write(updates)).toEqual({ answers: ['next 0', 'next 1', 'next 2'], shared: [ALL] });
    expect(await Promise.all(tenants.map(titlesOf))).toEqual(ALL.map((n) => [`of ${n}`, `next ${n}`, `new ${n}`]));
    const found = '{ books(where: { code: { eq: "other" } }) { totalCount } }';
    expect((await tenants[1].query(found)).books.totalCount).toBe(1);
  });

  test('the gates and locks go with the writes, where MongoDB has a command for that', async ({ skip }) => {
    if ((await server.db().command({ hello: 1 })).maxWireVersion < MONGODB_8) skip();
    const { tenants, write } = await neighbours();
    await write(create('warm'));
    const locks = server.db().collection('locks');
    const turns = async () => (await locks.find().toArray()).reduce((sum, { turn = 0 }) => sum + turn, 0);
    const bulkWrites = async () => (await measure(server.db(), () => write(create('new')))).entries.filter(isInBulk);
    const isInBulk = ({ command }) => 'bulkWrite' in command || 'updateMods' in command;
    const before = await turns();
    expect(await bulkWrites()).not.toEqual([]);
    // A gate and a lock on the shelves, for each.
    expect((await turns()) - before).toBe(6);
    const { number } = (await entryOf(server, tenants[0].id)).pool;
    await locks.deleteMany({ _t: number });
    expect((await write(create('next'))).shared).toEqual([ALL]);
    expect(await locks.countDocuments({ _t: number })).toBe(2);
    const answers = ['CONFLICT', 'last', 'last'];
    expect(await write(create('last', { code: 'taken' }))).toEqual({ answers, shared: [] });
  });

  test('a write that is refused or large is left out, and spoils nothing', async () => {
    const { tenants, write } = await neighbours();
    await tenants[1].query('mutation { createShelf(input: { id: 9 }) { id } }');
    for (const [input, answer] of [
      [{ shelfId: 9 }, 'NOT_FOUND'],
      [{ id: '' }, 'BAD_USER_INPUT'],
    ])
      expect(await write(create('new', input))).toEqual({ answers: [answer, 'new', 'new'], shared: [OTHERS] });
    const large = `mutation ($t: String!) { book: createBook(input: { title: "new", pages: [${'$t '.repeat(70)}] }) { title } }`;
    const requests = (n) => (n ? create('new')(n) : [large, { t: 'x'.repeat(1_000) }]);
    expect(await write(requests)).toEqual({ answers: ['new', 'new', 'new'], shared: [OTHERS] });
    expect((await write(create('new'))).shared).toEqual([ALL]);
  });

  test.each([
    ['a taken unique value', { code: 'taken' }, 'CONFLICT'],
    ['a broken row rule', { title: 'banned' }, 'FORBIDDEN'],
  ])('%s fails no other tenant, and spoils only one transaction', async (_, input, code) => {
    const { tenants, write } = await neighbours();
    const clerks = await clerksOf(tenants);
    const answers = [code, 'new', 'new'];
    expect(await write(create('new', input), clerks)).toEqual({ answers, shared: [] });
    expect(await write(create('new', input), clerks)).toEqual({ answers, shared: [OTHERS] });
    expect((await Promise.all(tenants.map(titlesOf))).map(({ length }) => length)).toEqual([2, 4, 4]);
    now += 1_001;
    await write(get(1), clerks);
    expect((await write(create('new'), clerks)).shared).toEqual([ALL]);
  });

  test('the gate stops a stale model in a shared transaction, and only its own tenant is kept apart', async () => {
    const { replica } = await slowReplica();
    const { tenants, write } = await neighbours(replica);
    await write(update(2, 'old'));
    await server.client(tenants[0].id).apply(modelWith({ own0: 'int', title: { type: 'string', maxLength: 4 } }));
    expect(await write(update(1, 'longer'))).toEqual({ answers: ['BAD_USER_INPUT', 'longer', 'longer'], shared: [] });
    expect(await write(update(1, 'new'))).toEqual({ answers: ['new', 'new', 'new'], shared: [OTHERS] });
  });

  test('a record that is held elsewhere keeps only its own tenant waiting, and spoils only one transaction', async () => {
    const { tenants, write, sharedAfter } = await neighbours();
    const { collection, one } = await placeOf(server, tenants[0], 'book');
    await server.mongo.withSession(async (session) => {
      const { operationTime } = await server.db().command({ ping: 1 });
      session.startTransaction();
      await collection.updateOne(one(1), { $set: { body: 'held' } }, { session });
      const [held, ...others] = await together(server, ALL, (n) => tenants[n].send(...update(1, 'new')()));
      expect((await Promise.all(others)).map(outcomeOf)).toEqual(['new', 'new']);
      expect(await sharedAfter(operationTime)).toEqual([]);
      // Its write must first lose alone.
      let round = 0;
      await expect.poll(async () => (await write(update(2, `round ${round++}`))).shared).toEqual([OTHERS]);
      await session.abortTransaction();
      expect(outcomeOf(await held)).toBe('new');
    });
  });

  test('a tenant whose delete has defeated a shared transaction is kept apart, though its write then succeeds', async () => {
    const { link, replica } = await slowReplica();
    const { tenants, send, write } = await neighbours(replica);
    await write(create('old'));
    await tenants[0].query('mutation { createShelf(input: { id: 9 }) { id } }');
    const stalled = link.stallAt(/\0.insert\0.{4}records\0|bulkWrite.*_gate/s);
    const answers = send(create('new'));
    const release = await stalled;
    await tenants[0].query('mutation { deleteShelf(id: 9) { id } }');
    release();
    expect(await answers).toEqual(['new', 'new', 'new']);
    expect((await write(create('next'))).shared).toEqual([OTHERS]);
  });

  test('a write to a record that an earlier shared transaction is still committing is left out', async () => {
    const { link, replica } = await slowReplica();
    const { tenants, send, sharedAfter } = await neighbours(replica);
    const { operationTime } = await server.db().command({ ping: 1 });
    const stalled = link.stallAt(/commitTransaction/);
    const first = send(update(1, 'first'));
    const release = await stalled;
    const second = send((n) => update(n ? 2 : 1, 'second')());
    await expect.poll(() => sharedAfter(operationTime)).toEqual([OTHERS]);
    release();
    expect(await Promise.all([first, second])).toEqual([ALL.map(() => 'first'), ALL.map(() => 'second')]);
    expect((await tenants[0].query('{ book(id: 1) { title _version } }')).book).toEqual({
      title: 'second',
      _version: 3,
    });
  });

  test('a shared commit of unknown outcome is not run again', async () => {
    const { link, replica } = await slowReplica({ DB_TIME: 2 });
    const { tenants, send } = await neighbours(replica);
    const stalled = link.stallAt(/commitTransaction/);
    expect(await send(create('new'))).toEqual(ALL.map(() => 'UNAVAILABLE'));
    expect(await Promise.all(tenants.map(titlesOf))).toEqual(ALL.map((n) => [`of ${n}`, null]));
    (await stalled)();
  });
});
