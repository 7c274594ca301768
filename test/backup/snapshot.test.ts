import { MongoClient } from 'mongodb';
import { afterAll, expect, test } from 'vitest';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';
import { backUp, callBackup, entriesOf, READ_OF_NOTES, restore, startSlowReplica } from '../support/backups.ts';
import { notes, seeded } from '../support/changes.ts';
import { folder } from '../support/command.ts';
import { fill, range } from '../support/fill.ts';
import { useServer } from '../support/server.ts';

// The shared MongoDB keeps a snapshot for less time than a busy machine may need, and its window is not ours to change.
const mongod = await startLocalMongo({ dataDir: folder({}, afterAll) });
const mongo = new MongoClient(mongod.uri, { writeConcern: { w: 'majority' } });
afterAll(() => mongo.close().then(mongod.stop));
const limits = { DB_TIME: 60 };
const server = await useServer({ mongodbUri: mongod.uri });

test.for(['dedicated', 'pooled'])(
  'a backup of a %s tenant is one moment, while transfers go on',
  async (storage, context) => {
    const replica = await startSlowReplica(server, mongod.uri, context.onTestFinished, { storage, limits });
    const tenant = await seeded(replica, notes({ amount: 'int' }, { Transfer: {} }));
    await fill({ ...server, mongo }, tenant, 'Note', 2_500, () => ({ amount: 0 }));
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
  },
);

test("a backup that outlasts MongoDB's snapshot says so", async ({ onTestFinished }) => {
  const replica = await startSlowReplica(server, mongod.uri, onTestFinished, { limits });
  const { id } = await seeded(replica, notes({}), [{}]);
  const held = replica.link.stallAt(READ_OF_NOTES);
  const answer = callBackup(replica, 'GET', id);
  const release = await held;
  const setWindow = (seconds) =>
    mongo.db('admin').command({ setParameter: 1, minSnapshotHistoryWindowInSeconds: seconds });
  const other = mongo.db('other');
  const { operationTime: atClusterTime } = await other.command({ insert: 'ticks', documents: [{}] });
  await setWindow(0);
  onTestFinished(() => setWindow(300));
  const readThen = async () => {
    await other.collection('ticks').insertOne({});
    return other.command({ find: 'ticks', readConcern: { level: 'snapshot', atClusterTime } }).catch((error) => error);
  };
  await expect.poll(readThen).toMatchObject({ codeName: 'SnapshotTooOld' });
  release();
  expect(await answer).toMatchObject({ status: 413, detail: expect.stringContaining('minSnapshotHistoryWindow') });
});
