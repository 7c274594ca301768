import fc from 'fast-check';
import { describe, expect, inject, test } from 'vitest';
import { extendedRanks, firstRanks } from '../../src/plan/ranks.ts';
import { backUp, restore, startSlowReplica } from '../support/backups.ts';
import { keysOf, manage, notes, seeded } from '../support/changes.ts';
import { rest } from '../support/rest.ts';
import { useServer } from '../support/server.ts';
import { collectionOf, entryOf, stored } from '../support/stored.ts';
import { changeCursor, eventsBefore, watch } from '../support/subscriptions.ts';

const server = await useServer();

const level = (values, options = {}) => ({ type: 'enum', values, ordered: true, ...options });
const levels = (values, options = {}) => notes({ v: level(values, { index: true, ...options }) });
const holding = (...names) => names.map((v) => ({ v }));
const PAGE = `query ($after: String) {
  notes(orderBy: { v: ASC }, first: 2, after: $after) { nodes { v } pageInfo { endCursor hasNextPage } }
}`;

async function inOrder(tenant, after = undefined) {
  const { nodes, pageInfo } = (await tenant.query(PAGE, { after })).notes;
  return [...nodes.map(({ v }) => v), ...(pageInfo.hasNextPage ? await inOrder(tenant, pageInfo.endCursor) : [])];
}

describe.concurrent('an ordered enum', () => {
  test('follows its model as the order is turned on, changed, rolled back and turned off', async () => {
    const unordered = levels(['low', 'mid', 'high'], { ordered: false });
    const tenant = await seeded(server, unordered, holding('MID', 'HIGH', null, 'LOW'));
    const before = await stored(server, tenant);
    const { endCursor } = (await tenant.query(PAGE)).notes.pageInfo;
    await tenant.apply(levels(['low', 'mid', 'high']));
    expect(await inOrder(tenant)).toEqual([null, 'LOW', 'MID', 'HIGH']);
    expect((await tenant.refusal(PAGE, { after: endCursor })).issues).toMatchObject([{ rule: 'cursor' }]);
    await tenant.apply(levels(['mid', 'high', { value: 'least', renamedFrom: 'low' }]));
    expect(await inOrder(tenant)).toEqual([null, 'MID', 'HIGH', 'LEAST']);
    await tenant.rollback(2);
    expect(await inOrder(tenant)).toEqual([null, 'LOW', 'MID', 'HIGH']);
    expect((await tenant.plan(unordered)).changes).toMatchObject([{ breaking: true }]);
    await tenant.apply(unordered);
    expect(await stored(server, tenant)).toEqual(before);
    expect((await rest(tenant).get('notes?v[gte]=mid')).status).toBe(400);
  });

  test('gains values anywhere in one step, with no record written, and keeps its cursors and backups', async () => {
    const tenant = await seeded(server, levels(['m', 'd', 'x']), holding('X', 'D', 'M'));
    const documents = async () => (await collectionOf(server, tenant, 'note')).all();
    const [before, { epoch }] = [await documents(), await entryOf(server, tenant)];
    const { endCursor } = (await tenant.query(PAGE)).notes.pageInfo;
    await tenant.apply(levels(['z', 'm', 'd', 'q', 'b', { value: 'x', label: 'Ex' }, 'a']));
    expect([await documents(), (await entryOf(server, tenant)).epoch]).toEqual([before, epoch + 1]);
    await tenant.create(['A', 'B', 'Q', 'Z'].map((v) => ({ id: v, v })));
    expect(await inOrder(tenant, endCursor)).toEqual(['Q', 'B', 'X', 'A']);
    await restore(server, `${tenant.id}-copy`, await backUp(server, tenant.id));
    expect(await inOrder(server.client(`${tenant.id}-copy`))).toEqual(['Z', 'M', 'D', 'Q', 'B', 'X', 'A']);
  });

  test('compares in REST and in row rules, and is a key for an upsert', async () => {
    const model = {
      ...levels(['low', 'mid', 'high'], { unique: true }),
      roles: { junior: { Note: { read: { where: { v: { lte: 'mid' } } } } } },
    };
    const tenant = await seeded(server, model, holding('HIGH', 'MID', 'LOW'));
    const junior = (await tenant.createKey('junior')).key;
    expect(await inOrder(tenant.as(junior))).toEqual(['LOW', 'MID']);
    expect(JSON.stringify((await rest(tenant, junior).get('notes?v[gt]=low')).body).match(/"v":"\w+"/g)).toEqual([
      '"v":"mid"',
    ]);
    expect(await tenant.query('mutation { upsertNote(input: {v: MID}, on: v) { id } }')).toEqual({
      upsertNote: { id: '2' },
    });
    expect((await tenant.refusal('mutation { createNote(input: {v: LOW}) { id } }')).code).toBe('CONFLICT');
  });

  test('has cursors for values of any length', async () => {
    const values = ['B', 'C', 'A'].map((apiName) => ({ value: apiName.repeat(1_200), apiName }));
    const tenant = await seeded(server, levels(values), holding('A', 'B', 'C'));
    expect(await inOrder(tenant)).toEqual(['B', 'C', 'A']);
  });

  test('keeps the rank of a new value while writes still serve the old version', async ({ onTestFinished }) => {
    const box = (values, n) => notes({ box: { type: 'object', fields: { v: level(values), n } } });
    const near = await seeded(server, box(['a', 'c'], 'int'), [{ box: { v: 'A', n: 1 } }]);
    const replica = await startSlowReplica(server, inject('mongoUri'), onTestFinished, { limits: { DB_TIME: 0 } });
    const far = manage(replica, near.id);
    const cleaning = replica.link.stallAt(/findAndModify.*phase\0.{4}cleanup\0/s);
    const applying = far.apply(box(['a', 'b', 'c'], 'string'));
    const finish = await cleaning;
    await far.update(1, { box: { v: 'B' } });
    finish();
    await applying;
    const { notes: found } = await far.query('{ notes(where: {box: {v: {gt: A, lt: C}}}) { totalCount } }');
    expect(found.totalCount).toBe(1);
    expect(keysOf((await stored(server, near)).note.documents[0].box)).toEqual(['_rank_v', 'n_2', 'v']);
  });

  test('places a value for a subscriber whose replica has yet to hear of it', async ({ onTestFinished }) => {
    const tenant = await seeded(server, levels(['low', 'high']));
    const replica = await startSlowReplica(server, inject('mongoUri'), onTestFinished);
    const events = await watch(replica.client(tenant.id), 'Note', { where: { v: { gte: 'LOW' } } });
    await tenant.apply(levels(['none', 'low', 'mid', 'high']));
    await tenant.create(holding('NONE', 'MID', 'HIGH'));
    expect(await eventsBefore(events, '3')).toEqual(['CREATED 2']);
    events.close();
  });

  test('tells a subscriber to read afresh if an event holds a value that has no place any more', async () => {
    const tenant = await seeded(server, levels(['low', 'mid', 'high']), holding('MID'));
    const after = await changeCursor(tenant);
    await tenant.update(1, { v: 'LOW' });
    await tenant.apply(levels(['low', 'high']));
    const events = await watch(tenant, 'Note', { after, where: { v: { gt: 'LOW' } } });
    expect(await events.next()).toMatchObject({ error: { issues: [{ rule: 'expired' }] } });
  });
});

describe('ranks', () => {
  const choicesOf = (values) => values.map((value) => ({ value, name: value }));

  test('stay with their values and are not given again, unless values change places', () => {
    const list = fc.subarray([...'abcdefgh'], { minLength: 1 });
    const holds = (first, ...later) => {
      let old = firstRanks(choicesOf(first));
      for (const values of later) {
        const ranks = extendedRanks(old, choicesOf(values));
        const numbers = ranks.map(([, rank]) => rank);
        expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
        for (const [value, rank] of old)
          expect(ranks.find((each) => each[1] === rank)?.[0]).toBe(values.includes(value) ? value : undefined);
        old = ranks;
      }
      if (old.length > 1) expect(extendedRanks(old, choicesOf(later.at(-1).toReversed()))).toBeUndefined();
    };
    fc.assert(fc.property(list, list, list, list, holds), { seed: 1, numRuns: 300 });
  });

  test('run out after about fifty changes that add a value at one place', () => {
    let [ranks, changes] = [firstRanks(choicesOf(['first', 'last'])), 0];
    for (; ranks; changes++)
      ranks = extendedRanks(ranks, choicesOf(ranks.map(([value]) => value).toSpliced(1, 0, `v${changes}`)));
    expect(changes).toBe(53);
  });
});
