import { MongoClient } from 'mongodb';
import { expect, inject, test, vi } from 'vitest';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';
import { backUp, callBackup, entriesOf, fileOf, remainsOf, restore } from '../support/backups.ts';
import { manage, notes, seeded } from '../support/changes.ts';
import { folder, startListening } from '../support/command.ts';
import { fill, range } from '../support/fill.ts';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

vi.setConfig({ maxConcurrency: 10 });

const server = await useServer();
const LAYOUTS = ['dedicated', 'pooled'];
/** A snapshot's read of notes, in either layout. */
const READ_OF_NOTES = /^(?=.*\0note\0)(?=.*atClusterTime)/s;

/** A replica of `server` whose commands can be held. */
async function slowReplica(onTestFinished, options = {}) {
  const link = await openSlowLink(options.mongodbUri ?? inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, ...options, mongodbUri: link.uri });
  onTestFinished(() => replica.stop().then(link.close));
  return { ...replica, link };
}

test.for(LAYOUTS)('a backup of a %s tenant is one moment, while transfers go on', async (storage, context) => {
  const replica = await slowReplica(context.onTestFinished, { storage });
  const tenant = await seeded(replica, notes({ amount: 'int' }, { Transfer: {} }));
  await fill(server, tenant, 'Note', 2_500, () => ({ amount: 0 }));
  const TRANSFER = `mutation ($from: ID!, $to: ID!, $less: Int, $more: Int) @atomic {
    from: updateNote(id: $from, input: { amount: $less }) { id }
    to: updateNote(id: $to, input: { amount: $more }) { id }
    createTransfer(input: {}) { id }
  }`;
  let [made, isOver] = [0, false];
  // Each pair's notes are in different batches of the backup.
  const transfers = range(3).map(async (from) => {
    for (let more = 1; !isOver; more++, made++)
      await server.client(tenant.id).query(TRANSFER, { from, to: 2_499 - from, less: -more, more });
  });
  await expect.poll(() => made).toBeGreaterThan(3);
  const acknowledged = made;
  const held = replica.link.stallAt(READ_OF_NOTES, { skip: 1 });
  const file = backUp(replica, tenant.id);
  const release = await held;
  const atTheStall = made;
  await expect.poll(() => made).toBeGreaterThan(atTheStall + 10);
  release();
  const entries = entriesOf(await file);
  isOver = true;
  await Promise.all(transfers);

  const amounts = entries.filter(({ entity }) => entity === 'Note').map(({ values }) => values.amount);
  const moved = entries.filter(({ entity }) => entity === 'Transfer').length;
  const sum = (some) => some.reduce((total, amount) => total + amount, 0);
  expect([amounts.length, sum(amounts), sum(amounts.slice(-3))]).toEqual([2_500, 0, moved]);
  expect(moved).toBeGreaterThanOrEqual(acknowledged);
  expect(moved).toBeLessThan(atTheStall + 10);
  // It takes several batches to restore.
  await restore(server, `moment-${storage}`, await file, `?storage=${storage}`);
  expect(entriesOf(await backUp(server, `moment-${storage}`))).toEqual(entries);
});

const MOVE = 'mutation ($id: ID!) { moveTenant(tenant: $id, to: POOLED) { id } }';

test.concurrent.for([
  ['a model change', (tenant) => tenant.apply(notes({ text: { type: 'string', index: true } }))],
  ['a move', ({ id }) => server.admin.query(MOVE, { id })],
  ['a deletion', (tenant) => tenant.delete()],
])('a backup that meets %s is refused', async ([, change], { onTestFinished }) => {
  const replica = await slowReplica(onTestFinished, { storage: 'dedicated' });
  const { id } = await seeded(replica, notes({ text: 'string' }), [{ text: 'a' }]);
  const held = replica.link.stallAt(READ_OF_NOTES);
  const answer = callBackup(replica, 'GET', id);
  const release = await held;
  await change(manage(server, id));
  release();
  expect(await answer).toMatchObject({ status: 409, detail: expect.stringContaining('Back it up once') });
});

test.concurrent('no backup begins while a model is changing', async ({ onTestFinished }) => {
  const replica = await slowReplica(onTestFinished, { storage: 'dedicated' });
  const tenant = await seeded(replica, notes({ text: 'string' }));
  const held = replica.link.stallAt(/createIndexes/);
  const change = tenant.apply(notes({ text: { type: 'string', index: true } }));
  const release = await held;
  expect(await callBackup(server, 'GET', tenant.id)).toMatchObject({ status: 409 });
  release();
  await change;
  await backUp(server, tenant.id);
});

test.concurrent('a backup fails if MongoDB stops answering', async ({ onTestFinished }) => {
  const replica = await slowReplica(onTestFinished, { limits: { DB_TIME: 2 } });
  const { id } = await seeded(server, notes({}));
  const held = replica.link.stallAt(READ_OF_NOTES);
  expect(await callBackup(replica, 'GET', id)).toMatchObject({ status: 503 });
  (await held)();
});

test.concurrent("a backup that outlasts MongoDB's snapshot says so", async ({ expect, onTestFinished }) => {
  const args = ['--setParameter', 'minSnapshotHistoryWindowInSeconds=0'];
  const mongod = await startLocalMongo({ dataDir: folder({}, onTestFinished), args });
  const mongo = new MongoClient(mongod.uri, { writeConcern: { w: 'majority' } });
  onTestFinished(() => mongo.close().then(mongod.stop));
  const setWindow = (seconds) =>
    mongo.db('admin').command({ setParameter: 1, minSnapshotHistoryWindowInSeconds: seconds });
  await setWindow(300);
  const replica = await slowReplica(onTestFinished, { mongodbUri: mongod.uri, limits: { DB_TIME: 60 } });
  const { id } = await seeded(replica, notes({}), [{}]);
  const held = replica.link.stallAt(READ_OF_NOTES);
  const answer = callBackup(replica, 'GET', id);
  const release = await held;
  const other = mongo.db('other');
  const { operationTime: atClusterTime } = await other.command({ insert: 'ticks', documents: [{}] });
  await setWindow(0);
  const readThen = async () => {
    await other.collection('ticks').insertOne({});
    return other.command({ find: 'ticks', readConcern: { level: 'snapshot', atClusterTime } }).catch((error) => error);
  };
  await expect.poll(readThen).toMatchObject({ codeName: 'SnapshotTooOld' });
  release();
  expect(await answer).toMatchObject({ status: 413, detail: expect.stringContaining('minSnapshotHistoryWindow') });
});

/** With a key that no tenant has, and records for several batches. */
async function largeFile(hash) {
  const { id } = await seeded(server, notes({ text: { type: 'string', unique: true } }), [{ text: 'a' }]);
  const [version, record] = entriesOf(await backUp(server, id));
  const key = { kind: 'key', id: crypto.randomUUID(), hash: hash.padEnd(43, '-'), createdAt: record.createdAt };
  const records = range(60).map((n) => ({ ...record, id: `${n}`, values: { text: `note ${n} `.padEnd(10_000, '.') } }));
  return fileOf([version, key, ...records]);
}

test.concurrent.for([
  ['dedicated', 'records', /note 40 /],
  ['pooled', 'records', /note 40 /],
  ['pooled', 'keys', /stalled-pooled-keys---/],
])('a %s restore that stalls at its %s is undone by another replica', async ([storage, what, command], context) => {
  const { expect, onTestFinished } = context;
  const id = `stalled-${storage}-${what}`;
  const body = await largeFile(id);
  const replica = await slowReplica(onTestFinished, { storage });
  const held = replica.link.stallAt(command, { freeze: true });
  const answer = callBackup(replica, 'PUT', id, { body, query: '?withKeys' });
  const release = await held;
  await expect.poll(() => remainsOf(server, id)).toEqual([]);
  release();
  expect(await answer).toMatchObject({ status: 503, detail: expect.stringContaining('The restore was interrupted') });
  expect(await remainsOf(server, id)).toEqual([]);
});

// `startListening` belongs to one test at a time, so this one takes both layouts.
test('a server that is killed halfway leaves nothing behind, and the tenant was never served', async (context) => {
  const killDuring = async (storage) => {
    const [id, body] = [`killed-${storage}`, await largeFile(`killed-${storage}`)];
    const link = await openSlowLink(inject('mongoUri'));
    context.onTestFinished(link.close);
    const env = { MONGODB_URI: link.uri, TENANTQL_DB_PREFIX: server.dbPrefix, TENANTQL_ADMIN_KEY: ADMIN_KEY };
    const doomed = await startListening(['serve', '--schema', folder()], { env });
    const held = link.stallAt(/note 40 /);
    const answer = callBackup(doomed, 'PUT', id, { body, query: `?withKeys&storage=${storage}` }).catch(() => 'broken');
    await held;
    expect(await remainsOf(server, id)).toEqual(
      expect.arrayContaining(['versions', 'keys', storage === 'pooled' ? 'pooled' : 'collections']),
    );
    expect((await server.client(id).refusal('{ notes { totalCount } }')).code).toBe('NOT_FOUND');
    expect(await callBackup(server, 'GET', id)).toMatchObject({ status: 404 });
    expect(await callBackup(server, 'PUT', id, { body })).toMatchObject({ status: 409 });
    expect((await server.client(id).refusalToApply(notes({}))).code).toBe('CONFLICT');

    await doomed.stop('SIGKILL');
    expect(await answer).toBe('broken');
    await expect.poll(() => remainsOf(server, id)).toEqual([]);
    expect(await restore(server, id, body, `?withKeys&storage=${storage}`)).toMatchObject({ records: 60, keys: 1 });
  };
  await Promise.all(LAYOUTS.map(killDuring));
});
