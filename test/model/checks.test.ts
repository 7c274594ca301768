import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { modelJsonSchema } from '../../src/model/json-schema.ts';
import { startServer, useServer } from '../support/server.ts';

const server = await useServer({ schema: 'schema' });

const PLAN = 'query ($model: JSON!) { planModel(tenant: "draft", model: $model) { ok } }';
const faultsOf = async (model) => (await server.admin.refusal(PLAN, { model })).issues.map(({ message }) => message);
const withFields = (fields) => `entities: { A: { fields: { ${fields} } } }`;
const withEntities = (...names) => ({ entities: Object.fromEntries(names.map((name) => [name, {}])) });

test('a wrong model gets every fault at once, each with its line and a fix', async () => {
  const model = `entities:
  Patient:
    fields:
      name:
        type: string
        maxLenght: 40
      born: dat
      age: { type: int, min: 5, max: 1 }
      doctor: { type: ref, to: Pateint }
    indexes:
      - fields: [nam]
`;
  expect(await faultsOf(model)).toEqual([
    'model:6 Patient.name: unknown option "maxLenght". Did you mean "maxLength"?',
    'model:7 Patient.born: unknown type "dat". Did you mean "date"?',
    'model:8 Patient.age.min: min (5) is above max (1), so no value fits. Swap them.',
    'model:9 Patient.doctor: unknown entity "Pateint". Did you mean "Patient"?',
    'model:11 Patient.indexes.0.fields: unknown field "nam". Did you mean "name"?',
  ]);
});

test.each([
  ['', 'has no entities'],
  ['- a', 'expected an object'],
  ['entities: [A]', 'expected names with their definitions'],
  ['entities:\n  A: {\n', 'model:3'],
  ['entites: {}', 'Did you mean "entities"?'],
  ['extends: clinc', 'Did you mean "clinic"?'],
  ['entities: &a { A: { fields: *a } }', 'Break the circle'],
  [withFields(`${'a: { type: object, fields: { '.repeat(40)}a: int${' } }'.repeat(40)}`), 'nested too deeply'],
  [withFields('a: int, a: int'), '"a" is written twice'],
  [withFields('name: string, Name: string'), '"Name" and "name" of A.name (model:1) are two spellings'],
  [withFields('Growth $: int, Growth %: int'), '"Growth %" and "Growth $" of'],
  [withFields('größe: int, grosse: int'), 'also taken by A.größe'],
  [withFields('b: { type: ref, to: A }, b_id: string'), 'A.b (model:1)'],
  [withFields('a: { type: int, min: 1, MIN: 2 }'), '"min" and "MIN" are two spellings'],
  [withFields('ID: string'), 'every record has an id already'],
  [withFields('not: string'), `"not" is tenantql's own`],
  [withFields('_version: int'), `"_version" is tenantql's own`],
  [withFields('"%": int'), 'Give it an apiName'],
  [withFields('a: { type: int, apiName: __a }'), 'with a letter first'],
  [withFields('a:'), 'has no type'],
  [withFields('a: itn'), 'Did you mean "int"?'],
  [withFields('a: varchar'), 'Use one of string, int'],
  [withFields('a: enum'), 'the option "values" is missing'],
  [withFields('a: { type: enum, values: [a b, a-b] }'), 'the enum name "A_B" is also taken'],
  [withFields('a: { type: enum, values: ["?"] }'), 'gives no legal GraphQL name'],
  [withFields('a: { type: enum, values: [x], default: y }'), 'A.a.default: expected one of "x"'],
  [withFields('a: { type: int, min: 0, default: -1 }'), 'must be at least 0'],
  [withFields('a: { type: int, maxLength: 1 }'), 'unknown option "maxLength"'],
  [withFields('a: { type: int, required: maybe }'), 'expected true or false'],
  [withFields('a: { type: int, maxItems: 1 }'), 'Add "list: true"'],
  [withFields('a: { type: date, min: soon }'), 'expected a date'],
  [withFields("a: { type: string, pattern: '(?=a)' }"), 'Patterns are RE2'],
  [withFields("a: { type: string, pattern: '(?<n>a)\\k<n>' }"), 'backreference'],
  [withFields('a: { type: object, fields: {} }'), 'it is empty'],
  [withFields('a: { type: union, variants: { B: {} } }'), 'A.a.B.fields: it is empty'],
  [withFields('a: { type: json, index: true }'), 'cannot be indexed'],
  [withFields('a: { type: ref, to: A, required: true, onDelete: setNull }'), 'Choose restrict or cascade'],
  [withFields('b: int, a: { type: ref, to: A, inverse: b }'), 'also taken by A.b'],
  [withFields('a: { type: object, list: true, fields: { b: { type: int, unique: true } } }'), 'cannot be unique'],
  [withFields('a: { type: int, renamedFrom: b }, b: int'), 'also taken by A.a'],
  [withFields(Array.from({ length: 64 }, (_, n) => `f${n}: { type: int, index: true }`).join()), 'MongoDB allows 63'],
  [
    'entities: { A: { fields: { a: { type: int, list: true }, b: { type: int, list: true } }, indexes: [{ fields: [a, b] }] } }',
    'two lists',
  ],
  ['{ entities: { A: {} }, roles: { ward nurse: {}, WardNurse: {} } }', 'two spellings of one role'],
  ['{ entities: { A: {} }, roles: { Anonymous: {} } }', 'must be spelled "anonymous"'],
  ...[
    'read: { where: { a: { neq: $claim.a } } }',
    'read: { where: { a: { notIn: [x, $sub] } } }',
    'create: { set: { a: $claims. } }',
    'create: { set: { b: { c: [$claims.c] } } }',
  ].map((grant) => [
    `{ ${withFields('a: string, b: json')}, roles: { r: { A: { ${grant} } } } }`,
    'is not read as a claim',
  ]),
  ['entities: { A: { implements: Named } }', 'unknown interface "Named"'],
  [
    '{ interfaces: { N: { fields: { a: int } } }, entities: { A: { implements: N, fields: { a: string } } } }',
    'also taken by N.a',
  ],
  ['{ extends: clinic, entities: { Patient: { fields: { Name: int } } } }', 'Patient.name (schema/base/clinic.yaml:7)'],
  ...[
    ['born: datetime', 'type'],
    ['name: { type: string, maxLength: 80 }', 'maxLength'],
    ['born: { type: date, immutable: true }', 'immutable'],
    ['status: { type: enum, values: [in care] }', 'values'],
  ].map(([field, option]) => [
    `{ extends: clinic, entities: { Patient: { fields: { ${field} } } } }`,
    `its option "${option}" differs from that of Patient.`,
  ]),
  [withEntities('Foo', 'FooWhere'), 'FooWhere: the type name "FooWhere" is also taken by Foo (model). Rename one'],
  [withEntities('FooConnection', 'Foo'), 'Foo: the type name "FooConnection" is also taken by FooConnection'],
  [withEntities('Person', 'People'), 'People: the root field "people" is also taken by Person'],
  ...['Query', 'String', 'PageInfo', 'Subscription'].map((name) => [withEntities(name), `"${name}" is tenantql's own`]),
])('%j is refused', async (model, message) => {
  expect(await faultsOf(model)).toEqual([expect.stringContaining(message)]);
});

test('a name is not offered a short word that it barely resembles', async () => {
  const model = '{ entities: { A: {} }, roles: { r: { A: { read: { where: { ward: { eq: x } } } } } } }';
  expect(await faultsOf(model)).toEqual([expect.stringMatching(/unknown field "ward"\.$/)]);
});

test('a pattern built to be slow is refused, or else the text that would make it slow is', async () => {
  const fields = Object.fromEntries(
    Array.from({ length: 100 }, (_, n) => [`f${n}`, { type: 'string', pattern: 'a{1000}'.repeat(140) }]),
  );
  expect((await server.admin.refusal(PLAN, { model: { entities: { A: { fields } } } })).code).toBe('LIMIT_EXCEEDED');

  const tenant = await server.tenant(
    withFields("texts: { type: string, list: true, pattern: '[ab]*a[ab]{900}[0-9]' }"),
  );
  const create = (texts) =>
    tenant.refusal('mutation ($texts: [String!]) { createA(input: {texts: $texts}) { id } }', { texts });
  expect((await create(['ab'.repeat(1_000_000)])).message).toContain('for its pattern to be checked');
  expect((await create(Array(900).fill('ab'.repeat(2_000)))).code).toBe('LIMIT_EXCEEDED');
});

test('ordinary names and pairs work', async () => {
  const names = [
    'User',
    'UserGroup',
    'Price',
    'PriceChange',
    'PriceList',
    'OrderStatus',
    'OrderItem',
    'Data',
    'News',
    'Record',
    'Promise',
    'category',
    '3d model',
  ];
  const { entities } = withEntities(...names);
  const Order = {
    fields: { status: { type: 'enum', values: ['new'] }, item: { type: 'object', fields: { n: 'int' } } },
  };
  const tenant = await server.tenant({
    entities: { ...entities, Order, Subscription: { apiName: 'Plan' }, Ox: { plural: 'Oxes' } },
  });
  const { _model } = await tenant.query('{ _model { entities { plural } } }');
  expect(_model.entities.map(({ plural }) => plural).join(' ')).toBe(
    'users userGroups prices priceChanges priceLists orderStatuses orderItems dataList newsList records promises categories _3dModels orders plans oxes',
  );
});

test('options match in any spelling, and YAML changes no value', async () => {
  const tenant = await server.tenant(`
Entities:
  A:
    FIELDS:
      code: { Type: Enum, Values: [01, 1.50, no, true, null], DEFAULT: 01 }
      big: { type: BigInt, min: 9007199254740993 }
      name: &name { type: STRING, max_length: 2, Required: yes }
      copy: { <<: *name, Required: no }
      next: { type: ref, to: a, on-delete: SET_NULL }
`);
  const { _model } = await tenant.query(
    '{ _model { entities { fields { required default rules values { value } } } } }',
  );
  expect(_model.entities[0].fields).toMatchObject([
    { default: '01', values: ['01', '1.50', 'no', 'true', 'null'].map((value) => ({ value })) },
    { rules: { min: '9007199254740993' } },
    { required: true, rules: { maxLength: 2 } },
    { required: false, rules: { maxLength: 2 } },
    { rules: { onDelete: 'setNull' } },
  ]);
});

test('a tenant has what its base has and what it adds, and nothing of another', async () => {
  await server.client('acme').query('{ vitalSignsList { nodes { height temp patient { name } } } }');
  expect((await server.client('globex').refusal('{ vitalSignsList { nodes { temp } } }')).message).toContain(
    'Cannot query field "temp"',
  );
});

test("a tenant may repeat its base's field, and add rules to it", async () => {
  const tenant = await server.tenant(`
extends: clinic
entities:
  Patient:
    fields:
      name: { type: string, required: true, pattern: '^[A-Z]', description: As in the passport. }
      born: date
      address: { type: object, fields: { city: string } }
`);
  const create = 'mutation ($name: String!) { createPatient(input: {name: $name, address: {zip: "1"}}) { id } }';
  expect((await tenant.refusal(create, { name: 'a' })).issues.map(({ rule }) => rule)).toEqual([
    'minLength',
    'pattern',
  ]);
  await tenant.query(create, { name: 'Ada' });
  const { _model } = await tenant.query('{ _model { entities { fields { name description } } } }');
  expect(_model.entities[0].fields[0]).toEqual({ name: 'name', description: 'As in the passport.' });
});

test('a model that repeats most of its base opens from the catalog, and can be applied again', async () => {
  const base = parse(readFileSync('schema/base/clinic.yaml', 'utf8'));
  const tenant = await server.tenant({ extends: 'clinic', ...base });
  const replica = await startServer({ dbPrefix: server.dbPrefix });
  onTestFinished(() => replica.stop());
  expect(await replica.client(tenant.id).query('{ _model { version } }')).toEqual({ _model: { version: 1 } });
  expect(await replica.client(tenant.id).apply({ extends: 'clinic', ...base })).toBe(1);
});

test("a base that gains one of a tenant's own fields clashes with it, however alike the two are", async () => {
  const base = parse(readFileSync('schema/base/clinic.yaml', 'utf8'));
  base.entities.VitalSigns.fields.temp = 'float';
  const query = 'query ($base: JSON!) { planBase(base: "clinic", model: $base) { tenant faults } }';
  const { planBase } = await server.admin.query(query, { base });
  expect(planBase.filter(({ faults }) => faults.length)).toEqual([
    { tenant: 'acme', faults: [expect.stringContaining('"temp" is also taken by VitalSigns.temp (base clinic)')] },
  ]);
});

test('an inverse is named for the plural only where that is unambiguous and free', async () => {
  const tenant = await server.tenant(`
entities:
  Hub: { fields: { takens: int } }
  Single: { fields: { hub: { type: ref, to: Hub } } }
  Double: { fields: { from: { type: ref, to: Hub }, to: { type: ref, to: Hub } } }
  Taken: { fields: { hub: { type: ref, to: Hub } } }
  Named: { fields: { hubs: { type: ref, to: Hub, list: true, inverse: Tagged Ones } } }
`);
  const { _model } = await tenant.query('{ _model { entities { inverses { name field } } } }');
  expect(_model.entities[0].inverses).toEqual([
    { name: 'taggedOnes', field: 'hubIds' },
    { name: 'singles', field: 'hubId' },
  ]);
});

describe("the model's JSON Schema", () => {
  const shipped = JSON.parse(readFileSync('schema/model.schema.json', 'utf8'));
  const validate = new Ajv({ strict: false }).compile(shipped);

  test('is the one that the options give', async () => {
    await expect(`${JSON.stringify(modelJsonSchema(), null, 2)}\n`).toMatchFileSnapshot(
      '../../schema/model.schema.json',
    );
  });

  test.each(['acme', 'globex', 'ledger', 'base/clinic'])('accepts %s', (name) => {
    expect(validate(parse(readFileSync(`schema/${name}.yaml`, 'utf8'))), JSON.stringify(validate.errors)).toBe(true);
  });

  test.each([
    'a: strng',
    'a: { type: string, maxLenght: 1 }',
    'a: { type: ref }',
    'a: { type: object, fields: { b: { type: int, scale: 1 } } }',
  ])('refuses %s', (field) => expect(validate(parse(withFields(field)))).toBe(false));
});

describe('a very large model', () => {
  const named = (count, prefix, value) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [prefix + n, value]));
  const comments = `${'#'.repeat(99)}\n`.repeat(500);

  test('in YAML is read on another thread, with the same lines for its faults', async () => {
    expect(await faultsOf(`${comments}entities:\n  A:\n    fields:\n      born: dat`)).toEqual([
      'model:504 A.born: unknown type "dat". Did you mean "date"?',
    ]);
    expect(await faultsOf(`${comments}a: 1\na: 2`)).toEqual(['model:502: "a" is written twice. Keep one.']);
    const plan = await server.admin.query(PLAN, { model: comments + withFields('n: int') });
    expect(plan).toEqual({ planModel: { ok: true } });
  });

  // The name that comes last is a fault of its own, which would be reported if the check went that far.
  const tooMany = (prefix, value) => ({ ...named(20_000, prefix, value), ['x'.repeat(201)]: value });
  test.each([
    ['FIELDS', { entities: { A: { fields: tooMany('f', 'int') } } }],
    ['FIELDS', { entities: { A: { fields: { a: { type: 'object', fields: tooMany('f', 'wrong') } } } } }],
    ['ENTITIES', { entities: tooMany('E', {}) }],
  ])('is counted against %s before it is checked', async (limit, model) => {
    expect(await faultsOf(model)).toEqual([expect.stringContaining(`TENANTQL_LIMIT_${limit}`)]);
  });

  test('with too long a list is refused for its length', async () => {
    const values = [...Array(6_000).fill('a'), {}];
    expect(await faultsOf({ entities: { A: { fields: { a: { type: 'enum', values } } } } })).toEqual([
      'model A.a.values: expected at most 5000 values.',
    ]);
  });

  test('gets no suggestion that would take long to find', async () => {
    const long = 'f'.repeat(90);
    const model = { entities: { A: { fields: named(500, long, 'int'), indexes: [{ fields: [`gg${long}gg`] }] } } };
    expect(await faultsOf(model)).toEqual([expect.stringMatching(/unknown field "ggf+…"\.$/)]);
  });
});
