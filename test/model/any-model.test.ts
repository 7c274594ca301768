import fc from 'fast-check';
import { buildSchema as fromSdl, printSchema } from 'graphql';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';
import { buildSchema } from '../../src/graphql/schema/build-schema.ts';
import { ModelError } from '../../src/model/faults.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';

// Few enough that they meet, and chosen to meet the generated names.
const ENTITIES = [
  'A',
  'As',
  'AB',
  'ABEnum',
  'ABObject',
  'ABC',
  'AList',
  'AEdge',
  'a_where',
  'Person',
  'News',
  'Record',
  '3d',
  'Имя',
  'Is Null',
  'createA',
  'On',
];
const FIELDS = [
  'a',
  'as',
  'b',
  'B',
  'bId',
  'b_ids',
  'bs',
  'c',
  'bC',
  'isNull',
  'true',
  'count',
  'key',
  'constructor',
  'toString',
  '2fa',
  '名前',
  'people',
  'some',
  'values',
  'id',
];
const API_NAMES = ['b_c', 'a', 'Query', '_1', 'null', 'toJSON', 'B', 'and', 'IDFilter', 'aList'];

const rarely = (arbitrary) => fc.oneof({ weight: 9, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const sometimes = fc.constantFrom(undefined, undefined, true);
const mapOf = (names, value, maxKeys) => fc.dictionary(fc.constantFrom(...names), value, { minKeys: 1, maxKeys });

function fieldsOf(entities, depth) {
  const common = {
    required: sometimes,
    list: sometimes,
    immutable: rarely(fc.constant(true)),
    unique: rarely(fc.constant(true)),
    deprecated: rarely(fc.constant(true)),
    apiName: rarely(fc.constantFrom(...API_NAMES)),
    renamedFrom: rarely(fc.constantFrom(...FIELDS)),
  };
  const plain = FIELD_TYPES.filter(({ storage }) => storage !== 'id' && storage !== 'embedded').flatMap(
    ({ name, examples }) => examples.map(({ options }) => ({ type: name, ...options })),
  );
  const kinds = [
    fc.constantFrom(...plain),
    fc.constant({ type: 'string', search: true }),
    fc.record({
      type: fc.constant('ref'),
      to: fc.constantFrom(...entities),
      inverse: rarely(fc.constantFrom(...FIELDS)),
    }),
  ];
  if (depth) {
    const fields = fieldsOf(entities, depth - 1);
    kinds.push(
      fc.record({ type: fc.constant('object'), fields }),
      fc.record({
        type: fc.constant('union'),
        variants: mapOf(FIELDS, fc.record({ fields, renamedFrom: common.renamedFrom }), 2),
      }),
    );
  }
  return mapOf(
    FIELDS,
    fc.tuple(fc.record(common), fc.oneof(...kinds)).map(([options, kind]) => ({ ...options, ...kind })),
    depth + 1,
  );
}

const models = fc.uniqueArray(fc.constantFrom(...ENTITIES), { minLength: 1, maxLength: 3 }).chain((names) => {
  const entity = fc.record({
    fields: fieldsOf(names, 2),
    implements: rarely(fc.constant('Shared')),
    plural: rarely(fc.constantFrom(...ENTITIES)),
    apiName: rarely(fc.constantFrom(...API_NAMES)),
    renamedFrom: rarely(fc.constantFrom(...ENTITIES)),
  });
  const grant = fc.constantFrom(undefined, true, { fields: [] });
  const grants = fc.record({ read: grant, create: sometimes, update: grant, delete: sometimes });
  return fc.record({
    interfaces: fc.record({ Shared: fc.record({ fields: fieldsOf(names, 1) }) }),
    entities: fc.record(Object.fromEntries(names.map((name) => [name, entity]))),
    roles: fc.record({ some: fc.record(Object.fromEntries(names.map((name) => [name, grants]))) }),
  });
});

test('any model that passes the check compiles, for its owner and each role, to SDL that reads back', () => {
  const numRuns = Number(process.env.RUNS ?? 600);
  let accepted = 0;
  const property = fc.property(models, (generated) => {
    const value = JSON.parse(JSON.stringify(generated));
    let model: ReturnType<typeof acceptModel>['model'];
    try {
      ({ model } = acceptModel({ label: 'model', value }, new Map(), resolveLimits()));
    } catch (error) {
      if (error instanceof ModelError) return;
      throw error;
    }
    accepted++;
    for (const each of [model, ...model.roles.values()]) fromSdl(printSchema(buildSchema(each)));
  });
  fc.assert(property, { seed: 3, numRuns });
  expect(accepted).toBeGreaterThan(numRuns / 10);
});
