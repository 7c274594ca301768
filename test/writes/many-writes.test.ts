import { beforeEach, describe, expect, test } from 'vitest';
import { useServer } from '../support/server.ts';

const server = await useServer({ limits: { WRITES: 30 } });

const tenant = await server.tenant(`
entities:
  Item:
    fields:
      code: { type: string, unique: true, ignoreCase: true }
      stock: { type: int, min: 0, default: 5 }
      kind: { type: string, immutable: true }
      size: { type: object, fields: { width: { type: int, required: true }, depth: int } }
  Line:
    fields:
      item: { type: ref, to: Item, required: true, onDelete: cascade }
      position: int
      note: string
    indexes: [{ fields: [item, position], unique: true }]
  Hold: { fields: { item: { type: ref, to: Item } } }
`);

const everything = () =>
  tenant.query('{ items { nodes { id _version _values } } lines { nodes { id _version _values } } }');
const idsOf = async (list) => (await tenant.query(`{ ${list} { nodes { id } } }`))[list].nodes.map(({ id }) => id);

beforeEach(() =>
  tenant.query(`mutation {
    deleteManyHolds(all: true) { count }
    deleteManyItems(all: true) { count }
    createManyItems(inputs: [{id: 1, code: "a", stock: 1, size: {width: 1}}, {id: 2, code: "b", stock: 2, kind: "k"}, {id: 3}]) { id }
    createManyLines(inputs: [{id: 1, itemId: 1, position: 1}, {id: 2, itemId: 2, position: 1}]) { id }
  }`),
);

/** The error of an operation that must fail, and leave every record as it was. */
async function harmless(query, variables = undefined) {
  const before = await everything();
  const refusal = await tenant.refusal(query, variables);
  expect(await everything()).toEqual(before);
  return refusal;
}

describe('upsert', () => {
  test('creates with defaults, then updates only what is given', async () => {
    const upsert = async (input) =>
      (await tenant.query(`mutation { upsertItem(on: code, input: ${input}) { _version code stock } }`)).upsertItem;
    expect(await upsert('{code: "new"}')).toEqual({ _version: 1, code: 'new', stock: 5 });
    expect(await upsert('{code: "A"}')).toEqual({ _version: 2, code: 'A', stock: 1 });
    expect(await upsert('{code: "A"}')).toEqual({ _version: 2, code: 'A', stock: 1 });
  });

  test('is on the id by default, or on a compound key', async () => {
    const answer = await tenant.query(`mutation {
      upsertItem(input: {id: 1, size: {width: 2}}) { code size { width } }
      upsertLine(on: itemId_position, input: {itemId: 2, position: 1, note: "n"}) { id note }
    }`);
    expect(answer).toEqual({ upsertItem: { code: 'a', size: { width: 2 } }, upsertLine: { id: '2', note: 'n' } });
  });

  test.each([
    ['input: {stock: 1}', 'id required'],
    ['on: code, input: {id: 9}', 'code required'],
    ['on: code, input: {id: 9, code: "a"}', 'id immutable'],
    ['input: {id: 2, kind: "other"}', 'kind immutable'],
    ['input: {id: 2, stock: -1}', 'stock min'],
    ['input: {id: 2, code: "A"}', 'code unique'],
  ])('refuses %s', async (args, fault) => {
    const { issues } = await harmless(`mutation { upsertItem(${args}) { id } }`);
    expect(issues.map(({ path, rule }) => `${path} ${rule}`)).toEqual([fault]);
  });

  test.each(['on: code, input: {code: "race", stock: $n}', 'input: {id: "race", code: "race", stock: $n}'])(
    'twenty at once with %s leave one record',
    async (args) => {
      await Promise.all(
        Array.from({ length: 20 }, (_, n) => tenant.query(`mutation ($n: Int) { upsertItem(${args}) { id } }`, { n })),
      );
      expect(await tenant.query('{ items(where: {code: {eq: "race"}}) { nodes { _version } } }')).toEqual({
        items: { nodes: [{ _version: 20 }] },
      });
    },
  );
});

describe('updateMany and deleteMany', () => {
  test('change what matches, and give it back', async () => {
    const { updateManyItems } = await tenant.query(
      'mutation { updateManyItems(where: {stock: {lte: 2}}, input: {stock: 2}) { count nodes { id _version stock } } }',
    );
    expect(updateManyItems).toEqual({
      count: 2,
      nodes: [
        { id: '1', _version: 2, stock: 2 },
        { id: '2', _version: 1, stock: 2 },
      ],
    });
    const { deleteManyItems } = await tenant.query(
      'mutation { deleteManyItems(where: {lines: {some: {id: {eq: 1}}}}) { count nodes { code } } }',
    );
    expect(deleteManyItems).toEqual({ count: 1, nodes: [{ code: 'a' }] });
    expect([await idsOf('items'), await idsOf('lines')]).toEqual([['2', '3'], ['2']]);
  });

  test.each([
    ['{code: {eq: null}}', ['1', '2']],
    ['{id: {in: []}}', ['1', '2', '3']],
    ['{or: []}', ['1', '2', '3']],
  ])('deleteMany where %s takes only true matches', async (where, left) => {
    await tenant.query(`mutation { deleteManyItems(where: ${where}) { count } }`);
    expect(await idsOf('items')).toEqual(left);
  });

  test.each([
    ['', ''],
    ['', 'where: {}'],
    ['', 'where: null, all: false'],
    ['', 'where: {id: {notIn: []}}'],
    ['', 'where: {id: {}}, all: true'],
    ['', 'where: {stock: {gt: 0}, code: null}'],
    ['', 'where: {stock: {gt: 0, lt: null}}'],
    ['', 'where: {stock: {gt: 0}, code: {ignoreCase: true}}'],
    ['', 'where: {or: [{id: {eq: 1}}, {}]}'],
    ['', 'where: {stock: {gt: 0}, and: []}'],
    ['($id: ID)', 'where: {id: {eq: $id}}'],
    ['($id: ID)', 'where: {id: {eq: $id, gt: 0}}'],
    ['($code: StringFilter)', 'where: {stock: {gt: 0}, code: $code}, all: true'],
    ['($where: ItemWhere)', 'where: $where, all: true'],
  ])('a filter that is blank or lost a condition is refused: %s %s', async (variables, args) => {
    for (const field of [`deleteManyItems${args && `(${args})`}`, `updateManyItems(input: {stock: 9}, ${args})`]) {
      const refusal = await harmless(`mutation ${variables} { ${field} { count } }`);
      expect(refusal).toMatchObject({ code: 'BAD_USER_INPUT', issues: [{ rule: 'condition' }] });
    }
  });

  test.each([
    ['updateManyItems(all: true, input: {code: "same"})', 'CONFLICT'],
    ['updateManyItems(all: true, input: {size: {depth: 1}})', 'BAD_USER_INPUT'],
    ['updateManyItems(where: {id: {eq: 99}}, input: {stock: -1})', 'BAD_USER_INPUT'],
    ['updateManyLines(all: true, input: {itemId: 99})', 'NOT_FOUND'],
    ['deleteManyItems(all: true)', 'CONFLICT'],
  ])('%s fails whole', async (field, code) => {
    await tenant.query('mutation { createHold(input: {itemId: 3}) { id } }');
    expect((await harmless(`mutation { ${field} { count } }`)).code).toBe(code);
  });
});

describe('@atomic', () => {
  test('writes several entities, each field seeing those before it', async () => {
    const answer = await tenant.query(`mutation @atomic {
      createItem(input: {id: 4}) { id }
      createManyLines(inputs: [{itemId: 4}, {itemId: 1}]) { item { id lines { totalCount nodes { itemId } } } }
      deleteItem(id: 2) { id }
    }`);
    expect(answer.createManyLines.map(({ item }) => [item.id, item.lines.totalCount, item.lines.nodes.length])).toEqual(
      [
        ['4', 1, 1],
        ['1', 2, 2],
      ],
    );
    expect(await idsOf('items')).toEqual(['1', '3', '4']);
  });

  test.each([
    ['createItem(input: {stock: -1})', 'BAD_USER_INPUT'],
    ['createItem(input: {code: "A"})', 'CONFLICT'],
    ['updateItem(id: 1, input: {stock: 1}, ifVersion: 9)', 'CONFLICT'],
    ['createLine(input: {itemId: 2})', 'NOT_FOUND'],
    [`createManyItems(inputs: [${'{} '.repeat(28)}])`, 'LIMIT_EXCEEDED'],
  ])('is rolled back by %s, and shows no record', async (field, code) => {
    const query = `mutation @atomic { a: createItem(input: {id: 4}) { id } b: deleteItem(id: 2) { id } c: ${field} { id } d: createItem(input: {}) { id } }`;
    await harmless(query);
    expect(await tenant.send(query)).toMatchObject({ data: null, errors: [{ path: ['c'], extensions: { code } }] });
  });

  test('twenty at once on the same records, in either order, all commit', async () => {
    const transfer = (_, n) => {
      const [first, second] = n % 2 ? [1, 2] : [2, 1];
      return tenant.query(`mutation @atomic {
        a: updateItem(id: ${first}, input: {stock: ${100 + n}}) { id }
        createLine(input: {itemId: 3}) { id }
        b: updateItem(id: ${second}, input: {stock: ${100 + n}}) { lines { totalCount } }
      }`);
    };
    await Promise.all(Array.from({ length: 20 }, transfer));
    const { a, b, lines } = await tenant.query(
      '{ a: item(id: 1) { _version stock } b: item(id: 2) { _version stock } lines { totalCount } }',
    );
    expect([a._version, b, lines.totalCount]).toEqual([21, a, 22]);
  });
});
