import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, inject, test, vi } from 'vitest';
import { notes } from '../support/changes.ts';
import { startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { entryOf } from '../support/stored.ts';
import { changeCursor, watch } from '../support/subscriptions.ts';
import { entering, FIELDS, MOVE, move, tenantsOf, WAYS } from './moving.ts';

// Most of a move's time is a wait for a lease.
vi.setConfig({ maxConcurrency: 8 });

const server = await useServer({ storage: 'dedicated' });
const { about, tenantIn, expectOnlyIn } = tenantsOf(server);

async function stallable({ onTestFinished }) {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri, limits: { DB_TIME: 0 } });
  onTestFinished(() => replica.stop().finally(link.close));
  return { link, replica };
}

/** Holds a move of `tenant` just before it enters `phase`. */
async function moveUpTo(context, tenant, to, phase) {
  const { link, replica } = await stallable(context);
  const held = link.stallAt(entering(phase));
  const moved = move(replica, tenant, to);
  return { link, moved, release: await held };
}

describe.concurrent.each(WAYS)('from %s to %s', (from, to) => {
  test('keys, page cursors, rules and usage carry on, there and back', async () => {
    const tenant = await tenantIn(from, 450);
    const owner = tenant.as((await tenant.createKey()).key);
    const page =
      'query ($after: String) { notes(orderBy: { code: DESC }, after: $after) { nodes { id n _version _createdAt _updatedAt } pageInfo { endCursor } } }';
    const after = (await owner.query(page)).notes.pageInfo.endCursor;
    const state = async () => [
      await owner.query(page, { after }),
      await about(tenant, 'version usage { records bytes }'),
    ];
    const before = await state();
    expect(before[1].usage).toEqual({
      records: 450,
      bytes: expect.toSatisfy((bytes) => bytes > 450 * 80 && bytes < 450 * 130),
    });
    const numbers = [(await entryOf(server, tenant)).pool?.number];
    for (const storage of [to, from]) {
      expect(await move(server, tenant, storage)).toEqual({ moveTenant: { storage, migration: null } });
      expect(await state()).toEqual(before);
      await expectOnlyIn(storage, tenant);
      expect(await owner.refusal('mutation { createNote(input: { code: "c449" }) { id } }')).toMatchObject({
        issues: [{ path: ['code'], rule: 'unique' }],
      });
      numbers.push((await entryOf(server, tenant)).pool?.number);
    }
    const left = numbers.slice(0, -1).filter(Boolean);
    expect(
      await server.mongo
        .db(server.dbPrefix)
        .collection('records')
        .countDocuments({ _t: { $in: left } }),
    ).toBe(0);
  });

  test.for([
    ['a delete', 'deleteNote(id: 2)', ['c1', 'c3']],
    ['an update', 'updateNote(id: 2, input: { code: "new" })', ['c1', 'new', 'c3']],
  ])('%s between the reading and the writing of a batch is not undone by it', async ([, field, codes], context) => {
    const tenant = await tenantIn(from);
    const { link, moved, release } = await moveUpTo(context, tenant, to, 'move-copy');
    const copying = link.stallAt(/\0.insert\0/s);
    release();
    const releaseCopy = await copying;
    await tenant.query(`mutation { ${field} { id } }`);
    releaseCopy();
    await moved;
    expect((await tenant.values()).map(({ code }) => code)).toEqual(codes);
  });

  test.for([
    ['a create', '{ createNote(input: { id: 9, n: 9 }) { n } }'],
    ['an update', '{ updateNote(id: 1, input: { n: 9 }) { n } }'],
    ['an @atomic', '@atomic { updateNote(id: 1, input: { n: 9 }) { n } }'],
  ])(
    '%s that stalls through the whole move is made in the new place, or not acknowledged',
    async ([, mutation], context) => {
      const tenant = await tenantIn(from);
      const { link, replica } = await stallable(context);
      const held = link.stallAt(/startTransaction|\0.(insert|findAndModify)\0.{4}note/s);
      const answer = replica.client(tenant.id).send(`mutation ${mutation}`);
      const release = await held;
      await move(server, tenant, to);
      release();
      const { errors } = await answer;
      // Only a plain insert can land in a database that has been dropped.
      const isUnknown = from === 'DEDICATED' && mutation.includes('create');
      expect(errors?.[0].extensions.code).toBe(isUnknown ? 'UNAVAILABLE' : undefined);
      expect((await tenant.values()).filter(({ n }) => n === 9)).toHaveLength(isUnknown ? 0 : 1);
    },
  );

  test('a long write that has lost to the copy holds it back, and is made', async (context) => {
    const tenant = await tenantIn(from, 450);
    const mover = await moveUpTo(context, tenant, to, 'move-copy');
    const firstBatch = mover.link.stallAt(/\0.insert\0/s);
    mover.release();
    const releaseBatch = await firstBatch;
    const { link, replica } = await stallable(context);
    let held = link.stallAt(/\0.update\0.{4}(note|records)\0/s);
    const answer = replica
      .client(tenant.id)
      .query('mutation { updateManyNotes(all: true, input: { n: 7 }) { count } }');
    const releaseFirstTry = await held;
    await sleep(200);
    const secondBatch = mover.link.stallAt(/_copy/);
    releaseBatch();
    const releaseSecondBatch = await secondBatch;
    held = link.stallAt(/commitTransaction/);
    releaseFirstTry();
    const releaseCommit = await held;
    const lost = mover.link.stallAt(/abortTransaction/);
    releaseSecondBatch();
    (await lost)();
    releaseCommit();
    expect(await answer).toEqual({ updateManyNotes: { count: 450 } });
    await mover.moved;
    expect(await tenant.query('{ notes(where: { n: { eq: 7 } }) { totalCount } }')).toEqual({
      notes: { totalCount: 450 },
    });
  });

  test('a read that stalls through it is refused, and never answered from the erased place', async (context) => {
    const tenant = await tenantIn(from);
    const { link, replica } = await stallable(context);
    const held = link.stallAt(/\0.find\0.{4}(note|records)\0/s);
    const answer = replica.client(tenant.id).send('{ notes { nodes { id } } }');
    const release = await held;
    await move(server, tenant, to);
    release();
    expect(await answer).toMatchObject({ errors: [{ extensions: { code: 'UNAVAILABLE' } }] });
  });

  test('a subscriber gets each event up to the switch, and is then told to read afresh', async (context) => {
    const tenant = await tenantIn(from);
    const after = await changeCursor(tenant);
    const events = await watch(tenant, 'Note', { after });
    const { moved, release } = await moveUpTo(context, tenant, to, 'move-switch');
    await tenant.update(1, { n: 1 });
    expect(await events.next()).toMatchObject({ kind: 'UPDATED', id: '1' });
    expect((await tenant.refusalToApply(notes({ ...FIELDS, more: 'int' }))).code).toBe('CONFLICT');
    release();
    await moved;
    const EXPIRED = { error: { issues: [{ rule: 'expired' }] } };
    expect(await events.next()).toMatchObject(EXPIRED);
    expect(await (await watch(tenant, 'Note', { after })).next()).toMatchObject(EXPIRED);
    const afresh = await watch(tenant, 'Note', { after: await changeCursor(tenant) });
    await tenant.update(2, { n: 2 });
    expect(await afresh.next()).toMatchObject({ kind: 'UPDATED', id: '2' });
  });
});

test('only the admin key chooses a storage, and only for a new tenant', async () => {
  const tenant = await tenantIn('POOLED');
  const owner = server.admin.as((await tenant.createKey()).key);
  const apply = (storage) =>
    `mutation ($model: JSON!) { applyModel(tenant: "${tenant.id}", model: $model, storage: ${storage}) { id } }`;
  const model = notes(FIELDS);
  expect((await owner.refusal(MOVE, { id: tenant.id, to: 'DEDICATED' })).code).toBe('FORBIDDEN');
  expect((await owner.refusal(apply('POOLED'), { model })).code).toBe('FORBIDDEN');
  expect((await server.admin.refusal(apply('DEDICATED'), { model })).message).toContain('moveTenant');
  expect((await server.admin.refusal(MOVE, { id: 'nobody', to: 'POOLED' })).code).toBe('NOT_FOUND');
  const { epoch } = await entryOf(server, tenant);
  await move(server, tenant, 'POOLED');
  expect(await entryOf(server, tenant)).toMatchObject({ epoch });
  await expect(startServer({ storage: 'shared' })).rejects.toThrow('TENANTQL_STORAGE must be dedicated or pooled');
});

test("a move leaves alone a database of the tenant's name that is not the tenant's", async () => {
  const tenant = await tenantIn('POOLED');
  await server.db(tenant).collection('note').insertOne({ precious: true });
  expect((await server.admin.refusal(MOVE, { id: tenant.id, to: 'DEDICATED' })).code).toBe('CONFLICT');
  await tenant.delete();
  expect((await tenant.refusalToApply(notes(FIELDS))).code).toBe('CONFLICT');
  expect(await server.db(tenant).collection('note').countDocuments()).toBe(1);
});
