import fc from 'fast-check';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';

// Few enough that they meet, and chosen to meet the generated names.
export const ENTITIES = [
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

export function fieldsOf(entities, depth) {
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

export const models = fc.uniqueArray(fc.constantFrom(...ENTITIES), { minLength: 1, maxLength: 3 }).chain((names) => {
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

/** What a tenant may add to `base`, or try to. */
export function extensionsOf(base) {
  const names = Object.keys(base.entities);
  const anyName = fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...names) }, fc.constantFrom(...ENTITIES, 'person'));
  const reference = fc.record({ type: fc.constant('ref'), to: anyName, inverse: rarely(fc.constantFrom(...FIELDS)) });
  const plain = mapOf(FIELDS, fc.oneof(fc.constantFrom('int', { type: 'string', required: true }), reference), 2);
  const entityNamed = (name) => {
    const repeats = Object.entries(base.entities[name]?.fields ?? { a: 'int' }).map(([field, definition]) => ({
      [field]: { ...(definition.type ? definition : { type: definition }), description: 'Again.', index: true },
    }));
    return fc.record({
      fields: fc.oneof(plain, fieldsOf(names, 1), fc.constantFrom(undefined, ...repeats)),
      indexes: rarely(fc.constantFrom(...FIELDS).map((field) => [{ fields: [field] }])),
      description: rarely(fc.constant('Mine.')),
      implements: rarely(fc.constantFrom('Shared', 'Own')),
      plural: rarely(fc.constantFrom(...ENTITIES)),
      apiName: rarely(fc.constantFrom(...API_NAMES)),
      renamedFrom: rarely(fc.constantFrom(...ENTITIES)),
    });
  };
  const entry = anyName.chain((name) => fc.tuple(fc.constant(name), entityNamed(name)));
  const grants = fc.constantFrom({}, { read: true }, { read: { fields: [] }, delete: true }, { create: true });
  return fc.record({
    interfaces: rarely(mapOf(['Own', 'Shared', 'shared', 'AKeyEnum'], fc.record({ fields: plain }), 1)),
    entities: fc.array(entry, { maxLength: 2 }).map(Object.fromEntries),
    roles: fc.option(mapOf(['some', 'other'], mapOf(names, grants, 2), 2), { nil: undefined, freq: 2 }),
  });
}
