import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { Precedents } from '../../src/model/check/precedents.ts';
import { entityNamed } from '../../src/model/model.ts';
import { parseSource } from '../../src/model/source.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';
import { narrowBases } from '../../src/tenants/held-back/narrow-bases.ts';

const limits = resolveLimits();
const precedents = new Precedents(limits);
const accept = (source, bases) => acceptModel(source, bases, limits, { precedents }).model;
const narrow = (source, bases, newer) =>
  narrowBases({ source, bases }, newer, { limits, accept: async (...given) => accept(given[0], given[1]) });

const FIELDS = 'a: { type: int, required: true }, b: int';
const base = (roles, fields = FIELDS) =>
  new Map([['core', parseSource(`{ entities: { N: { fields: { ${fields} } } }, roles: { ${roles} } }`, 'base')]]);
const TENANT = parseSource(
  '{ extends: core, entities: { N: { fields: { c: int } }, Own: { fields: { a: int } } } }',
  '',
);
const [A, B, C] = ['a', 'b', 'c'].map((field) => `{ ${field}: { eq: 1 } }`);
const onN = (grants) => `r: { N: { ${grants} } }`;

test.each([
  ['a role', 'r: {}, s: {}', 's: {}', 's: {}'],
  ['an entity', onN('read: true'), 'r: {}', onN('')],
  ['an action', onN('read: true, delete: true'), onN('delete: true, update: true'), onN('delete: {}')],
  ['a field', onN('read: true'), onN('read: { except: [b] }'), onN('read: { except: [b] }')],
  ["the tenant's fields", onN('read: true'), onN('read: { fields: [a, c] }'), onN('read: { fields: [a] }')],
  [
    'records, by another rule',
    onN(`read: { where: ${A} }`),
    onN(`read: { where: ${B} }`),
    onN(`read: { where: { and: [${A}, ${B}] }, except: [] }`),
  ],
  [
    'results, by the loss of after',
    onN(`update: { where: ${A}, after: true }`),
    onN(`update: { where: ${A} }`),
    onN(`update: { where: ${A}, except: [] }`),
  ],
  [
    'a value, by set',
    onN('create: { set: { a: 1 } }'),
    onN('create: { set: { b: 2 } }'),
    onN('create: { set: { a: 1, b: 2 }, except: [a, b] }'),
  ],
  ['a grant whose rule names a new field', onN('delete: true'), onN(`delete: { where: ${C} }`), onN('')],
  ['a grant that sets a new field', onN('create: true'), onN('create: { set: { c: 1 } }'), onN('')],
  [
    'the writes that depend on such a read',
    onN('read: true, create: true, update: true'),
    onN(`read: { where: ${C} }, create: true, update: true`),
    onN('create: { except: [] }'),
  ],
  [
    'a read, whose rule still bounds an update',
    onN(`read: { where: ${A} }, update: true`),
    onN('update: true'),
    onN(`update: { where: ${A}, after: true, except: [] }`),
  ],
  ['a create that can no longer be made', onN('create: true'), onN('create: { except: [a] }'), onN('')],
  ['_customize', 'r: { _customize: true }', 'r: {}', 'r: { _customize: false }'],
  [
    'a wildcard',
    "r: { '*': { read: true, delete: true } }",
    "r: { '*': { read: true } }",
    "r: { '*': { read: true } }",
  ],
  [
    'from a parent alone',
    `${onN('delete: true')}, s: { _extends: r }`,
    'r: {}, s: { _extends: r, N: { delete: true } }',
    `${onN('')}, s: { _extends: r, N: { delete: {} } }`,
  ],
])("a base that clashes with a tenant's field takes away %s", async (_, old, next, expected) => {
  const newer = base(next, 'a: int, b: int, c: int');
  const narrowed = await narrow(TENANT, base(old), newer);
  expect(narrowed.get('core').value).toEqual(base(expected).get('core').value);
  expect(await narrow(TENANT, narrowed, newer)).toBeUndefined();
});

test.each([
  ['grants more', base(`${onN('read: true, delete: true')}, s: {}`)],
  ['removes a field, and leaves the grant as it was', base(onN(`read: { where: ${A} }`), 'a: int')],
  ["hides a field that is named like the tenant's", base(onN('read: { except: [c] }'), `${FIELDS}, c: int`)],
  ['has a fault', base('r: { Nn: {} }')],
])('a base that %s takes nothing', async (_, newer) => {
  expect(await narrow(TENANT, base(onN(`read: { where: ${A} }`)), newer)).toBeUndefined();
});

const some = (model) => fc.record(model, { requiredKeys: [], noNullPrototype: true });
const where = fc.constantFrom({ a: { eq: 1 } }, { b: { eq: 1 } });
const choice = { where, fields: fc.subarray(['a', 'b']), except: fc.subarray(['a', 'b']) };
const grant = (options) => fc.oneof(fc.constant(true), some(options));
const grants = some({
  read: grant(choice),
  create: grant(choice),
  update: grant({ ...choice, after: fc.oneof(where, fc.constant(true)) }),
  delete: grant({ where }),
});
const rolesOn = (entities) => {
  const role = (...parents) =>
    some({
      ...Object.fromEntries(entities.map((entity) => [entity, grants])),
      ...(parents.length && { _extends: fc.constantFrom(...parents) }),
      _customize: fc.boolean(),
      '*': some({ read: fc.boolean(), delete: fc.boolean() }),
    });
  return some({ p: role(), q: role('p'), r: role('p', 'q') });
};

const RECORDS = [0, 1].flatMap((a) => [0, 1].map((b) => ({ a, b })));
const matches = (rule, record) =>
  Object.entries<{ eq: number } & object[]>(rule ?? {}).every(([key, test]) =>
    key === 'and' ? test.every((each) => matches(each, record)) : record[key] === test.eq,
  );

/** All that a model lets each role do, one thing to a line. */
function powersOf({ roles, entities }) {
  const powersOn = ({ name }, role) => {
    const { grants = {} }: { grants?: object } = entityNamed(role, name) ?? {};
    return Object.entries(grants).flatMap(([action, { where, after = where, fields }]) => {
      const read = ['update', 'delete'].includes(action) ? Reflect.get(grants, 'read')?.where : undefined;
      return [
        ...(action === 'delete' ? [] : fields.all.map((field) => field.name)),
        ...RECORDS.flatMap((record, n) => (matches(where, record) && matches(read, record) ? `record ${n}` : [])),
        ...RECORDS.flatMap((record, n) => (action === 'update' && matches(after, record) ? `to ${n}` : [])),
      ].map((power) => `${name} ${action} ${power}`);
    });
  };
  return [...roles].flatMap(([name, role]) =>
    [...entities.flatMap((entity) => powersOn(entity, role)), ...(role.mayCustomize ? ['customize'] : [])].map(
      (power) => `${name} ${power}`,
    ),
  );
}

test('narrowed bases allow just what the tenant may do on both the old and the new ones', async () => {
  const thing = { fields: { a: 'int', b: 'int' } };
  const basesWith = ([root, core]) =>
    new Map<string, { label: string; value: unknown }>([
      ['core', { label: 'core', value: { extends: 'root', roles: core } }],
      ['root', { label: 'root', value: { entities: { M: thing, N: thing }, roles: { p: {}, q: {}, ...root } } }],
    ]);
  const layers = fc.tuple(rolesOn(['M', 'N']), rolesOn(['N']));
  let changed = 0;
  const property = fc.asyncProperty(layers, layers, rolesOn(['N', 'Own']), async (old, next, roles) => {
    const entities = { N: { fields: { c: 'int' } }, Own: thing };
    const source = { label: 'model', value: { extends: 'core', entities, roles } };
    const [bases, newer] = [basesWith(old), basesWith(next)];
    const narrowed = await narrow(source, bases, newer);
    const [had, kept] = [bases, newer].map((each) => powersOf(accept(source, each)));
    expect(powersOf(accept(source, narrowed ?? bases)).sort()).toEqual(
      had.filter((each) => kept.includes(each)).sort(),
    );
    expect(await narrow(source, narrowed ?? bases, newer)).toBeUndefined();
    if (narrowed) changed++;
  });
  const numRuns = Number(process.env.RUNS ?? 40);
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns });
  expect(changed).toBeGreaterThan(numRuns / 2);
});
