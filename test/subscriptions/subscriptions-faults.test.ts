import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { afterAll, describe, expect, inject, test } from 'vitest';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';
import { folder, startListening } from '../support/command.ts';
import { ADMIN_KEY, reach, startServer } from '../support/server.ts';
import { collectionOf } from '../support/stored.ts';
import { openStreams, TRANSPORTS } from '../support/subscribe.ts';
import { changeCursor, eventsBefore, watch } from '../support/subscriptions.ts';
import { holderOf } from '../support/wire.ts';

const MIB = 1024 * 1024;
const MODEL = 'entities: { Note: { fields: { text: string, parent: { type: ref, to: Note } } } }';

const server = await startServer({ limits: { BODY: 0, RECORD_SIZE: 0, RESPONSE: 20 * MIB } });
afterAll(() => server.close());

const write = (tenant, id, values = {}) =>
  tenant.query('mutation ($input: NoteCreateInput!) { upsertNote(input: $input) { id } }', {
    input: { id, ...values },
  });

describe.concurrent('under strain', () => {
  test.each(Object.keys(TRANSPORTS))(
    'a client that stops reading %s is cut off, and resumes with no gap',
    async (over) => {
      const tenant = await server.tenant(MODEL);
      const select = 'kind id cursor record { text }';
      const [slow, brisk] = await Promise.all([watch(tenant, 'Note', { over, select }), watch(tenant, 'Note')]);
      const ids = Array.from({ length: 40 }, (_, id) => String(id));
      slow.pause();
      for (const id of ids) await write(tenant, id, { text: 'x'.repeat(MIB / 2) });
      await write(tenant, 'end');
      expect(await eventsBefore(brisk, 'end')).toEqual(ids.map((id) => `CREATED ${id}`));
      await sleep(6_500);

      slow.resume();
      const taken = [];
      while (!taken.at(-1)?.error) taken.push(await slow.next());
      expect(taken.pop().error).toMatchObject({
        code: 'UNAVAILABLE',
        message: expect.stringMatching(/not read fast enough/),
      });
      const resumed = await watch(tenant, 'Note', { over, after: taken.at(-1).cursor });
      const all = [...taken.map(({ kind, id }) => `${kind} ${id}`), ...(await eventsBefore(resumed, 'end'))];
      expect(all).toEqual(ids.map((id) => `CREATED ${id}`));
      for (const each of [brisk, resumed]) each.close();
    },
  );

  test('clients that together leave too much unread are dropped, and the others go on', async () => {
    const tenant = await server.tenant(MODEL);
    const stall = (over) => watch(tenant, 'Note', { over, select: 'record { text }' });
    const stalled = await Promise.all(['sse', 'ws', 'sse'].map(stall));
    const brisk = await watch(tenant, 'Note');
    for (const notes of stalled) notes.pause();
    await write(tenant, 'large', { text: 'x'.repeat(8 * MIB) });
    await sleep(8_000);
    await write(tenant, 'end');
    expect(await eventsBefore(brisk, 'end')).toEqual(['CREATED large']);
    for (const notes of stalled) notes.resume();
    const firsts = await Promise.all(stalled.map((notes) => notes.next()));
    expect(firsts.some(({ closed }) => closed)).toBe(true);
    for (const notes of [brisk, ...stalled]) notes.close();
  });

  test('a change too large for one reply of MongoDB is delivered, live and on resuming', async () => {
    const tenant = await server.tenant(MODEL);
    const options = {
      after: await changeCursor(tenant),
      select: 'kind record { text }',
      where: { text: { startsWith: 'a' } },
    };
    const live = await watch(tenant, 'Note', { ...options, after: null });
    for (const letter of 'ab') await write(tenant, 'huge', { text: letter.repeat(9 * MIB) });
    await write(tenant, 'small', { text: 'a' });
    for (const notes of [live, await watch(tenant, 'Note', options)]) {
      const events = (await notes.take(3)).map(({ kind, record, error }) => error ?? [kind, record?.text.length]);
      expect(events).toEqual([
        ['CREATED', 9 * MIB],
        ['UPDATED', undefined],
        ['CREATED', 1],
      ]);
      notes.close();
    }
  });

  test('a change whose earlier image is gone asks for a refetch, and ends no other subscription', async (context) => {
    // In the pool, every tenant of the deployment loses its images.
    const own = await startServer();
    context.onTestFinished(() => own.close());
    const [tenant, stranger] = await Promise.all([own.tenant(MODEL), own.tenant(MODEL)]);
    const [notes, others] = await Promise.all([watch(tenant, 'Note'), watch(stranger, 'Note')]);
    await write(tenant, 'a');
    await own.db(tenant).command({ collMod: holderOf('note'), changeStreamPreAndPostImages: { enabled: false } });
    await write(tenant, 'a', { text: 'changed' });
    const [, { error }] = await notes.take(2);
    expect(error).toMatchObject({
      code: 'BAD_USER_INPUT',
      message: expect.stringMatching(/Refetch/),
      issues: [{ rule: 'expired' }],
    });
    await write(stranger, 'b');
    expect(await others.next()).toEqual({ kind: 'CREATED', id: 'b' });
    others.close();
  });

  test('subscriptions outlive a killed cursor, an election and a restart; a lost history asks for a refetch', async (context) => {
    const { expect } = context;
    const dataDir = mkdtempSync(join(tmpdir(), 'tenantql-test-'));
    const start = () => startLocalMongo({ dataDir, args: ['--setParameter', 'enableTestCommands=1'] });
    let mongod = await start();
    const own = await startServer({ mongodbUri: mongod.uri });
    const mongo = new MongoClient(mongod.uri, { appName: 'test', useBigInt64: true });
    context.onTestFinished(async () => {
      await Promise.all([own.stop(), mongo.close()]);
      await mongod.stop();
      rmSync(dataDir, { recursive: true, force: true });
    });
    const admin = mongo.db('admin');
    const fail = (failCommands, errorCode, times, namespace = undefined) =>
      admin.command({
        configureFailPoint: 'failCommand',
        mode: { times },
        data: { failCommands, errorCode, appName: 'tenantql', ...(namespace && { namespace }) },
      });
    const tenant = await own.tenant(MODEL);
    await write(tenant, 'root');
    const select = 'id record { parent { id } }';
    const watchers = await Promise.all(Object.keys(TRANSPORTS).map((over) => watch(tenant, 'Note', { over, select })));
    const faults = {
      none: async () => {},
      killed: () => admin.command({ killAllSessions: [] }).catch(() => {}),
      steppedDown: () => admin.command({ replSetStepDown: 1, secondaryCatchUpPeriodSecs: 0, force: true }),
      restarted: async () => {
        await mongod.stop();
        await sleep(2_500);
        mongod = await start();
      },
    };
    for (const [id, fault] of Object.entries(faults)) {
      await fault();
      await expect.poll(() => write(tenant, id, { parentId: 'root' })).toBeTruthy();
      for (const notes of watchers) expect(await notes.next()).toEqual({ id, record: { parent: { id: 'root' } } });
    }
    for (const notes of watchers) notes.close();

    // More failures than the driver retries, so they reach the nested field.
    const nested = await watch(tenant, 'Note', { select });
    await fail(['find', 'aggregate'], 9001, 4, own.db(tenant).collection(holderOf('note')).namespace);
    const stored = await collectionOf({ mongo, dbPrefix: own.dbPrefix }, tenant, 'note');
    const [copied] = await stored.all({ _id: 'none' });
    await stored.insert([{ ...copied, _id: 'nested' }]);
    expect(await nested.next()).toEqual({ id: 'nested', record: { parent: { id: 'root' } } });
    nested.close();
    await expect.poll(() => openStreams(mongo, own.dbPrefix)).toBe(0);

    const after = await changeCursor(tenant);
    await fail(['aggregate'], 286, 1);
    const { error } = await (await watch(tenant, 'Note', { after })).next();
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', issues: [{ path: ['after'], rule: 'expired' }] });
    expect(own.takeErrors()).toEqual([]);
  });
});

test('SIGTERM ends each subscription with an error to resume from, and waits for no stalled client', async () => {
  const env = { MONGODB_URI: inject('mongoUri'), TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_DB_PREFIX: server.dbPrefix };
  const serve = await startListening(['serve'], { env, cwd: folder() });
  const tenant = await server.tenant(MODEL);
  const there = reach(serve.url).client(tenant.id);
  const each = (select) => Promise.all(Object.keys(TRANSPORTS).map((over) => watch(there, 'Note', { over, select })));
  const [readers, stalled] = await Promise.all([each('cursor'), each('record { text }')]);
  for (const notes of stalled) notes.pause();
  await write(tenant, 'large', { text: 'x'.repeat(8 * MIB) });
  const cursors = await Promise.all(readers.map(async (notes) => (await notes.next()).cursor));

  // Having a listener for upgrades must not cost the requests that only offer one.
  const headers = {
    connection: 'Upgrade',
    upgrade: 'h2c',
    'content-type': 'application/json',
    authorization: `Bearer ${ADMIN_KEY}`,
  };
  const [response] = await once(
    request(there.url, { method: 'POST', headers }).end('{"query": "{ __typename }"}'),
    'response',
  );
  expect(response.resume().statusCode).toBe(200);

  const { code, stdout } = await serve.stop();
  expect({ code, errors: stdout.match(/.*"level":("error"|50).*/g) }).toEqual({ code: 0, errors: null });
  await write(tenant, 'missed');
  for (const [index, notes] of readers.entries()) {
    expect((await notes.next()).error).toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringMatching(/stopping/),
    });
    const resumed = await watch(tenant, 'Note', { after: cursors[index] });
    expect(await resumed.next()).toEqual({ kind: 'CREATED', id: 'missed' });
    resumed.close();
  }
  for (const notes of stalled) notes.close();
});
