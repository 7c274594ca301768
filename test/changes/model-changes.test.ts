import { describe, expect, test, vi } from 'vitest';
import { DELETE, keysOf, manage, notes, ROLLBACK, seeded } from '../support/changes.ts';
import { IS_POOLED, startServer, useServer } from '../support/server.ts';
import { placeOf, remainsOf, stored } from '../support/stored.ts';

// Most of a change's time is a wait for a lease.
vi.setConfig({ maxConcurrency: 16 });

const server = await useServer();

const TAG = { Tag: { fields: { label: 'string' } } };
const list = (type, more = {}) => ({ type, list: true, ...more });
const object = (fields, more = {}) => ({ type: 'object', fields, ...more });
const choice = (...values) => ({ type: 'enum', values });
const union = (variants, more = {}) => ({
  type: 'union',
  variants: Object.fromEntries(Object.entries(variants).map(([name, fields]) => [name, { fields }])),
  ...more,
});
const tag = (more = {}) => ({ type: 'ref', to: 'Tag', ...more });
const notesOf = async (tenant) => (await stored(server, tenant)).note;

/** A tenant with a note for each value of its field `v`, and the model in which that field has changed. */
async function holding(from, to, values) {
  const others = from.to || to.to ? TAG : {};
  const tenant = await seeded(server, notes({ v: from, other: 'string' }, others));
  if (others === TAG) await tenant.create([{}, {}], 'Tag');
  await tenant.create(values.map((v) => ({ v, other: 'kept' })));
  return [tenant, notes({ v: to, other: 'string' }, others)];
}

describe.concurrent('a field changes, and its values follow', () => {
  test.for([
    ['string to int', 'string', 'int', ['12', '-3', null], [12, -3, null]],
    ['int to string', 'int', 'string', [0, -7], ['0', '-7']],
    ['int to float', 'int', 'float', [3], [3]],
    ['bigint to decimal', 'bigint', 'decimal', ['9007199254740993'], ['9007199254740993']],
    ['string to boolean', 'string', 'boolean', ['true', 'false'], [true, false]],
    ['date to datetime', 'date', 'datetime', ['2024-03-01'], ['2024-03-01T00:00:00.000Z']],
    ['string to enum', 'string', choice('in care'), ['in care'], ['in care']],
    ['a larger scale', { type: 'decimal', scale: 1 }, { type: 'decimal', scale: 3 }, ['1.5'], ['1.500']],
    ['a smaller scale', { type: 'decimal', scale: 3 }, { type: 'decimal', scale: 1 }, ['1.5'], ['1.5']],
    ['one to a list', 'int', list('int'), [1, null], [[1], null]],
    ['a list to one', list('string'), 'string', [['a']], ['a']],
    ['the items of a list', list('string'), list('bigint'), [['1', '2'], []], [['1', '2'], []]],
    [
      'a member',
      object({ n: 'string', m: 'int' }),
      object({ n: 'int', m: 'int' }),
      [{ n: '1', m: 2 }],
      [{ n: 1, m: 2 }],
    ],
    [
      'a member in a list',
      object({ n: 'int' }, { list: true }),
      object({ n: 'string' }, { list: true }),
      [[{ n: 1 }, {}]],
      [[{ n: '1' }, { n: null }]],
    ],
    [
      'a member of a variant',
      union({ A: { n: 'int' } }),
      union({ A: { n: 'float' } }),
      [{ a: { n: 1 } }],
      [{ a: { n: 1 } }],
    ],
    ['an object to a list', object({ n: 'int' }), object({ n: 'int' }, { list: true }), [{ n: 1 }], [[{ n: 1 }]]],
    ['string to ref', 'string', tag(), ['1', null], ['1', null]],
    ['int to a list of refs', 'int', tag({ list: true }), [2], [['2']]],
    ['ref to int', tag(), 'int', ['2'], [2]],
    ['a list to json', list('int'), 'json', [[1, 2]], [[1, 2]]],
    ['json to a list', 'json', list('int'), [[1, 2], 3], [[1, 2], [3]]],
    ['an object to json', object({ zipCode: 'string', n: 'int' }), 'json', [{ zipCode: '01' }], [{ zipcode: '01' }]],
    [
      'json to an object',
      'json',
      object({ zipCode: 'string', big: list('bigint') }),
      [{ zip_code: '01', big: [1, '2'] }],
      [{ zipCode: '01', big: ['1', '2'] }],
    ],
    ['required, with a default', 'int', { type: 'int', required: true, default: 5 }, [0, null], [0, 5]],
    ['required, which all have', 'int', { type: 'int', required: true }, [0], [0]],
    ['a default alone', 'int', { type: 'int', default: 5 }, [null], [null]],
    [
      'a new required member, with a default',
      object({ n: 'int' }),
      object({ n: 'int', m: { type: 'int', required: true, default: 5 } }),
      [{ n: 1 }, null],
      [{ n: 1, m: 5 }, null],
    ],
    ['an unused enum value removed', choice('A', 'B'), choice('A'), ['A'], ['A']],
    [
      'an unused variant removed',
      union({ A: { n: 'int' }, B: { n: 'int' } }),
      union({ A: { n: 'int' } }),
      [{ a: { n: 1 } }],
      [{ a: { n: 1 } }],
    ],
  ])('%s', async ([, from, to, before, after]) => {
    const [tenant, next] = await holding(from, to, before);
    expect((await tenant.plan(next)).conflicts).toEqual([]);
    expect(await tenant.apply(next)).toBe(2);
    expect((await tenant.values()).map((values) => Object.values(values))).toEqual(after.map((v) => [v, 'kept']));

    const { documents } = await notesOf(tenant);
    expect(documents.map((document) => keysOf(document).length)).toEqual(after.map((v) => (v === null ? 1 : 2)));
    // To a client, the record itself has not changed.
    expect(documents.map(({ _version }) => _version)).toEqual(after.map(() => 1));
  });
});

describe.concurrent('a change that would lose or break a value is refused, with the records in its way', () => {
  const AB = union({ A: { n: 'int' }, B: { n: 'int' } });
  test.for([
    ['string to int', 'string', 'int', ['12', '', 'abc', '007'], 'v type', [2, 3, 4]],
    ['float to int', 'float', 'int', [1, 1.5, 3e9], 'v type', [2, 3]],
    ['bigint to float', 'bigint', 'float', ['1', '9007199254740993'], 'v type', [2]],
    ['datetime to date', 'datetime', 'date', ['2024-03-01', '2024-03-01 09:30'], 'v type', [2]],
    ['string to enum', 'string', choice('a'), ['a', 'b'], 'v values', [2]],
    ['string to enum, in another case', 'string', choice('a'), ['a', 'A'], 'v type', [2]],
    ['a smaller scale', 'decimal', { type: 'decimal', scale: 1 }, ['1.50', '1.55'], 'v scale', [2]],
    ['a list to one', list('int'), 'int', [[1], [1, 2], []], 'v list', [2, 3]],
    ['the items of a list', list('string'), list('bigint'), [['1'], ['x', 'y']], 'v type', [2]],
    ['a member', object({ n: 'string' }), object({ n: 'date' }), [{ n: 'x' }, {}], 'v.n type', [1]],
    ['an object to string', object({ n: 'int' }), 'string', [{ n: 1 }, null], 'v type', [1]],
    ['string to an object', 'string', object({ n: 'int' }), ['x', null], 'v type', [1]],
    ['json with other keys', 'json', object({ n: 'int' }), [{ n: 1 }, { a: 1 }, { b: 1 }], 'v unknown', [2, 3]],
    ['json with a lossy member', 'json', object({ n: 'bigint' }), [{ n: '007' }, { n: 'x' }], 'v.n type', [1, 2]],
    ['json keys lower-cased', { type: 'json', keys: 'preserve' }, 'json', [{ a: 1 }, { A: 1 }], 'v type', [2]],
    [
      'an object that moves without a member',
      object({ n: 'int', m: 'int' }),
      object({ n: 'int' }, { list: true }),
      [{ n: 1 }, { m: 1 }],
      'v removed',
      [2],
    ],
    ['string to ref', 'string', tag(), ['1', '9'], 'vId to', [2]],
    ['a ref to another entity', tag(), { type: 'ref', to: 'Note' }, ['2'], 'vId to', [1]],
    ['a default that refers to nothing', tag(), tag({ required: true, default: '9' }), ['1', null], 'vId to', [2]],
    ['required', 'string', { type: 'string', required: true }, ['', null], 'v required', [2]],
    ['maxLength', 'string', { type: 'string', maxLength: 1 }, ['a', 'ab'], 'v maxLength', [2]],
    ['min', { type: 'int', min: 0 }, { type: 'int', min: 1 }, [0, 1], 'v min', [1]],
    ['maxItems', list('int'), list('int', { maxItems: 1 }), [[1], [1, 2]], 'v maxItems', [2]],
    ['an enum value in use', choice('A', 'B'), choice('A'), ['A', 'B'], 'v values', [2]],
    ['a variant in use', AB, union({ A: { n: 'int' } }), [{ a: {} }, { b: {} }], 'v variants', [2]],
    ['unique', 'int', { type: 'int', unique: true }, [1, 2, 1, null, null], 'v unique', [1, 3]],
    ['unique items', list('int'), list('int', { unique: true }), [[1, 1], [2], [3, 2], [], []], 'v unique', [2, 3]],
    [
      'unique after a retype',
      { type: 'string', unique: true },
      { type: 'decimal', unique: true },
      ['1.0', '1'],
      'v unique',
      [1, 2],
    ],
    [
      'unique, now ignoring case',
      { type: 'string', unique: true },
      { type: 'string', unique: true, ignoreCase: true },
      ['ab', 'AB', 'c'],
      'v unique',
      [1, 2],
    ],
  ])('%s', async ([, from, to, values, broken, ids]) => {
    const [tenant, next] = await holding(from, to, values);
    const before = await stored(server, tenant);
    const [field, rule] = broken.split(' ');

    const { ok, conflicts } = await tenant.plan(next);
    expect(ok).toBe(false);
    expect(conflicts).toEqual([{ path: `Note.${field}`, rule, count: ids.length, sampleIds: ids.map(String) }]);
    const refusal = await tenant.refusalToApply(next);
    expect(refusal).toMatchObject({ code: 'CONFLICT', issues: [{ path: ['Note', ...field.split('.')], rule }] });
    expect(refusal.message).toContain(`${ids.length} in the way: "${ids[0]}"`);
    expect(await tenant.status()).toEqual({ version: 1, migration: null });
    expect(await stored(server, tenant)).toEqual(before);
  });

  test('every record is counted, over several batches and both kinds of id, and ten are named', async () => {
    const tenant = await seeded(server, notes({ v: 'string' }));
    for (const prefix of ['', 'a', 'b'])
      await tenant.create(Array.from({ length: 700 }, (_, n) => ({ id: `${prefix}${n}`, v: 'x' })));
    expect((await tenant.plan(notes({ v: 'int' }))).conflicts).toEqual([
      { path: 'Note.v', rule: 'type', count: 2100, sampleIds: [...'0123456789'] },
    ]);
    const [repeats] = (await tenant.plan(notes({ v: { type: 'string', unique: true } }))).conflicts;
    expect([repeats.count, repeats.sampleIds.length]).toEqual([2100, 10]);
  });
});

describe.concurrent('a plan names each change, and marks those that break clients', async () => {
  const fields = { a: 'string', e: choice('X', 'Y'), o: object({ n: 'int' }), t: tag({ inverse: 'notes' }) };
  const tenant = await seeded(server, notes(fields, TAG));
  const { a: _, ...withoutA } = fields;
  const changed = (more) => notes({ ...fields, ...more }, TAG);
  test.for([
    [changed({}), []],
    [changed({ b: 'int' }), ['ADD_FIELD Note.b']],
    [changed({ b: { type: 'int', required: true } }), ['ADD_FIELD Note.b breaks']],
    [changed({ b: { type: 'int', required: true, default: 1 } }), ['ADD_FIELD Note.b']],
    [changed({ a: 'int' }), ['RETYPE_FIELD Note.a breaks']],
    [changed({ a: { type: 'string', maxLength: 3 } }), ['CHANGE_FIELD Note.a']],
    [changed({ a: { type: 'string', index: true } }), ['ADD_INDEX Note']],
    [changed({ e: choice('X', 'Y', 'Z') }), ['CHANGE_FIELD Note.e']],
    [changed({ e: choice('X') }), ['CHANGE_FIELD Note.e breaks']],
    [changed({ o: object({ m: 'int' }) }), ['ADD_FIELD Note.o.m', 'REMOVE_FIELD Note.o.n breaks']],
    [notes(withoutA, TAG), ['REMOVE_FIELD Note.a breaks']],
    [notes({ ...withoutA, b: { type: 'string', renamedFrom: 'a' } }, TAG), ['RENAME_FIELD Note.b']],
    [notes(fields, { ...TAG, Page: TAG.Tag }), ['ADD_ENTITY Page']],
    [notes(fields, { Label: { ...TAG.Tag, renamedFrom: 'Tag' } }), ['RENAME_ENTITY Label breaks']],
    [notes(fields, { Label: { ...TAG.Tag, renamedFrom: 'Tag', apiName: 'Tag' } }), ['RENAME_ENTITY Tag']],
    [{ ...changed({}), roles: { guest: { Tag: { read: true } } } }, ['ADD_ROLE roles.guest']],
  ])('%#', async ([model, expected]) => {
    const { ok, changes } = await tenant.plan(model);
    expect(changes.map(({ kind, path, breaking }) => `${kind} ${path}${breaking ? ' breaks' : ''}`)).toEqual(expected);
    expect(ok).toBe(true);
  });
});

describe.concurrent('adding', () => {
  test('a field and an entity are served at once, and no record is touched', async () => {
    const tenant = await seeded(server, notes({ a: 'int' }), [{ a: 1 }]);
    const { collection, one } = await placeOf(server, tenant, 'note');
    const before = await collection.findOne(one(1));
    await tenant.apply(notes({ a: 'int', b: 'string' }, TAG));
    expect([before.a, await collection.findOne(one(1))]).toEqual([1, before]);
    // A reference has an index, and in the pool a record holds its own entries.
    await tenant.apply(notes({ a: 'int', b: 'string', t: tag() }, { ...TAG, Page: TAG.Tag }));
    expect(await collection.findOne(one(1), { projection: { _k: 0 } })).toEqual(before);
    await tenant.create([{ label: 'x' }], 'Tag');
    await tenant.update(1, { tId: '1' });
    expect(await tenant.query('{ note(id: 1) { a t { label } } }')).toEqual({ note: { a: 1, t: { label: 'x' } } });
  });

  test('a required field needs a default, by which old records then read, filter and sort', async () => {
    const tenant = await seeded(server, notes({ a: 'int' }), [{ a: 1 }]);
    const { conflicts } = await tenant.plan(notes({ a: 'int', b: { type: 'int', required: true } }));
    expect(conflicts).toEqual([{ path: 'Note.b', rule: 'required', count: 1, sampleIds: ['1'] }]);
    await tenant.apply(notes({ a: 'int', b: { type: 'int', required: true, default: 7 } }));
    await tenant.create([{ id: '2', b: 3 }]);
    expect(
      await tenant.query(
        '{ seven: notes(where: {b: {eq: 7}}) { totalCount } notes(orderBy: {b: ASC}) { nodes { b } } }',
      ),
    ).toEqual({ seven: { totalCount: 1 }, notes: { nodes: [{ b: 3 }, { b: 7 }] } });
  });
});

describe.concurrent('renaming moves no data, and the old name keeps working', () => {
  const SCALE = { Scale: { model: 'string' } };
  test.for([
    ['a required field', { type: 'int', required: true }, 1, 'old', 'old', { old: { eq: 1 } }],
    ['an enum', choice('A'), 'A', 'old', 'old', { old: { eq: 'A' } }],
    ['an object', object({ n: 'int' }), { n: 1 }, 'old', 'old { __typename n }', { old: { n: { eq: 1 } } }],
    ['a union', union(SCALE), { scale: { model: 'S' } }, 'old', 'old { ... on NoteOldScale { model } }', {}],
    ['a reference', tag(), '1', 'oldId', 'oldId old { id }', { old: { id: { eq: '1' } }, oldId: { eq: '1' } }],
    ['a list of references', tag({ list: true }), ['1'], 'oldIds', 'oldIds old { id }', {}],
  ])('%s', async ([, field, value, input, selection, where]) => {
    const tenant = await seeded(server, notes({ old: field }, TAG));
    await tenant.create([{}], 'Tag');
    await tenant.create([{ [input]: value }]);
    const query = `query ($where: NoteWhere) { notes(where: $where) { nodes { ${selection} } } }`;
    const [[node], before] = [(await tenant.query(query, { where })).notes.nodes, await stored(server, tenant)];

    const renamed = notes({ fresh: { ...field, renamedFrom: 'old' } }, TAG);
    expect((await tenant.plan(renamed)).changes).toMatchObject([{ kind: 'RENAME_FIELD', breaking: false }]);
    await tenant.apply(renamed);
    expect(await stored(server, tenant)).toEqual(before);
    const name = input.replace('old', 'fresh');
    await tenant.create([
      { id: '2', [input]: value },
      { id: '3', [name]: value },
    ]);
    expect((await tenant.query(query, { where })).notes.nodes).toEqual([node, node, node]);
    expect(await tenant.values()).toEqual(Array(3).fill({ [name]: value }));
  });

  test('until renamedFrom goes; meanwhile a required value is still required, under one name only', async () => {
    const title = { type: 'string', required: true };
    const tenant = await seeded(server, notes({ name: title }), [{ name: 'a' }]);
    await tenant.apply(notes({ title: { ...title, renamedFrom: 'name' } }));
    const refusal = (input) => tenant.refusal(`mutation { createNote(input: ${input}) { id } }`);
    expect((await refusal('{}')).issues).toMatchObject([{ path: ['title'], rule: 'required' }]);
    expect((await refusal('{name: "a", title: "b"}')).issues).toMatchObject([{ rule: 'duplicate' }]);

    expect((await tenant.plan(notes({ title }))).changes).toEqual([
      { kind: 'REMOVE_ALIAS', path: 'Note.title', breaking: true },
    ]);
    await tenant.apply(notes({ title, name: 'int' }));
    expect(await tenant.values()).toEqual([{ title: 'a', name: null }]);
  });

  test('a member, while it is retyped', async () => {
    const tenant = await seeded(server, notes({ o: object({ n: 'string' }, { list: true }) }), [{ o: [{ n: '1' }] }]);
    await tenant.apply(notes({ o: object({ m: { type: 'int', renamedFrom: 'n' } }, { list: true }) }));
    expect(await tenant.query('{ note(id: 1) { o { n m } } }')).toEqual({ note: { o: [{ n: 1, m: 1 }] } });
  });

  test('an entity, with the references to it', async () => {
    const tenant = await seeded(server, notes({ t: tag() }, TAG));
    await tenant.create([{ label: 'x' }], 'Tag');
    await tenant.create([{ tId: '1' }]);
    const before = await stored(server, tenant);
    await tenant.apply(notes({ t: tag({ to: 'Label' }) }, { Label: { ...TAG.Tag, renamedFrom: 'Tag' } }));
    expect(await stored(server, tenant)).toEqual(before);
    expect(
      await tenant.query('{ tag(id: 1) { label } labels { totalCount } note(id: 1) { t { __typename } } }'),
    ).toEqual({
      tag: { label: 'x' },
      labels: { totalCount: 1 },
      note: { t: { __typename: 'Label' } },
    });
    expect((await tenant.refusal('mutation { deleteTag(id: 1) { id } }')).code).toBe('CONFLICT');
  });
});

describe.concurrent('removing', () => {
  const FULL = notes({ a: 'int', b: { type: 'string', search: true }, o: object({ n: 'int', m: 'int' }) }, TAG);
  const LESS = notes({ a: 'int', o: object({ n: 'int' }) });
  async function reduced() {
    const tenant = await seeded(server, FULL, [{ a: 1, b: 'hidden', o: { n: 1, m: 2 } }]);
    await tenant.create([{ label: 'x' }], 'Tag');
    await tenant.apply(LESS);
    return tenant;
  }

  test('hides values and records, which outlast writes and come back with a rollback', async () => {
    const tenant = await reduced();
    await tenant.update(1, { a: 2, o: { n: 3 } });
    expect(await tenant.values()).toEqual([{ a: 2, o: { n: 3 } }]);
    expect((await notesOf(tenant)).indexes).toEqual([]);
    expect(await tenant.rollback(1)).toBe(3);
    expect(await tenant.values()).toEqual([{ a: 2, b: 'hidden', o: { n: 3, m: 2 } }]);
    expect(await tenant.query('{ notes(search: "hid") { totalCount } tag(id: 1) { label } }')).toEqual({
      notes: { totalCount: 1 },
      tag: { label: 'x' },
    });
  });

  test('a new field or entity of a removed name starts empty, and each version keeps its own', async () => {
    const tenant = await reduced();
    await tenant.apply(FULL);
    expect([await tenant.values(), await tenant.values('Tag')]).toEqual([
      [{ a: 1, b: null, o: { n: 1, m: null } }],
      [],
    ]);
    await tenant.update(1, { b: 'second' });
    await tenant.rollback(1);
    expect(await tenant.values()).toMatchObject([{ b: 'hidden' }]);
    await tenant.rollback(3);
    expect(await tenant.values()).toMatchObject([{ b: 'second' }]);
  });

  test('a purge erases them for good, and nothing else', async () => {
    const tenant = await reduced();
    expect(await tenant.purge()).toEqual({ purge: { version: 2 } });
    const { note, ...others } = await stored(server, tenant);
    expect([keysOf(note.documents[0]), note.documents[0].o, others]).toEqual([['a', 'o'], { n: 1 }, {}]);
    await tenant.rollback(1);
    expect([await tenant.values(), await tenant.values('Tag')]).toEqual([
      [{ a: 1, b: null, o: { n: 1, m: null } }],
      [],
    ]);

    await tenant.update(1, { b: 'again' });
    await tenant.rollback(1);
    expect(await tenant.values()).toMatchObject([{ b: 'again' }]);
  });

  test('a rollback that records now break is refused, and renamedFrom brings the values back on other terms', async () => {
    const tenant = await seeded(server, notes({ a: 'int', t: tag({ required: true }) }, TAG));
    await tenant.create([{}, {}], 'Tag');
    await tenant.create([{ tId: '1' }, { tId: '2' }]);
    await tenant.apply(notes({ a: 'int' }, TAG));
    await tenant.query('mutation { createNote(input: {id: 3}) { id } deleteTag(id: 2) { id } }');
    const { code, issues } = await server.admin.refusal(ROLLBACK, { id: tenant.id, to: 1 });
    expect([code, ...issues.map(({ rule }) => rule)]).toEqual(['CONFLICT', 'to', 'required']);

    await tenant.apply(notes({ a: 'int', t: { type: 'string', renamedFrom: 't' } }, TAG));
    expect((await tenant.values()).map(({ t }) => t)).toEqual(['1', '2', null]);
  });

  test('a rollback converts a retyped field back, with what was written since', async () => {
    const tenant = await seeded(server, notes({ o: object({ n: 'int' }) }), [{ o: { n: 1 } }]);
    await tenant.apply(notes({ o: 'json' }));
    await tenant.create([{ id: '2', o: { n: 2 } }]);
    await tenant.apply(notes({ o: object({ n: 'string' }) }));
    await tenant.rollback(1);
    expect(await tenant.values()).toEqual([{ o: { n: 1 } }, { o: { n: 2 } }]);
  });
});

describe.concurrent('indexes and copies follow the model, both ways', () => {
  test.for([
    [{ index: true }, ['v _id'], ['v']],
    [{ unique: true }, ['unique v', 'v _id'], ['v']],
    [{ search: true }, ['_words_v'], ['_words_v', 'v']],
    [{ ignoreCase: true, unique: true }, ['_lower_v _id', 'unique _lower_v'], ['_lower_v', 'v']],
  ])('%j', async ([options, indexes, keys]) => {
    const tenant = await seeded(server, notes({ v: 'string' }), [{ v: 'Ab Cd' }]);
    const before = await notesOf(tenant);
    await tenant.apply(notes({ v: { type: 'string', ...options } }));
    const after = await notesOf(tenant);
    expect([after.indexes, keysOf(after.documents[0])]).toEqual([indexes, keys]);
    const find = options.search ? 'search: "cd"' : `where: {v: {eq: "${options.ignoreCase ? 'aB cD' : 'Ab Cd'}"}}`;
    expect(await tenant.query(`{ notes(${find}) { nodes { v } } }`)).toEqual({ notes: { nodes: [{ v: 'Ab Cd' }] } });
    const repeat = 'mutation { createNote(input: {v: "Ab Cd"}) { id } }';
    if (options.unique) expect((await tenant.refusal(repeat)).code).toBe('CONFLICT');

    await tenant.apply(notes({ v: 'string' }));
    expect(await notesOf(tenant)).toEqual(before);
    await tenant.query(repeat);
  });

  test('a retyped field takes its indexes to its new key', async () => {
    const model = (type) => ({
      entities: { Note: { fields: { a: 'int', v: type }, indexes: [{ fields: ['a', 'v'], unique: true }] } },
    });
    const tenant = await seeded(server, model('int'), [{ a: 1, v: 1 }]);
    await tenant.apply(model('string'));
    expect((await notesOf(tenant)).indexes).toEqual(['a v_2 _id', 'unique a v_2']);
  });
});

describe.concurrent('tenants and versions', () => {
  const APPLY_IF = `mutation ($id: ID!, $model: JSON!, $if: Int) {
    applyModel(tenant: $id, model: $model, ifVersion: $if) { version }
  }`;

  test('every version is kept, the same model again makes none, and ifVersion guards a change', async () => {
    const [first, second] = [notes({ a: 'int' }), notes({ a: 'int', b: 'int' })];
    const { id, apply } = await seeded(server, 'entities: { Note: { fields: { a: int } } }');
    expect(await apply(first)).toBe(1);
    for (const wrong of [0, 2]) {
      const refusal = await server.admin.refusal(APPLY_IF, { id, model: second, if: wrong });
      expect(refusal).toMatchObject({ code: 'CONFLICT', message: expect.stringContaining('is at version 1') });
    }
    await server.admin.query(APPLY_IF, { id, model: second, if: 1 });
    const query = 'query ($id: ID!) { tenant(id: $id) { version model versions { version model } } }';
    expect((await server.admin.query(query, { id })).tenant).toEqual({
      version: 2,
      model: second,
      versions: [
        { version: 1, model: first },
        { version: 2, model: second },
      ],
    });
  });

  test.for([
    ['applyModel(tenant: $id, model: "entities: [") { id }', 'BAD_USER_INPUT', 'model:1'],
    ['applyModel(tenant: $id, model: "entities: {Note: {fields: {a: itn}}}") { id }', 'BAD_USER_INPUT', '"int"'],
    ['applyModel(tenant: $id, model: {extends: "nothing"}) { id }', 'BAD_USER_INPUT', 'unknown base'],
    ['applyModel(tenant: $id, model: 5) { id }', 'BAD_USER_INPUT', 'got 5'],
    ['applyModel(tenant: "No Such", model: $id) { id }', 'BAD_USER_INPUT', "cannot be a tenant's id"],
    ['rollbackModel(tenant: $id, toVersion: 2) { id }', 'NOT_FOUND', 'no version 2'],
    ['rollbackModel(tenant: $id, toVersion: 0) { id }', 'NOT_FOUND', 'no version 0'],
    ['deleteTenant(tenant: $id, confirm: "yes")', 'BAD_USER_INPUT', "repeat the tenant's id"],
    ['deleteTenant(tenant: "nobody", confirm: "nobody")', 'NOT_FOUND', 'no tenant "nobody"'],
    ['purge(tenant: "nobody") { id }', 'NOT_FOUND', 'no tenant "nobody"'],
  ])('%s is refused, and the tenant is served as it was', async ([field, code, message]) => {
    const tenant = await seeded(server, notes({ a: 'int' }), [{ a: 1 }]);
    const refusal = await server.admin.refusal(`mutation { ${field.replaceAll('$id', `"${tenant.id}"`)} }`);
    expect(refusal).toMatchObject({ code, message: expect.stringContaining(message) });
    expect([await tenant.status(), await tenant.values()]).toEqual([{ version: 1, migration: null }, [{ a: 1 }]]);
  });

  test('of several changes at once through one replica, one wins', async () => {
    const { id, status } = await seeded(server, notes({ a: 'int' }));
    const send = (name) => server.admin.send(APPLY_IF, { id, model: notes({ a: 'int', [name]: 'int' }), if: 1 });
    const answers = await Promise.all([...'bcd'].map(send));
    expect(answers.map(({ errors }) => errors?.[0].extensions.code).sort()).toEqual([
      'CONFLICT',
      'CONFLICT',
      undefined,
    ]);
    expect(await status()).toEqual({ version: 2, migration: null });
  });

  test('a deleted tenant leaves nothing, and a new one of its name inherits nothing', async () => {
    const tenant = await seeded(server, notes({ a: 'int' }), [{ a: 1 }]);
    await tenant.apply(notes({ a: 'int', b: 'int' }));
    const owner = tenant.as((await tenant.createKey()).key);
    await owner.query('{ __typename }');
    const remains = await remainsOf(server, tenant);
    expect(await server.admin.query(DELETE, { id: tenant.id, confirm: tenant.id })).toEqual({
      deleteTenant: tenant.id,
    });
    expect([await tenant.status(), await remains()]).toEqual([null, []]);
    expect((await tenant.refusal('{ __typename }')).code).toBe('NOT_FOUND');

    expect(await tenant.apply(notes({ a: 'string' }))).toBe(1);
    expect(await tenant.values()).toEqual([]);
    expect((await owner.send('{ __typename }')).data).toBeUndefined();
    const { tenant: made } = await server.admin.query(
      `{ tenant(id: "${tenant.id}") { versions { version } keys { id } } }`,
    );
    expect(made).toEqual({ versions: [{ version: 1 }], keys: [] });
  });

  test.skipIf(IS_POOLED)('a database that the catalog does not know is never taken over', async () => {
    await server.db('stranger').collection('note').insertOne({ precious: true });
    expect((await server.client('stranger').refusalToApply(notes({ a: 'int' }))).message).toContain('does not know');
    expect(await server.db('stranger').collection('note').countDocuments()).toBe(1);
  });

  test('tenants are paged, and COLLECTIONS bounds them together', async ({ onTestFinished }) => {
    const small = await startServer({ storage: 'dedicated', limits: { COLLECTIONS: 12 } });
    onTestFinished(() => small.close());
    const [a, b, c, d] = [...'abcd'].map((id) => manage(small, id));
    for (const tenant of [b, a, c]) await tenant.apply(notes({ v: 'int' }));
    const page = async (after) =>
      (
        await small.admin.query(
          `{ tenants(first: 2, after: "${after}") { nodes { id } pageInfo { hasNextPage endCursor } } }`,
        )
      ).tenants;
    expect(await page('')).toEqual({
      nodes: [{ id: 'a' }, { id: 'b' }],
      pageInfo: { hasNextPage: true, endCursor: 'b' },
    });
    expect(await page('b')).toEqual({ nodes: [{ id: 'c' }], pageInfo: { hasNextPage: false, endCursor: 'c' } });

    const over = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining('TENANTQL_LIMIT_COLLECTIONS') };
    expect(await d.refusalToApply(notes({ v: 'int' }))).toMatchObject(over);
    expect(await a.refusalToApply(notes({ v: { type: 'int', index: true } }))).toMatchObject(over);
    expect(await a.apply(notes({ v: 'int', w: 'int' }))).toBe(2);
    await c.delete();
    expect(await d.apply(notes({ v: 'int' }))).toBe(1);
  });
});
