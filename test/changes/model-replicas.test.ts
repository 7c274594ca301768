import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, inject, test, vi } from 'vitest';
import { LEASE_MS } from '../../src/tenants/lease.ts';
import { keysOf, manage, notes, seeded } from '../support/changes.ts';
import { ADMIN_KEY, IS_POOLED, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { stored } from '../support/stored.ts';
import { commandOn, FENCE } from '../support/wire.ts';

vi.setConfig({ maxConcurrency: 12 });

const server = await useServer();

const TAG = { Tag: { fields: { label: 'string' } } };
const INDEXED = { type: 'int', index: true };
const REF = { type: 'ref', to: 'Tag' };

// Commands, as they look on the wire.
const ANY_WRITE = /startTransaction|\0.(insert|update|findAndModify)\0(?!.{4}tenants)/s;
const entering = (phase) => new RegExp(`findAndModify.*phase\\0.{4}${phase}\\0`, 's');
const READ = commandOn('find|aggregate', 'note');

/** One tenant, as reached through the file's server (`near`) and through a replica that can be stalled (`far`). */
async function pair({ onTestFinished }, model, records = []) {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri, limits: { DB_TIME: 0 } });
  onTestFinished(async () => {
    await replica.stop();
    link.close();
    expect(replica.takeErrors()).toEqual([]);
  });
  const near = await seeded(server, model);
  if (model.entities.Tag) await near.create([{}, {}], 'Tag');
  if (records.length) await near.create(records);
  return { near, far: manage(replica, near.id), link, replica };
}

/** Starts `action`, and returns once the link holds it. `resume` lets it go, and gives its outcome. */
async function stalled(link, pattern, action, options = {}) {
  const held = link.stallAt(pattern, options);
  const outcome = action();
  const release = await Promise.race([held, outcome.then((early) => Promise.reject(new Error(JSON.stringify(early))))]);
  return () => {
    release();
    return outcome;
  };
}

const codeOf = ({ errors }) => errors?.[0].extensions.code ?? 'OK';

describe.concurrent('a write that stalls through a whole change is planned again under the new model', () => {
  const SHORT = { type: 'string', maxLength: 1 };
  const CREATE = (v) => `{ createNote(input: {id: 2, v: ${v}}) { v } }`;
  const UPDATE = (v) => `{ updateNote(id: 1, input: {v: ${v}}) { v } }`;
  const ATOMIC = (v) =>
    `@atomic { a: updateNote(id: 1, input: {v: "2"}) { v } createNote(input: {id: 2, v: ${v}}) { v } }`;
  test.for([
    ['a create that breaks a rule', SHORT, CREATE('"long"'), 'BAD_USER_INPUT', ['1']],
    ['an update that breaks a rule', SHORT, UPDATE('"long"'), 'BAD_USER_INPUT', ['1']],
    ['an update of what became immutable', { type: 'string', immutable: true }, UPDATE('"2"'), 'BAD_USER_INPUT', ['1']],
    ['an @atomic that breaks a rule', SHORT, ATOMIC('"long"'), 'BAD_USER_INPUT', ['1']],
    ['a create of a retyped field', 'int', CREATE('"5"'), 'OK', [1, 5]],
    ['an update of a retyped field', 'int', UPDATE('"5"'), 'OK', [5]],
    ['an @atomic of a retyped field', 'int', ATOMIC('"5"'), 'OK', [2, 5]],
    ['a create that refers to nothing', REF, CREATE('"9"'), 'NOT_FOUND', ['1']],
    ['a delete of what became a target', REF, '{ deleteTag(id: 1) { id } }', 'CONFLICT', ['1']],
    ['a many-delete of the same', REF, '@atomic { deleteManyTags(all: true) { count } }', 'CONFLICT', ['1']],
  ])('%s', async ([, field, mutation, code, values], context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }, field === REF ? TAG : {}), [{ v: '1' }]);
    const resume = await stalled(link, ANY_WRITE, () => far.send(`mutation ${mutation}`));
    await near.apply(notes({ v: field }, field === REF ? TAG : {}));
    const answer = await resume();
    expect(codeOf(answer)).toBe(code);
    // The caller is answered in the types that they asked in.
    if (code === 'OK') expect(Object.values(answer.data).at(-1)).toEqual({ v: '5' });
    expect((await near.values()).flatMap(Object.values)).toEqual(values);
  });

  test('one that stalls at its commit holds the change back, but no other write, and is then found', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }));
    const resume = await stalled(link, /commitTransaction/, () => far.send(`mutation @atomic ${CREATE('"long"')}`));
    const refused = near.refusalToApply(notes({ v: SHORT }));
    await context.expect.poll(near.status).toMatchObject({ migration: { done: 0 } });
    await sleep(200);
    await near.create([{ v: '1' }]);
    expect(codeOf(await resume())).toBe('OK');
    expect(await refused).toMatchObject({ code: 'CONFLICT', issues: [{ rule: 'maxLength' }] });
  });

  test('a write meant for a deleted tenant does not land in a new one of its name', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }));
    const resume = await stalled(link, ANY_WRITE, () => far.send(`mutation ${CREATE('"late"')}`));
    await near.delete();
    await near.apply(notes({ v: 'string' }));
    expect([codeOf(await resume()), await near.values()]).toEqual(['NOT_FOUND', []]);
  });

  test('nor is one that came between the two served by it', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }));
    const resume = await stalled(link, ANY_WRITE, () => far.send(`mutation ${CREATE('"late"')}`));
    await near.delete();
    await resume();
    await near.apply(notes({ v: 'int' }));
    expect(await near.values()).toEqual([]);
  });
});

describe.concurrent('a write that stalls through the addition of a field', () => {
  test.for([
    ['that is optional leaves it empty', 'int', 'OK', [{ v: 2, w: null }]],
    ['with a default gets that', { type: 'int', default: 7 }, 'OK', [{ v: 2, w: 7 }]],
    ['that is required is refused', { type: 'int', required: true }, 'BAD_USER_INPUT', []],
  ])('%s', async ([, w, code, values], context) => {
    const { near, far, link } = await pair(context, notes({ v: 'int' }));
    const resume = await stalled(link, ANY_WRITE, () => far.send('mutation { createNote(input: {v: 2}) { id } }'));
    await near.apply(notes({ v: 'int', w }));
    expect([codeOf(await resume()), await near.values()]).toEqual([code, values]);
  });

  test('keeps the value that the field has been given meanwhile', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'int' }), [{ v: 1 }]);
    const resume = await stalled(link, ANY_WRITE, () => far.update(1, { v: 2 }));
    await near.apply(notes({ v: 'int', w: 'int' }));
    await near.update(1, { w: 3 });
    await resume();
    expect(await near.values()).toEqual([{ v: 2, w: 3 }]);
  });
});

describe.concurrent('a record that is written after the plan', () => {
  test.for([
    ['breaks a rule', { type: 'string', maxLength: 1, search: true }, 'long', 'maxLength'],
    ['does not convert', { type: 'int', index: true }, 'x', 'type'],
    ['refers to nothing', REF, '9', 'to'],
    ['repeats a value', { type: 'int', unique: true }, '1', 'unique'],
  ])('and %s undoes the change, down to the last key and index', async ([, field, v, rule], context) => {
    const records = Array.from({ length: 1000 }, (_, n) => ({ v: n < 2 ? String(n + 1) : null }));
    const { near, far, link } = await pair(context, notes({ v: 'string' }, TAG), records);
    const next = notes(
      { v: field, more: { type: 'int', required: true, default: 1, index: true } },
      { ...TAG, Page: TAG.Tag },
    );
    const resume = await stalled(link, entering('prepare'), () => far.refusalToApply(next));
    // It comes in the second batch, so the first has been backfilled by the time that it is found.
    await near.create([{ id: 'late', v }]);
    const before = await stored(server, near);
    expect(await resume()).toMatchObject({
      code: 'CONFLICT',
      issues: [{ rule }],
      message: expect.stringContaining('"late"'),
    });
    expect([await near.status(), await stored(server, near)]).toEqual([{ version: 1, migration: null }, before]);
    await near.create([{ id: 'later', v }]);
  });
});

describe.concurrent('between the phases of a change', () => {
  test('before the switch, writes obey both versions, and are stored for both', async (context) => {
    const { near, far, link } = await pair(context, notes({ n: 'string', t: 'string' }, TAG), [{ n: '1', t: '1' }]);
    const next = notes({ n: { type: 'int', unique: true }, t: REF }, TAG);
    const resume = await stalled(link, entering('switch'), () => far.apply(next));
    expect(await near.status()).toEqual({ version: 1, migration: { done: 1, total: 1 } });
    for (const [mutation, code] of [
      ['createNote(input: {n: "x"})', 'BAD_USER_INPUT'],
      ['updateNote(id: 1, input: {n: "01"})', 'BAD_USER_INPUT'],
      ['createNote(input: {n: "1"})', 'CONFLICT'],
      ['createNote(input: {t: "9"})', 'NOT_FOUND'],
      ['deleteTag(id: 1)', 'CONFLICT'],
      ['createNote(input: {id: 2, n: "2", t: "2"})', 'OK'],
      ['updateNote(id: 1, input: {n: "3", t: null})', 'OK'],
      ['deleteTag(id: 1)', 'OK'],
    ])
      expect([mutation, codeOf(await near.send(`mutation { ${mutation} { id } }`))]).toEqual([mutation, code]);
    expect((await near.refusalToApply(notes({ z: 'int' }))).message).toContain('Another change');
    expect(await resume()).toBe(2);
    expect(await far.values()).toEqual([
      { n: 3, tId: null },
      { n: 2, tId: '2' },
    ]);
  });

  test('after it, writes keep the old keys readable, whatever those cannot hold', async (context) => {
    const old = { n: 'int', l: { type: 'bigint', list: true }, j: { type: 'object', fields: { big: 'bigint' } } };
    const { near, far, link } = await pair(context, notes(old), [{ n: 1 }]);
    const next = notes({ n: 'string', l: { type: 'string', list: true }, j: 'json' });
    const resume = await stalled(link, entering('cleanup'), () => far.apply(next));
    const values = { n: '2', l: ['x', '3'], j: { big: 'y', other: 1 } };
    await far.update(1, values);
    expect((await stored(server, near)).note.documents).toMatchObject([{ n: 2, l: [3n], j: {} }]);
    await resume();
    expect(await far.values()).toEqual([values]);
    expect(keysOf((await stored(server, near)).note.documents[0])).toEqual(['j_2', 'l_2', 'n_2']);
  });

  /** Stalls a write of `far` that was planned just before the switch, until `near` has written just after it. */
  async function acrossTheSwitch(context, model, next, lateWrite, newWrite) {
    const { near, far, link } = await pair(context, model, [{ v: '1' }]);
    const owner = await pair(context, notes({ unused: 'int' }));
    const changing = manage(owner.replica, near.id);
    const applying = changing.apply(next);
    const releaseSwitch = await owner.link.stallAt(entering('(switch|cleanup)'));
    const resume = await stalled(link, ANY_WRITE, () => far.send(`mutation ${lateWrite}`));
    const unfenced = owner.link.stallAt(FENCE);
    releaseSwitch();
    const releaseFence = await unfenced;
    await changing.query(`mutation ${newWrite}`);
    const answer = await resume();
    releaseFence();
    await applying;
    return { answer, values: await changing.values() };
  }

  test('a delete respects a new reference that another replica serves already', async (context) => {
    const [model, next] = [notes({ v: 'string' }, TAG), notes({ v: 'string', t: REF }, TAG)];
    const refer = '{ updateNote(id: 1, input: {tId: 1}) { id } }';
    const { answer } = await acrossTheSwitch(context, model, next, '{ deleteTag(id: 1) { id } }', refer);
    expect(codeOf(answer)).toBe('CONFLICT');
  });

  test('an @atomic update keeps what a replica wrote under the new version', async (context) => {
    const [model, next] = [notes({ v: 'string', w: 'int' }), notes({ v: 'string', w: 'float', x: 'int' })];
    const late = '@atomic { updateNote(id: 1, input: {v: "late"}) { v } }';
    const { answer, values } = await acrossTheSwitch(
      context,
      model,
      next,
      late,
      '{ updateNote(id: 1, input: {w: 1.5, x: 1}) { id } }',
    );
    expect([answer.data, values]).toEqual([{ updateNote: { v: 'late' } }, [{ v: 'late', w: 1.5, x: 1 }]]);
  });
});

describe.concurrent('replicas', () => {
  test('each serves a change that another made, once one lease has passed', async (context) => {
    const model = notes({ v: 'int' });
    const { near, far } = await pair(context, model, [{ v: 1 }]);
    await far.values();
    await near.apply(notes({ v: 'int', big: { type: 'bigint', default: '9007199254740993' } }, TAG));
    expect(LEASE_MS).toBeLessThan(2_000);
    await sleep(LEASE_MS + 5);
    await far.create([{ label: 'new' }], 'Tag');
    expect(await far.query('mutation { createNote(input: {}) { big } }')).toEqual({
      createNote: { big: '9007199254740993' },
    });
  });

  test.for([
    ['additions', true, 'int'],
    ['changes with a migration', true, INDEXED],
    ['creations', false, 'int'],
  ])('of two %s at once, one wins and the other is a conflict', async ([what, exists, lost], context) => {
    const { replica, link, near: existing } = await pair(context, notes({ v: 'int' }));
    const [near, far] = [server, replica].map((each) => manage(each, exists ? existing.id : 'twin'));
    const isInstant = what === 'additions' || (!exists && IS_POOLED);
    const start = isInstant ? /\0.update\0.{4}tenants\0/s : entering('prepare');
    const resume = await stalled(link, start, () => far.refusalToApply(notes({ v: 'int', lost })));
    await near.apply(notes({ v: 'int', won: 'int' }));
    expect((await resume()).code).toBe('CONFLICT');
    await near.create([{ v: 1 }]);
    expect(await near.values()).toEqual([{ v: 1, won: null }]);
  });

  test.for([
    [
      'a retype is refused, and never answered with erased values',
      { v: 'float' },
      { errors: [{ extensions: { code: 'UNAVAILABLE' } }] },
    ],
    ['an addition is answered', { v: 'int', w: 'int' }, { data: { note: { v: 1 } } }],
  ])('a read that stalls through %s', async ([, fields, answer], context) => {
    const { near, far, link } = await pair(context, notes({ v: 'int' }), [{ v: 1 }]);
    const resume = await stalled(link, READ, () => far.send('{ note(id: 1) { v } }'));
    await near.apply(notes(fields));
    expect(await resume()).toMatchObject(answer);
  });

  test('a change carries on when its caller leaves', async (context) => {
    const { near, link, replica } = await pair(context, notes({ v: 'int' }), [{ v: 1 }]);
    const leaving = new AbortController();
    const planning = link.stallAt(READ);
    const request = fetch(replica.admin.url, {
      method: 'POST',
      signal: leaving.signal,
      headers: { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` },
      body: JSON.stringify({
        query: `mutation ($model: JSON!) { applyModel(tenant: "${near.id}", model: $model) { id } }`,
        variables: { model: notes({ v: 'float' }) },
      }),
    });
    const release = await planning;
    leaving.abort();
    await expect(request).rejects.toThrow();
    release();
    await context.expect.poll(near.status).toEqual({ version: 2, migration: null });
  });

  test('an owner that freezes before a commit holds its locks only until it is taken over', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }, TAG), [{ v: '1' }]);
    const resume = await stalled(link, /commitTransaction/, () => far.apply(notes({ v: REF }, TAG)), { freeze: true });
    await context.expect.poll(near.status).toEqual({ version: 2, migration: null });
    await near.update(1, { vId: '2' });
    await near.query('mutation { deleteTag(id: 1) { id } }');
    expect([await resume(), await near.values()]).toEqual([2, [{ vId: '2' }]]);
  });

  test('an owner that freezes is taken over, and does no harm when it wakes', async (context) => {
    const { near, far, link } = await pair(context, notes({ v: 'string' }), [{ v: '1' }, { v: '2' }]);
    const resume = await stalled(link, commandOn('update', 'note'), () => far.apply(notes({ v: 'int' })), {
      freeze: true,
    });
    await context.expect.poll(near.status).toEqual({ version: 2, migration: null });
    await sleep(LEASE_MS);
    await near.update(1, { v: 10 });
    const before = await stored(server, near);
    expect(await resume()).toBe(2);
    expect([await stored(server, near), await far.values()]).toEqual([before, [{ v: 10 }, { v: 2 }]]);
  });
});
