import { describe, expect, test } from 'vitest';
import { useServer } from '../support/server.ts';

const server = await useServer();
const tenant = await server.tenant(`
  interfaces:
    Named:
      description: Whatever has a title.
      fields:
        title: { type: string, search: true, maxLength: 40 }
  entities:
    Author:
      implements: [Named]
      description: Writes notes.
      fields:
        e-mail: { type: string, unique: true, ignoreCase: true, immutable: true }
    Note:
      implements: [Named]
      fields:
        batch: { type: string, required: true }
        author: { type: ref, to: Author }
        rank: int
        text: string
        big: bigint
        amount: decimal
        price: { type: decimal, scale: 2 }
        real: float
        day: date
        moment: datetime
        status: { type: enum, values: [in care, gone], default: in care }
        place: { type: object, fields: { city: string } }
        device: { type: union, variants: { Scale: { fields: { model: string } }, Probe: { fields: { site: string } } } }
        extra: json
`);

const range = (length) => Array.from({ length }, (_, index) => index);
const create = (entity, inputs) =>
  tenant.query(`mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`, {
    inputs,
  });

let batches = 0;

/** Creates notes that the returned readers alone see. A note's number is its place in `rows`. */
async function notes(rows) {
  const batch = `${++batches}`;
  const inputs = rows.map((row, index) => ({ ...row, batch, id: `${batch}-${`${index}`.padStart(4, '0')}` }));
  for (let from = 0; from < inputs.length; from += 1000) await create('Note', inputs.slice(from, from + 1000));
  const own = `where: { batch: { eq: "${batch}" } }`;
  const numbersOf = (nodes) => nodes.map(({ id }) => Number(id.split('-')[1]));
  return {
    own,
    numbersOf,
    list: async (args, selection) => (await tenant.query(`{ notes(${own}, ${args}) { ${selection} } }`)).notes,
    async matching(where) {
      const query = 'query ($where: NoteWhere) { notes(where: $where) { nodes { id } } }';
      return numbersOf((await tenant.query(query, { where: { ...where, batch: { eq: batch } } })).notes.nodes);
    },
  };
}

await create('Author', [
  { id: '1', title: 'Åsa Øberg', eMail: 'Asa@example.com' },
  { id: '2', title: 'Straße' },
  { id: '3', title: 'Zoë' },
]);

describe('paging', async () => {
  const sparse = await notes([{ rank: 2 }, {}, { rank: 1 }, { rank: null }]);
  const tied = await notes(range(25).map(() => ({ rank: 7 })));
  const INFO = 'pageInfo { hasNextPage hasPreviousPage startCursor endCursor }';

  test.each([
    ['absent, null, 1 and 2, ascending', sparse, '{ rank: ASC }', 1, [1, 3, 2, 0]],
    ['absent, null, 1 and 2, descending', sparse, '{ rank: DESC }', 1, [0, 2, 3, 1]],
    ['25 records with one value', tied, '{ rank: ASC }', 10, range(25)],
    ['the newest first', tied, '{ _createdAt: DESC }', 10, range(25).reverse()],
  ])('gives every record once, with true flags, both ways: %s', async (_, { list, numbersOf }, order, size, all) => {
    for (const isBackward of [false, true]) {
      const seen = [];
      for (let bound = ''; seen.length < all.length; ) {
        const args = `orderBy: ${order}, ${isBackward ? 'last' : 'first'}: ${size}, ${bound}`;
        const { nodes, pageInfo } = await list(args, `nodes { id } ${INFO}`);
        const [hasBehind, hasMore] = [seen.length > 0, seen.length + size < all.length];
        expect(nodes).toHaveLength(Math.min(size, all.length - seen.length));
        expect(pageInfo).toMatchObject({
          hasNextPage: isBackward ? hasBehind : hasMore,
          hasPreviousPage: isBackward ? hasMore : hasBehind,
        });
        expect(await list(args, INFO)).toEqual({ pageInfo });
        seen.splice(isBackward ? 0 : seen.length, 0, ...numbersOf(nodes));
        bound = isBackward ? `before: "${pageInfo.startCursor}"` : `after: "${pageInfo.endCursor}"`;
      }
      expect(seen).toEqual(all);
    }
  });

  test('goes on from a cursor whose record has been deleted', async () => {
    const { list, numbersOf } = await notes([{ rank: 1 }, { rank: 1 }, { rank: 2 }]);
    const [{ cursor, node }] = (await list('orderBy: { rank: ASC }', 'edges { cursor node { id } }')).edges;
    await tenant.query(`mutation { deleteNote(id: "${node.id}") { id } }`);
    const { nodes, pageInfo } = await list(`orderBy: { rank: ASC }, after: "${cursor}"`, `nodes { id } ${INFO}`);
    expect([numbersOf(nodes), pageInfo.hasPreviousPage]).toEqual([[1, 2], false]);
  });

  test('takes 50 records unless told, and refuses more than 1,000', async () => {
    const { list } = await notes(range(51).map(() => ({})));
    expect((await list('', 'nodes { id }')).nodes).toHaveLength(50);
    expect(await tenant.refusal('{ notes(first: 1001) { totalCount } }')).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('TENANTQL_LIMIT_PAGE'),
    });
  });

  const { endCursor } = (await sparse.list('orderBy: { rank: ASC }', INFO)).pageInfo;
  const [signature] = JSON.parse(Buffer.from(endCursor, 'base64url').toString());
  const forged = (...values) => Buffer.from(JSON.stringify([signature, ...values])).toString('base64url');

  test.each([
    ['notes', '{ rank: DESC }', endCursor, 'another list or ordering'],
    ['notes', '{ real: ASC }', endCursor, 'another list or ordering'],
    ['notes', '[]', endCursor, 'another list or ordering'],
    ['authors', '[]', (await sparse.list('', INFO)).pageInfo.endCursor, 'another list or ordering'],
    ...['', 'nonsense', endCursor.slice(0, -4), forged(1), forged(1, null), forged('x', 'a'), forged(1, 'a', 'b')]
      .concat(forged({ $gt: 0 }, 'a'), forged([1], 'a'), forged(1, { $ne: null }))
      .map((cursor) => ['notes', '{ rank: ASC }', cursor, 'not a cursor']),
  ])('refuses for %s(orderBy: %s) a cursor that is not its own: %#', async (list, order, cursor, cause) => {
    const { code, issues } = await tenant.refusal(`{ ${list}(orderBy: ${order}, after: "${cursor}") { totalCount } }`);
    expect(code).toBe('BAD_USER_INPUT');
    expect(issues).toEqual([{ path: ['after'], rule: 'cursor', message: expect.stringContaining(cause) }]);
  });
});

describe('no value', async () => {
  const { matching } = await notes([{}, { text: null }, { text: '' }, { text: 'x' }]);

  test.each([
    [{ isNull: true }, [0, 1]],
    [{ eq: null }, [0, 1]],
    [{ neq: null }, [2, 3]],
    [{ eq: '' }, [2]],
    [{ neq: 'x' }, [0, 1, 2]],
    [{ lt: 'x' }, [2]],
    [{ contains: '' }, [2, 3]],
    [{ in: [] }, []],
    [{ gt: null }, [0, 1, 2, 3]],
  ])('%j matches %j, and its negation the rest', async (text, expected) => {
    expect(await matching({ text })).toEqual(expected);
    expect(await matching({ not: { text } })).toEqual(range(4).filter((number) => !expected.includes(number)));
  });

  test('a filter needs the target of a reference and the variant of a union, but not an object', async () => {
    const { matching } = await notes([
      {},
      { authorId: '2', place: {}, device: { scale: {} } },
      { device: { probe: {} } },
    ]);
    expect(await matching({ author: { eMail: { isNull: true } } })).toEqual([1]);
    expect(await matching({ device: { scale: { model: { isNull: true } } } })).toEqual([1]);
    expect(await matching({ device: { scale: { isNull: null } } })).toEqual([1]);
    expect(await matching({ device: { scale: { isNull: true } } })).toEqual([0, 2]);
    expect(await matching({ place: { city: { isNull: true } } })).toEqual([0, 1, 2]);
  });
});

describe('text is literal', async () => {
  const TEXTS = ['c++', 'a.b', 'axb', 'f(x', 'c:\\dir', '$batch', '[a-z]*', 'nul\0', '\\Qa\\E', 'end\n', '^'];
  const { matching } = await notes(TEXTS.map((text) => ({ text, extra: { text } })));

  test.each(['++', 'a.b', '(', '\\', '$batch', '[a-z]*', '\0', '\\E', 'end', '^'])('in %j', async (part) => {
    for (const [operator, method] of [['contains', 'includes'], ['startsWith'], ['endsWith']]) {
      const expected = range(TEXTS.length).filter((number) => TEXTS[number][method ?? operator](part));
      expect(await matching({ text: { [operator]: part } })).toEqual(expected);
      expect(await matching({ extra: { path: 'text', [operator]: part } })).toEqual(expected);
    }
  });

  test.each(['\0', '😀', 'k', '.'])('up to its longest, which %j fills', async (letter) => {
    const longest = letter.repeat(2000 / letter.length);
    expect(await matching({ text: { contains: longest, ignoreCase: true } })).toEqual([]);
    await expect(matching({ text: { contains: `${longest}x` } })).rejects.toThrow('at most 2000 characters');
  });
});

test.each([
  ['asa ob', ['1']],
  ['ØBERG, ÅSA', ['1']],
  ['berg', []],
  ['asa zoe', []],
  ['strass', ['2']],
  ['zoe\u0308', ['3']],
  [' .* ', ['1', '2', '3']],
])('a search for %j finds %j', async (search, ids) => {
  const { authors } = await tenant.query('query ($search: String) { authors(search: $search) { nodes { id } } }', {
    search,
  });
  expect(authors.nodes.map(({ id }) => id)).toEqual(ids);
});

describe('exact values', () => {
  test.each([
    ['big', ['-9223372036854775808', '9', '10', '9007199254740992', '9007199254740993']],
    ['amount', ['-10', '-9.5', '0.0000001', '9', '987654321987654.54321', '987654321987654.54322']],
    ['day', ['0099-12-31', '1969-12-31', '2024-02-29']],
  ])('of %s page in their order, with their digits', async (field, values) => {
    const { list } = await notes(values.toReversed().map((value) => ({ [field]: value })));
    let after = null;
    for (const value of values) {
      const args = `orderBy: { ${field}: ASC }, first: 1, after: ${JSON.stringify(after)}`;
      const { edges } = await list(args, `edges { cursor node { ${field} } }`);
      expect(edges[0].node[field]).toBe(value);
      after = edges[0].cursor;
    }
  });

  test('add up past 64 bits, keep their scale, and are null over no values', async () => {
    const row = { big: '9223372036854775807', amount: '0.1', price: '0.5' };
    const { own } = await notes([row, row, { ...row, big: '1', price: '1' }]);
    const figures = '{ big amount price rank }';
    expect(await tenant.query(`{ notesAggregate(${own}) { count sum ${figures} avg ${figures} } }`)).toEqual({
      notesAggregate: {
        count: 3,
        sum: { big: '18446744073709551615', amount: '0.3', price: '2.00', rank: null },
        avg: { big: '6148914691236517205', amount: '0.1', price: `0.${'6'.repeat(33)}7`, rank: null },
      },
    });
  });

  test.each([
    ['real', [1e308, 1e308], 'too large for a Float'],
    ['amount', [`1${'0'.repeat(33)}`, '0.1'], '34 digits or more'],
    ['amount', [`1${'0'.repeat(40)}`, '0.1', `-1${'0'.repeat(40)}`], '34 digits or more'],
  ])('refuse a sum of %s that cannot be given: %j', async (field, values, cause) => {
    const { own } = await notes(values.map((value) => ({ [field]: value })));
    expect(await tenant.refusal(`{ notesAggregate(${own}) { sum { ${field} } } }`)).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining(cause),
    });
  });
});

describe('groups', () => {
  test('past 1,000 are refused, unless `first` asks for some', async () => {
    const { own } = await notes(range(1001).map((rank) => ({ rank, real: rank % 1000 })));
    const groups = (args) => `{ notesGroups(${own}, ${args}) { count } }`;
    expect((await tenant.query(groups('by: { field: real }'))).notesGroups).toHaveLength(1000);
    expect((await tenant.query(groups('by: { field: rank }, first: 1000'))).notesGroups).toHaveLength(1000);
    expect(await tenant.refusal(groups('by: { field: rank }'))).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('pass first'),
    });
  });

  test('compute the figures that aliases and fragments select', async () => {
    const { own } = await notes([{ rank: 1 }, { rank: 3 }]);
    const query = `{ notesGroups(${own}, by: { field: status }) { key { status } total: sum { n: rank } ...Range } }
      fragment Range on NoteAggregateGroup { min { ... { rank } } max { __typename } }`;
    expect((await tenant.query(query)).notesGroups).toEqual([
      { key: { status: 'IN_CARE' }, total: { n: 4 }, min: { rank: 1 }, max: { __typename: 'NoteAggregateExtremes' } },
    ]);
  });

  test.each(['Asia/Kolkata', 'asia/calcutta', '+05:30'])('take the time zone %s', async (zone) => {
    const { own } = await notes([{ moment: '2024-03-01T20:00:00Z' }]);
    const query = `{ notesGroups(${own}, by: { field: moment, unit: DAY }, timeZone: "${zone}") { key { moment } } }`;
    expect((await tenant.query(query)).notesGroups).toEqual([{ key: { moment: '2024-03-01T18:30:00.000Z' } }]);
  });
});

describe('nested reads', async () => {
  const { own, numbersOf } = await notes(range(50).map((number) => ({ authorId: `${1 + (number % 3)}` })));
  const pagesOf = ({ nodes }, alias) => nodes.map((author) => numbersOf(author[alias].nodes));

  test('give each parent its own page, and its own second page', async () => {
    const first = `{ authors { nodes {
      notes(${own}, first: 2) { totalCount nodes { id } pageInfo { endCursor } }
      latest: notes(${own}, last: 1) { nodes { id } }
    } } }`;
    const { authors } = await tenant.query(first);
    expect(pagesOf(authors, 'notes')).toEqual([
      [0, 3],
      [1, 4],
      [2, 5],
    ]);
    expect(pagesOf(authors, 'latest')).toEqual([[48], [49], [47]]);
    expect(authors.nodes.map(({ notes }) => notes.totalCount)).toEqual([17, 17, 16]);
    const after = authors.nodes[1].notes.pageInfo.endCursor;
    const { author } = await tenant.query(
      `{ author(id: 2) { notes(${own}, first: 2, after: "${after}") { nodes { id } } } }`,
    );
    expect(numbersOf(author.notes.nodes)).toEqual([7, 10]);
  });

  test('work inside a transaction', async () => {
    const mutation = `mutation @atomic { updateManyAuthors(all: true, input: {}) { nodes {
      notes(${own}, first: 1, orderBy: { author: { title: ASC } }) { totalCount nodes { id } }
    } } }`;
    expect(pagesOf((await tenant.query(mutation)).updateManyAuthors, 'notes')).toEqual([[0], [1], [2]]);
  });
});

test.each([
  ['_records(entity: "Noet")', ['entity'], 'unknown entity "Noet". Did you mean "Note"?'],
  ['_records(entity: "Note", where: { rnak: { eq: 1 } })', ['where', 'rnak'], 'Did you mean "rank"?'],
  ['_records(entity: "Note", where: { rank: { gtee: 1 } })', ['where', 'rank', 'gtee'], 'Did you mean "gte"?'],
  ['_records(entity: "Note", where: { place: { citty: {} } })', ['where', 'place', 'citty'], 'Did you mean "city"?'],
  ['_records(entity: "Note", where: { author: { titel: {} } })', ['where', 'author', 'titel'], '"title"?'],
  ['_records(entity: "Note", where: { status: { eq: "gon" } })', ['where', 'status', 'eq'], 'Did you mean "gone"?'],
  ['_records(entity: "Note", where: { rank: 1 })', ['where', 'rank'], 'expected an object'],
  ['_records(entity: "Note", where: { rank: { in: [null] } })', ['where', 'rank', 'in', 0], 'use isNull'],
  ['_records(entity: "Note", where: [])', ['where'], 'expected an object'],
  ['_records(entity: "Note", orderBy: { rnak: "ASC" })', ['orderBy', 0, 'rnak'], 'Did you mean "rank"?'],
  ['_records(entity: "Note", orderBy: { rank: "up" })', ['orderBy', 0, 'rank'], 'expected ASC or DESC'],
  ['_records(entity: "Note", orderBy: { extra: "ASC" })', ['orderBy', 0, 'extra'], 'only a single value'],
  ['_records(entity: "Note", orderBy: "rank")', ['orderBy', 0], 'expected an object'],
  ['notes(orderBy: { rank: ASC, text: ASC })', ['orderBy', 0], 'one key in each element'],
  ['notes(where: { big: { eq: "12x" } })', ['where', 'big', 'eq'], 'got "12x"'],
  ['notes(where: { text: { lt: "a", ignoreCase: true } })', ['where', 'text', 'lt'], 'declared ignoreCase'],
  ['notes(where: { extra: { gt: [1] } })', ['where', 'extra', 'gt'], 'expected a number, text or a boolean'],
  [`notes(search: "${'a'.repeat(2001)}")`, ['search'], 'at most 2000 characters'],
  ['notes(first: -1)', ['first'], '0 or more'],
  ['notes(first: 1, last: 1)', ['last'], 'not both'],
  ['notesGroups(by: [])', ['by'], 'at least one field'],
  ['notesGroups(by: { field: rank, unit: DAY })', ['by', 0, 'unit'], 'rank is not a date'],
  ['notesGroups(by: [{ field: day, unit: DAY }, { field: day }])', ['by', 1], 'day is given twice'],
  ['notesGroups(by: { field: day }, orderBy: { key: { rank: ASC } })', ['orderBy', 0, 'key', 'rank'], 'Add it to "by"'],
  ['notesGroups(by: { field: day }, timeZone: "Europe/Olso")', ['timeZone'], 'Did you mean "Europe/Oslo"?'],
  ['notesGroups(by: { field: day }, timeZone: "new york")', ['timeZone'], 'Did you mean "America/New_York"?'],
  ['notesGroups(by: { field: day }, timeZone: "+25:00")', ['timeZone'], 'unknown time zone "+25:00"'],
])('a wrong read is refused with its cause: %#', async (field, path, cause) => {
  const { code, issues } = await tenant.refusal(`{ ${field} { __typename } }`);
  expect(code).toBe('BAD_USER_INPUT');
  expect(issues).toMatchObject([{ path, message: expect.stringContaining(cause) }]);
});

describe('the largest filters', () => {
  const nested = (depth, wrap, where) => (depth ? wrap(nested(depth - 1, wrap, where)) : where);
  const rank = { rank: { eq: 1 } };
  const deepJson = (depth) => ({ extra: { eq: nested(depth, (a) => ({ a }), 1) } });
  const send = (where) =>
    tenant.send('query ($where: JSON) { _records(entity: "Note", where: $where) { totalCount } }', { where });

  test.each([
    ['200 conditions', { or: range(200).map(() => rank) }],
    ['50,000 values', { id: { in: range(50_000) } }],
    ['deep logic', nested(15, (where) => ({ ...rank, not: { ...rank, not: where } }), deepJson(32))],
    ['a long chain of references', nested(10, (some) => ({ author: { notes: { some } } }), rank)],
    ['a long path', { extra: { path: 'a.'.repeat(150), eq: 1 } }],
  ])('run: %s', async (_, where) => {
    expect((await send(where)).errors).toBeUndefined();
  });

  test.each([
    [{ or: range(201).map(() => rank) }, 'TENANTQL_LIMIT_CONDITIONS'],
    [{ text: { in: range(201).map(String), ignoreCase: true } }, 'TENANTQL_LIMIT_CONDITIONS'],
    [{ extra: { in: range(201).map(() => ({})) } }, 'TENANTQL_LIMIT_CONDITIONS'],
    [{ amount: { in: range(100_001) } }, 'TENANTQL_LIMIT_CONDITIONS'],
    [nested(33, (not) => ({ not }), rank), 'at most 32 levels'],
    [deepJson(40), 'TENANTQL_LIMIT_JSON_DEPTH'],
  ])('end in a refusal: %#', async (where, cause) => {
    expect((await send(where)).errors[0].message).toContain(cause);
  });
});

describe('a frontend that knows no tenant', () => {
  test('learns entities, fields and rules from `_model`', async () => {
    const { _model } = await tenant.query(`{ _model { version entities {
      name singular plural description searchable actions interfaces inverses { name entity field }
      fields { name label type required unique default rules actions to relation values { name value } fields { name fields { name } } }
    } } }`);
    const [author, note] = _model.entities;
    const field = (entity, name) => entity.fields.find((each) => each.name === name);
    expect(_model.version).toBe(1);
    expect(author).toMatchObject({
      name: 'Author',
      singular: 'author',
      plural: 'authors',
      description: 'Writes notes.',
      searchable: true,
      actions: ['read', 'create', 'update', 'delete'],
      interfaces: ['Named'],
      inverses: [{ name: 'notes', entity: 'Note', field: 'authorId' }],
      fields: [
        {
          name: 'title',
          type: 'string',
          rules: { maxLength: 40, search: true },
          actions: ['read', 'create', 'update'],
        },
        { name: 'eMail', label: 'e-mail', unique: true, actions: ['read', 'create'] },
      ],
    });
    expect(field(note, 'authorId')).toMatchObject({ type: 'ref', to: 'Author', relation: 'author' });
    expect(field(note, 'batch').required).toBe(true);
    expect(field(note, 'status')).toMatchObject({
      default: 'in care',
      values: [{ name: 'IN_CARE', value: 'in care' }, {}],
    });
    expect(field(note, 'device').fields).toEqual([
      { name: 'scale', fields: [{ name: 'model' }] },
      { name: 'probe', fields: [{ name: 'site' }] },
    ]);
  });

  test('pages `_records` under any spelling, and reads `_values`', async () => {
    const row = { title: 'generic', authorId: '3', big: '9007199254740993', device: { scale: { model: 'S' } } };
    await notes([
      { ...row, rank: 1 },
      { ...row, rank: 2 },
      { ...row, rank: 3, status: 'GONE' },
    ]);
    const query = `query ($where: JSON, $after: String) {
      _records(entity: "NOTES", where: $where, orderBy: [{ Rank: "desc" }], first: 1, after: $after) {
        totalCount edges { cursor node { __typename _values } }
      }
    }`;
    const where = { TITLE: { eq: 'generic' }, status: { eq: 'in care' }, author_id: { in: [3] } };
    const { totalCount, edges } = (await tenant.query(query, { where }))._records;
    expect(totalCount).toBe(2);
    expect(edges[0].node).toMatchObject({
      __typename: 'Note',
      _values: { ...row, rank: 2, status: 'in care', text: null },
    });
    const next = await tenant.query(query, { where, after: edges[0].cursor });
    expect(next._records.edges[0].node._values.rank).toBe(1);
  });

  test('selects through an interface, in a typed list and in `_records`', async () => {
    const query = `{
      author(id: 3) { ...Titled ... on _Record { _version } }
      _records(entity: "Author", search: "zoe") { nodes { ...Titled ... on Author { eMail } } }
    } fragment Titled on Named { id title }`;
    expect(await tenant.query(query)).toEqual({
      author: { id: '3', title: 'Zoë', _version: 1 },
      _records: { nodes: [{ id: '3', title: 'Zoë', eMail: null }] },
    });
  });
});
