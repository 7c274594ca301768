// The pool keeps its own entries for a tenant's indexes. A dedicated twin, whose indexes are MongoDB's, is the reference.
import fc from 'fast-check';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { manage, notes, seeded } from '../support/changes.ts';
import { fill, range } from '../support/fill.ts';
import { measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

const [server, reference] = [await useServer({ storage: 'pooled' }), await useServer({ storage: 'dedicated' })];

const TEXTS = ['', 'a', 'A', 'a\0', 'a\0b', 'a\u0001', 'ab', 'a.*', 'b\\z', 'ÿ', 'Ā', '\uffff', '😀', '$_id'];
const VALUES = {
  text: TEXTS,
  folded: TEXTS,
  whole: [-2147483648, -1, 0, 1, 2, 2147483647],
  real: [-1e308, -1.5, -5e-324, 0, 5e-324, 0.1, 1, 1e308],
  big: ['-9223372036854775808', '-1', '0', '9007199254740993', '9223372036854775807'],
  exact: [
    '-100',
    '-10.5',
    '-10',
    '-0.001',
    '0',
    '0.001',
    '0.01',
    '1',
    '1.5',
    '1.51',
    '10',
    '123456789012345678901234.5',
  ],
  day: ['0001-01-01', '1969-12-31', '1970-01-01', '2024-02-29'],
  flag: [false, true],
};
const FIELDS = {
  text: 'string',
  folded: { type: 'string', ignoreCase: true },
  whole: 'int',
  real: 'float',
  big: 'bigint',
  exact: 'decimal',
  day: 'date',
  flag: 'boolean',
  group: 'int',
  tags: { type: 'int', list: true },
};
const IDS = [0, 2, 10, 999999999999999, '007', 'a', 'B', 'é'];
const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 15, numRuns, unbiased: true });

describe('compound indexes', async () => {
  const names = Object.keys(VALUES);
  const indexes = [
    ...names.flatMap((name) => [
      ['group', name],
      ['group', `-${name}`],
    ]),
    ...names.map((name, at) => ['-group', name, `-${names[(at + 3) % names.length]}`]),
    ...names.slice(0, 3).map((name) => ['tags', `-${name}`]),
    ['whole', 'tags', 'real'],
  ];
  const model = notes(FIELDS);
  model.entities.Note.indexes = indexes.map((fields) => ({ fields }));
  const anyValue = (name) => fc.constantFrom(...VALUES[name]);
  const values = fc.record({
    ...Object.fromEntries(names.map((name) => [name, fc.option(anyValue(name))])),
    group: fc.option(fc.nat(1)),
    tags: fc.option(fc.array(fc.nat(2), { maxLength: 2 })),
  });
  const records = sample(values, 150).map((record, at) => ({
    ...record,
    id: IDS[at] ?? (at % 2 ? 100 + at : `k${at}`),
  }));
  const twins = await Promise.all([server, reference].map((each) => seeded(each, model, records)));
  for (const [at, input] of sample(values, 20).entries())
    await Promise.all(
      twins.map((each) =>
        each.update(records[at].id, Object.fromEntries(Object.entries(input).slice(at % 9, 2 + (at % 9)))),
      ),
    );
  for (const twin of twins)
    await twin.query(
      'mutation { updateManyNotes(where: { whole: { eq: 2 } }, input: { group: 1, real: null }) { count } }',
    );

  const conditionOn = (name) => {
    if (name === 'tags') return fc.nat(2).map((eq) => ({ some: { eq } }));
    const value = name === 'group' ? fc.nat(1) : anyValue(name);
    const comparisons = name === 'flag' ? [] : ['lt', 'lte', 'gt', 'gte'];
    const operators = ['eq', 'eq', ...comparisons, ...(VALUES[name] === TEXTS ? ['startsWith'] : [])];
    return fc.oneof(
      {
        weight: 5,
        arbitrary: fc.tuple(fc.constantFrom(...operators), value).map(([operator, of]) => ({ [operator]: of })),
      },
      fc.record({ isNull: fc.boolean() }),
      ...(name === 'flag' ? [] : [fc.record({ in: fc.array(value, { maxLength: 3 }) })]),
    );
  };
  const anyList = fc
    .tuple(fc.constantFrom(...indexes), fc.nat(3), fc.nat(3), fc.boolean())
    .chain(([keys, tested, skipped, isTurned]) => {
      const plain = keys.map((key) => key.replace('-', ''));
      const orderBy = keys
        .map((key, at) => ({ [plain[at]]: key.startsWith('-') === isTurned ? 'ASC' : 'DESC' }))
        .slice(Math.min(skipped, tested))
        .filter((key) => !key.tags);
      const partOn = (name) =>
        fc
          .tuple(conditionOn(name), fc.nat(4))
          .map(([test, odds]) => (odds ? { [name]: test } : { not: { [name]: test } }));
      const where = fc.record({ and: fc.tuple(...plain.slice(0, tested).map(partOn)) });
      return fc.record({ where, orderBy: fc.constant(orderBy), first: fc.integer({ min: 1, max: 40 }) });
    });

  test('give the pages that a database of its own does, for any condition and order', async () => {
    const query = `query ($where: NoteWhere, $orderBy: [NoteOrderBy!], $first: Int, $after: String) {
      next: notes(where: $where, orderBy: $orderBy, first: $first, after: $after) { totalCount nodes { id } pageInfo { endCursor } }
      previous: notes(where: $where, orderBy: $orderBy, last: $first, before: $after) { nodes { id } }
    }`;
    const twoPages = async (tenant, list) => {
      const first = await tenant.query(query, list);
      return [first, await tenant.query(query, { ...list, after: first.next.pageInfo.endCursor })];
    };
    const holds = async (list) => {
      const [pooled, dedicated] = await Promise.all(twins.map((tenant) => twoPages(tenant, list)));
      expect(pooled).toEqual(dedicated);
    };
    await fc.assert(fc.asyncProperty(fc.noBias(anyList), holds), { seed: 15, numRuns: 80 });
  });

  test.each([
    ['where: { group: { eq: 1 }, exact: { gte: "1", lt: "10" } }'],
    ['where: { group: { eq: 1 }, text: { startsWith: "a\\u0000" } }'],
    ['where: { group: { eq: 0 }, day: { in: ["1969-12-31", "0001-01-01"] } }'],
    ['where: { group: { eq: 0 }, real: { lt: -1 } }, orderBy: { real: DESC }'],
    ['where: { tags: { some: { eq: 1 } }, whole: { eq: 0 } }'],
  ])('read their matches alone, with %s', async (list) => {
    const [tenant] = twins;
    const { result, documents } = await measure(server.db(tenant), () =>
      tenant.query(`{ notes(${list}) { nodes { id group } } }`),
    );
    expect(documents).toBeGreaterThan(0);
    expect(documents).toBe(result.notes.nodes.length);
  });
});

describe('among 3,000 records', async () => {
  const model = notes({ a: { type: 'int', index: true }, b: { type: 'int', index: true } });
  const filled = async (count, values) => {
    const tenant = await server.tenant(model);
    await fill(server, tenant, 'Note', count, values);
    return tenant;
  };
  const tenant = await filled(3_000, (n) => ({ a: n === 2_999 ? 2 : n % 2, b: n }));
  const keysOf = async (query) => (await measure(server.db(tenant), () => tenant.query(query))).keys;

  test.each(['a: { notIn: [0, 1] }', 'not: { a: { in: [0, 1] } }', 'not: { b: { lt: 2990 } }'])(
    'an index serves %s',
    async (where) => {
      expect(await keysOf(`{ notes(where: { ${where} }, first: 5) { nodes { id } } }`)).toBeLessThan(20);
    },
  );

  test("the index that suits a neighbour's records is not used for this tenant's", async () => {
    const neighbour = await filled(6_000, (n) => ({ a: Number(n % 3 === 0), b: n % 2 ? 7 : n }));
    const query = '{ notes(where: { a: { eq: 1 }, b: { eq: 7 } }) { totalCount } }';
    for (const _ of range(4)) await neighbour.query(query);
    expect(await keysOf(query)).toBeLessThan(5);
  });
});

test('an index on a system field follows each update', async () => {
  const model = notes({ v: 'int' });
  model.entities.Note.indexes = [{ fields: ['_version'] }, { fields: ['v', '-_updatedAt'] }];
  const tenant = await seeded(server, model, [{ v: 1 }, { v: 2 }, { v: 3 }]);
  await tenant.update(2, { v: 4 });
  await tenant.query('mutation { updateManyNotes(where: { id: { lt: 3 } }, input: { v: 5 }) { count } }');
  const { _updatedAt } = (await tenant.query('{ note(id: 1) { _updatedAt } }')).note;
  expect(
    await tenant.query(`{
      notes(orderBy: { _version: DESC }, where: { _version: { gt: 1 } }) { nodes { id _version } }
      latest: notes(where: { v: { eq: 5 }, _updatedAt: { gte: "${_updatedAt}" } }) { totalCount }
    }`),
  ).toEqual({
    notes: {
      nodes: [
        { id: '2', _version: 3 },
        { id: '1', _version: 2 },
      ],
    },
    latest: { totalCount: 2 },
  });
});

describe('what the pool cannot hold is refused, and names moveTenant', () => {
  const many = (count, field, prefix = 'f') => Object.fromEntries(range(count).map((n) => [`${prefix}${n}`, field]));
  const [PLAIN, LIST] = [
    { type: 'int', index: true },
    { type: 'int', list: true, index: true },
  ];
  const REFUSED = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining('moveTenant') };

  test('more indexes than there are slots', async () => {
    const full = { ...many(32, PLAIN), ...many(7, LIST, 'l'), ...many(20, { type: 'string', search: true }, 's') };
    const tenant = await seeded(server, notes(full), [{ f31: 1, l6: [1], s19: 'found' }]);
    const query = '{ notes(search: "fou", where: { f31: { eq: 1 }, l6: { some: { eq: 1 } } }) { totalCount } }';
    expect(await tenant.query(query)).toEqual({ notes: { totalCount: 1 } });
    for (const more of [PLAIN, LIST]) {
      expect(await tenant.refusalToApply(notes({ ...full, more }))).toMatchObject(REFUSED);
      await expect(tenant.plan(notes({ ...full, more }))).rejects.toThrow('moveTenant');
    }
    // A slot is free again once its index has gone.
    await tenant.apply(notes({ ...full, f0: 'int' }));
    await tenant.apply(notes({ ...full, f0: 'int', more: { ...PLAIN, required: true, default: 5 } }));
    expect(await tenant.query('{ notes(where: { more: { eq: 5 } }) { totalCount } }')).toEqual({
      notes: { totalCount: 1 },
    });

    const { id } = await reference.tenant(notes(many(33, PLAIN)));
    const move = `mutation { moveTenant(tenant: "${id}", to: POOLED) { id } }`;
    expect(await reference.admin.refusal(move)).toMatchObject(REFUSED);
  });

  test('a record whose indexed values would not fit beside it', async () => {
    const model = notes({ text: 'string', ...many(4, 'int') });
    const plain = structuredClone(model);
    model.entities.Note.indexes = range(4).map((n) => ({ fields: [`f${n}`, 'text'] }));
    const long = { text: 'x'.repeat(3_500_000) };
    const tenant = await seeded(server, model, [{ text: 'short' }]);
    await expect(tenant.create([{ id: 2, ...long }])).rejects.toThrow('moveTenant');
    await expect(tenant.update(1, long)).rejects.toThrow('moveTenant');

    const unindexed = await seeded(server, plain, [long]);
    expect(await unindexed.refusalToApply(model)).toMatchObject(REFUSED);
    expect(await unindexed.status()).toEqual({ version: 1, migration: null });

    const dedicated = await seeded(reference, model, [long]);
    const move = `mutation { moveTenant(tenant: "${dedicated.id}", to: POOLED) { id } }`;
    expect(await reference.admin.refusal(move)).toMatchObject(REFUSED);
    await dedicated.update(1, { f0: 1 });
    expect(
      (await reference.admin.query(`{ tenant(id: "${dedicated.id}") { storage migration { done } } }`)).tenant,
    ).toEqual({
      storage: 'DEDICATED',
      migration: null,
    });
  });
});

test('a read that stalls while its index is dropped is refused, and never answered with too few records', async () => {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri });
  onTestFinished(() => replica.stop().finally(link.close));
  const tenant = await seeded(server, notes({ v: { type: 'int', index: true } }), [{ v: 1 }]);
  const query = '{ notes(where: { v: { eq: 1 } }) { nodes { id } } }';
  const held = link.stallAt(/\0.find\0.{4}records\0/s);
  const answer = manage(replica, tenant.id).send(query);
  const release = await held;
  await tenant.apply(notes({ v: 'int' }));
  release();
  expect(await answer).toMatchObject({ errors: [{ extensions: { code: 'UNAVAILABLE' } }] });
  expect(await tenant.query(query)).toEqual({ notes: { nodes: [{ id: '1' }] } });
});
