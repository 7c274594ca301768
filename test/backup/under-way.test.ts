import { expect, inject, test, vi } from 'vitest';
import {
  backUp,
  callBackup,
  entriesOf,
  fileOf,
  READ_OF_NOTES,
  remainsOf,
  restore,
  startSlowReplica,
} from '../support/backups.ts';
import { manage, notes, seeded } from '../support/changes.ts';
import { folder, startListening } from '../support/command.ts';
import { range } from '../support/fill.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

vi.setConfig({ maxConcurrency: 10 });

const server = await useServer();
const LAYOUTS = ['dedicated', 'pooled'];
const slowReplica = (onTestFinished, options) => startSlowReplica(server, inject('mongoUri'), onTestFinished, options);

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
