// A model with every kind of field in every kind of place, and generators of its records and of reads on them.
// Values come from short lists, so that ties, equal spellings and exact hits are common.
import fc from 'fast-check';
import { enumName, idName, membersOf } from './reference.ts';

const of = (type, options = {}) => ({ type, ...options });
const listOf = (type, options = {}) => ({ type, list: true, ...options });
const LEVELS = { values: ['low', 'so so', 'High', 'extreme'], ordered: true };
const team = (inverse) => ({ to: 'Team', inverse });

export const MODEL = {
  entities: {
    Team: {
      fields: {
        name: of('string', { ignoreCase: true, index: true }),
        rank: of('int'),
        tier: of('enum', LEVELS),
        parent: of('ref', team('children')),
      },
    },
    Item: {
      fields: {
        text: of('string', { search: true }),
        code: of('string', { ignoreCase: true, index: true }),
        whole: of('int', { index: true }),
        real: of('float'),
        big: of('bigint'),
        money: of('decimal', { index: true }),
        flag: of('boolean'),
        day: of('date'),
        moment: of('datetime'),
        state: of('enum', { values: ['in care', 'Done', 'a'] }),
        level: of('enum', { ...LEVELS, index: true }),
        levels: listOf('enum', { ...LEVELS, index: true }),
        title: of('string', { ignoreCase: true, ignoreAccents: true, index: true }),
        sign: of('string', { ignoreAccents: true }),
        signs: listOf('string', { ignoreAccents: true }),
        extra: of('json'),
        payloads: listOf('json', { keys: 'preserve' }),
        tags: listOf('string', { ignoreCase: true, search: true }),
        notes: listOf('string'),
        scores: listOf('int', { index: true }),
        fees: listOf('decimal'),
        team: of('ref', team('items')),
        helpers: listOf('ref', team('helped')),
        place: of('object', {
          fields: {
            city: of('string', { ignoreCase: true, search: true }),
            level: of('enum', LEVELS),
            owner: of('ref', team('sites')),
            inner: of('object', { fields: { floor: of('int'), marks: listOf('int') } }),
          },
        }),
        lines: listOf('object', {
          fields: {
            quantity: of('int', { index: true }),
            level: of('enum', LEVELS),
            label: of('string', { search: true }),
            extra: of('json'),
            supplier: of('ref', team('supplied')),
            parts: listOf('object', {
              fields: { code: of('string', { ignoreCase: true }), backers: listOf('ref', team('backed')) },
            }),
          },
        }),
        device: of('union', {
          variants: {
            scale: { fields: { model: of('string'), maker: of('ref', team('made')) } },
            probe: { fields: { depth: of('int') } },
          },
        }),
        events: listOf('union', {
          variants: { opened: { fields: { day: of('date') } }, closed: { fields: { reason: of('string') } } },
        }),
      },
      indexes: [{ fields: ['team', '-moment'] }, { fields: ['flag', '-level'] }],
    },
  },
};

/** The inverses of `Team`, with the entity that each lists. */
export const INVERSES = {
  children: 'Team',
  ...Object.fromEntries(['items', 'helped', 'sites', 'supplied', 'backed', 'made'].map((name) => [name, 'Item'])),
};

const TEXTS = ['', 'a', 'A', 'ab', 'aB', 'a\n', 'a.b', 'Émile Ab', 'émile', 'ΟΔΟΣ', 'οδος', '$text', '\uffff', '😀'];
const ACCENTED = ['', 'emile', 'Emile', 'émile', 'E\u0301mile', 'Øre', 'ore', 'zoe', 'οδός', 'ΟΔΟΣ', 'и', 'й', 'が'];
const PARTS = ['', 'a', 'B', '.', 'É', 'σ', '$', '\n', '\0', '😀'];
const JSON_LEAVES = [0, 1, 1.5, -2, true, false, '', 'a', 'A', 'ab', '1', '$text'];
const JSON_KEYS = ['a', 'B', '0', '$c'];

const VALUES = {
  string: TEXTS,
  int: [-2147483648, -1, 0, 1, 2, 10, 2147483647],
  // Their sums are exact in any order.
  float: [-0.5, 0, 0.25, 1, 98.5, 1e12],
  bigint: ['-9223372036854775808', '0', '9', '10', '9007199254740992', '9007199254740993', '9223372036854775807'],
  decimal: ['-1.5', '0', '0.0000001', '0.1', '9', '10.5', '10.50', '987654321987654.54321', '987654321987654.54322'],
  boolean: [false, true],
  date: ['1969-12-31', '2023-12-31', '2024-01-01', '2024-02-29', '2024-03-03', '2024-03-04', '2024-12-30'],
  // Around the turn of a year, and around changes of the clocks in the zones below.
  datetime: [
    ...['1969-12-31T23:59:59.999', '2023-12-31T23:30', '2024-01-01T00:00', '2024-01-01T05:00', '2024-07-01T12:15'],
    ...['2024-03-10T06:59', '2024-03-10T07:00', '2024-11-03T05:30', '2024-11-03T06:30', '2024-11-04T04:30'],
    ...['2018-11-04T02:30', '2018-11-04T03:30', '2018-02-18T02:30', '2024-03-31T01:30', '2024-10-27T22:30'],
  ].map((time) => new Date(`${time}Z`).toISOString()),
};

export const TIME_ZONES = [
  ...['UTC', '+05:30', 'America/New_York', 'Europe/Oslo', 'Asia/Kathmandu', 'Pacific/Auckland'],
  // Here clocks have changed at midnight, so a day may have none, or two. On Lord Howe they move by half an hour.
  ...['America/Sao_Paulo', 'America/Havana', 'Australia/Lord_Howe'],
];

const pick = (values) => fc.constantFrom(...values);
const few = (item, maxLength = 3) => fc.array(item, { maxLength });
const some = (item, maxLength = 2) => fc.array(item, { minLength: 1, maxLength });
const weighted = (weight, arbitrary) => ({ weight, arbitrary });
const mostly = (usual, rare) => fc.oneof(weighted(12, usual), weighted(1, rare));
const orNull = (value) => mostly(value, fc.constant(null));
const entry = (name, value) => value.map((inner) => ({ [name]: inner }));
const merged = (entries) => mostly(some(fc.oneof(...entries)), fc.constant([])).map((all) => Object.assign({}, ...all));

/** Numbers, numbers with a leading zero, which are text, and other text. */
export const idAt = (index) => [`${index * 7}`, `${index}000`, `0${index}`, `k${index}`, `K${index}`][index % 5];

const { json } = fc.letrec((tie) => {
  const inner = fc.option(tie('json'), { freq: 6 });
  const object = fc.dictionary(pick(JSON_KEYS), inner, { maxKeys: 3, noNullPrototype: true });
  return { json: fc.oneof({ maxDepth: 2, depthSize: 'max' }, pick(JSON_LEAVES), few(inner, 2), object, object) };
});

function operators(field, value) {
  const equality = [
    ...['eq', 'neq'].map((name) => entry(name, orNull(value))),
    ...['in', 'notIn'].map((name) => entry(name, orNull(few(value)))),
    entry('isNull', orNull(fc.boolean())),
  ];
  const bound = field.type === 'json' ? pick(JSON_LEAVES) : value;
  const ordered = ['lt', 'lte', 'gt', 'gte'].map((name) => entry(name, orNull(bound)));
  if ((field.type === 'enum' && !field.ordered) || field.type === 'boolean') return merged(equality);
  if (field.type !== 'string' && field.type !== 'json') return merged([...equality, ...ordered]);
  const text = ['contains', 'startsWith', 'endsWith'].map((name) => entry(name, orNull(pick(PARTS))));
  const any = merged([...equality, ...ordered, ...text]);
  const overridden = (field.ignoreCase ? any : merged([...equality, ...text])).map((given) => ({
    ...given,
    ignoreCase: !field.ignoreCase,
  }));
  const filter = fc.oneof(any, any, overridden);
  if (field.type !== 'json') return filter;
  const path = few(pick([...JSON_KEYS, 'A', 'b', '1', 'length']), 2).map((steps) => steps.join('.'));
  return fc.tuple(filter, path).map(([given, path]) => ({ ...given, path }));
}

/** Generators for a tenant that has `sizes[entity]` records of each entity. */
export function arbitraryReads(sizes) {
  const idOf = (entity) => fc.nat(sizes[entity] - 1).map(idAt);
  const fieldsOf = (entity) => ({ id: of('id', { entity }), _version: of('int'), ...MODEL.entities[entity].fields });

  const single = (field) => {
    if (field.to || field.entity) return idOf(field.to ?? field.entity);
    if (field.variants)
      return fc.oneof(...Object.entries(field.variants).map(([name, { fields }]) => entry(name, values(fields))));
    if (field.fields) return values(field.fields);
    if (field.ignoreAccents) return pick(ACCENTED);
    return field.type === 'json' ? json : pick(field.values?.map(enumName) ?? VALUES[field.type]);
  };
  const values = (fields) => {
    const members = Object.entries(fields).map(([name, field]) => {
      const value = fc.option(field.list ? few(single(field)) : single(field), { freq: 4 });
      return [field.to ? idName(name, field) : name, value];
    });
    return fc.record(Object.fromEntries(members), { noNullPrototype: true });
  };

  const quantified = (item, ...others) =>
    merged([...['some', 'every', 'none'].map((name) => entry(name, orNull(item))), ...others]);
  const isNull = entry('isNull', orNull(fc.boolean()));
  const filterOn = (fields, depth, others) => {
    const own = Object.entries(fields).flatMap(([name, field]) => {
      const members = membersOf(field);
      const item = members ? filterOn(members, depth - 1, [isNull]) : operators(field, single(field));
      const onValue = entry(
        field.to ? idName(name, field) : name,
        orNull(field.list ? quantified(item, isNull) : item),
      );
      if (!field.to || depth < -1) return [weighted(members || field.type === 'json' ? 3 : 1, onValue)];
      const target = where(field.to, depth - 1);
      return [onValue, weighted(3, entry(name, orNull(field.list ? quantified(target) : target)))];
    });
    if (depth <= 0) return merged([...own, ...others]);
    const inner = filterOn(fields, depth - 1, others);
    const logic = fc.oneof(entry('and', few(inner)), entry('or', few(inner)), entry('not', inner));
    return merged([...own, ...others, weighted(Math.ceil(own.length / 3), logic)]);
  };
  const wheres = new Map();
  const where = (entity, depth = 2) => {
    if (!wheres.has(entity + depth)) {
      const inverses = Object.entries(entity === 'Team' && depth > 0 ? INVERSES : {});
      const others = inverses.map(([name, source]) => entry(name, quantified(where(source, depth - 1))));
      wheres.set(entity + depth, filterOn(fieldsOf(entity), depth, others));
    }
    return wheres.get(entity + depth);
  };

  const direction = pick(['ASC', 'DESC']);
  const isSingle = ([, field]) => !field.list && field.type !== 'json';
  const orderKey = (fields, hops) =>
    fc.oneof(
      ...Object.entries(fields)
        .filter(isSingle)
        .flatMap(([name, field]) => {
          if (!field.to) return [entry(name, membersOf(field) ? orderKey(membersOf(field), hops) : direction)];
          const across = hops ? [weighted(2, entry(name, orderKey(fieldsOf(field.to), hops - 1)))] : [];
          return [entry(idName(name, field), direction), ...across];
        }),
    );

  return {
    records: (entity) => values(MODEL.entities[entity].fields),
    where,
    orderBy: (entity) => few(orderKey(fieldsOf(entity), 2)),
    search: some(pick(['a', 'AB', 'b', 'emi', 'ÉMILE', 'mile', 'οδοσ', 'Οδ', 'text', '.', 'abc'])).map((words) =>
      words.join(' '),
    ),
  };
}

/** The single values of a record, each under the name that aggregates and groups know it by. */
export function summariesOf(fields) {
  return Object.entries(fields).flatMap(([name, field]) => {
    if (field.list || field.type === 'json') return [];
    if (!membersOf(field)) return [{ ...field, name: field.to ? idName(name, field) : name }];
    return summariesOf(membersOf(field)).map((member) => ({ ...member, name: `${name}_${member.name}` }));
  });
}
