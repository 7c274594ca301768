import { describe, expect, inject, test } from 'vitest';
import { backUp, restore, startSlowReplica } from '../support/backups.ts';
import { keysOf, manage, notes, seeded } from '../support/changes.ts';
import { files } from '../support/files.ts';
import { rest } from '../support/rest.ts';
import { useServer } from '../support/server.ts';
import { stored } from '../support/stored.ts';

const server = await useServer();

const stage = (values, options = {}) => ({ type: 'enum', values, ...options });
const stages = (values, options = {}) => notes({ v: stage(values, options) });
const from = (renamedFrom, value) => ({ value, renamedFrom });
const holding = (...names) => names.map((v) => ({ v }));
const held = async (tenant) => (await tenant.values()).map(({ v }) => v);
const entering = (phase) => new RegExp(`findAndModify.*phase\\0.{4}${phase}\\0`, 's');

describe.concurrent('the records of a renamed value', () => {
  test('follow it in lists, objects and unions, at the same version, and come back with a rollback', async () => {
    const model = (values) =>
      notes({
        v: stage(values, { index: true, immutable: true }),
        many: stage(values, { list: true }),
        lines: { type: 'object', list: true, fields: { v: stage(values), n: 'int' } },
        either: { type: 'union', variants: { one: { fields: { v: stage(values) } } } },
      });
    const note = (a, b) => ({ v: a, many: [b, a], lines: [{ v: a, n: 1 }], either: { one: { v: a } } });
    const tenant = await seeded(server, model(['lost', 'won']), [note('LOST', 'WON')]);
    const stamps = () => tenant.query('{ note(id: 1) { _version _updatedAt } }');
    const before = [await stamps(), await stored(server, tenant)];
    await tenant.apply(model([from('lost', 'gone'), 'won']));
    expect([await tenant.values(), await stamps()]).toEqual([[note('gone', 'won')], before[0]]);
    await tenant.rollback(1);
    expect([await stamps(), await stored(server, tenant)]).toEqual(before);
  });

  test('return through several renames, after renamedFrom has gone, and in a restored backup', async () => {
    const first = await seeded(server, stages(['a', 'b']), holding('A', 'B'));
    await first.apply(stages(['a', from('b', 'c')]));
    await first.apply(stages([from('a', 'b'), 'c']));
    await first.apply(stages(['b', 'c']));
    await restore(server, `${first.id}-copy`, await backUp(server, first.id));
    const tenant = manage(server, `${first.id}-copy`);
    expect(await held(tenant)).toEqual(['b', 'c']);
    await tenant.rollback(1);
    expect(await held(tenant)).toEqual(['a', 'b']);
    await tenant.rollback(4);
    expect(await held(tenant)).toEqual(['b', 'c']);
  });

  test('join those of another value, and stay there in a rollback', async () => {
    const tenant = await seeded(server, stages(['a', 'b', 'c', 'd']), holding('A', 'B', 'C', 'D'));
    await tenant.apply(stages([from('a', 'b'), from(['d', 'c'], 'e')]));
    expect(await held(tenant)).toEqual(['b', 'b', 'e', 'e']);
    await tenant.rollback(1);
    expect(await held(tenant)).toEqual(['b', 'b', 'c', 'c']);
  });

  test('stand in the way of a merge that would break a unique rule', async () => {
    const tenant = await seeded(server, stages(['a', 'b'], { unique: true }), holding('A', 'B'));
    expect((await tenant.plan(stages([from('a', 'b')], { unique: true }))).conflicts).toMatchObject([
      { rule: 'unique', count: 2 },
    ]);
  });

  test('take a spelling with the same GraphQL name, which breaks no client', async () => {
    const tenant = await seeded(server, stages(['On Hold']), holding('ON_HOLD'));
    const next = stages([from('On Hold', 'on hold')]);
    expect((await tenant.plan(next)).changes.map(({ breaking }) => breaking)).toEqual([false, false]);
    await tenant.apply(next);
    for (const v of ['On Hold', 'ON-hold']) await rest(tenant).post('notes', { v });
    expect(await held(tenant)).toEqual(['on hold', 'on hold', 'on hold']);
  });

  test('are written once, however long renamedFrom stays, and not for a label', async () => {
    const tenant = await seeded(server, stages([from('a', 'b')]), holding('B'));
    await tenant.apply(stages([{ ...from('a', 'b'), label: 'Bee' }, 'c']));
    await tenant.apply(stages(['b', 'c']));
    expect(keysOf((await stored(server, tenant)).note.documents[0])).toEqual(['v']);
  });

  test('may have been text', async () => {
    const tenant = await seeded(server, notes({ v: 'string' }), holding('won', 'WON!', 'Won'));
    await tenant.apply(stages([from(['WON!', 'Won'], 'won')]));
    expect(await held(tenant)).toEqual(['won', 'won', 'won']);
  });

  test('are right for both versions while two replicas write', async ({ onTestFinished }) => {
    const near = await seeded(server, stages(['a', 'x']), holding('A', 'X', 'X'));
    const replica = await startSlowReplica(server, inject('mongoUri'), onTestFinished, { limits: { DB_TIME: 0 } });
    const far = manage(replica, near.id);
    const switching = replica.link.stallAt(entering('switch'));
    const applying = far.apply(stages([from('a', 'b'), 'x']));
    const release = await switching;
    await near.update(2, { v: 'A' });
    expect(await held(near)).toEqual(['a', 'a', 'x']);
    const cleaning = replica.link.stallAt(entering('cleanup'));
    release();
    const finish = await cleaning;
    await far.update(3, { v: 'B' });
    expect((await stored(server, near)).note.documents).toMatchObject(Array(3).fill({ v: 'a', v_2: 'b' }));
    finish();
    await applying;
    expect(await held(far)).toEqual(['b', 'b', 'b']);
  });
});

test('the old value still works in inputs, filters, defaults, rules and files', async () => {
  const tenant = await seeded(server, {
    ...stages([from('lost', 'gone'), 'won'], { default: 'lost' }),
    roles: { rep: { Note: { read: { where: { v: { eq: 'lost' } } }, create: { set: { v: 'lost' } } } } },
  });
  const rep = tenant.as((await tenant.createKey('rep')).key);
  await tenant.create([{ v: 'WON' }, { v: 'LOST' }, {}]);
  await tenant.query('mutation { createNote(input: {id: 4, v: LOST}) { id } }');
  await rep.query('mutation { createNote(input: {id: 5}) { id } }');
  await rest(tenant).post('notes', { id: 6, v: 'lost' });
  await files(tenant).import('Note', 'id,v\n7,Lost\n');
  expect(await held(tenant)).toEqual(['won', ...Array(6).fill('gone')]);
  expect(await rep.query('{ notes { totalCount } }')).toEqual({ notes: { totalCount: 6 } });
  expect(
    await tenant.query(`{
      notes(where: { v: { in: [LOST] } }, first: 1) { totalCount nodes { v } }
      __type(name: "NoteVEnum") { enumValues(includeDeprecated: true) { name deprecationReason } }
    }`),
  ).toMatchObject({
    notes: { totalCount: 6, nodes: [{ v: 'GONE' }] },
    __type: { enumValues: expect.arrayContaining([{ name: 'LOST', deprecationReason: 'Renamed to GONE.' }]) },
  });
  expect((await tenant.plan(stages(['gone', 'won']))).changes).toContainEqual({
    kind: 'CHANGE_FIELD',
    path: 'Note.v',
    breaking: true,
  });
});

test.each([
  [['a', from('a', 'b')], '"a" is still one of the values'],
  [[from('a', 'b'), from('a', 'c')], '"a" is renamed to "b" already'],
])('the values %j are refused', async (values, message) => {
  expect((await server.client('faulty').refusalToApply(stages(values))).message).toContain(message);
});

test('a stale renamedFrom does not take the values of a field that is spelled alike', async () => {
  const own = { customEr: { type: 'string', apiName: 'mine' } };
  const tenant = await seeded(server, notes(own), [{ mine: 'kept' }]);
  await tenant.apply(notes({ client: { type: 'string', apiName: 'client', renamedFrom: 'customer' }, ...own }));
  expect(await tenant.values()).toEqual([{ client: null, mine: 'kept' }]);
});
