import { afterAll, expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { startServer, useServer } from '../support/server.ts';

const MODEL = `
entities:
  Tag: { fields: { isPublic: boolean } }
  Product:
    fields:
      name: string
      stock: { type: int, min: 0, index: true }
      views: bigint
      price: { type: decimal, scale: 2 }
      ratio: decimal
      weight: float
      cost: { type: int, min: 0 }
      serial: { type: int, immutable: true }
      labels: { type: string, list: true, ignoreCase: true, maxItems: 3 }
      sizes: { type: enum, values: [extra small, large], list: true }
      rates: { type: decimal, list: true }
      tags: { type: ref, to: Tag, list: true }
  Step: { fields: { increment: int, items: { type: int, list: true } } }
  1st: { fields: { count: int } }
roles:
  clerk:
    Tag: { read: { where: { isPublic: { eq: true } } } }
    Product:
      read: { except: [cost] }
      update: { fields: [stock, cost, tags], where: { stock: { lt: 100 } } }`;

const server = await useServer();
const other = await startServer({ dbPrefix: server.dbPrefix });
afterAll(() => other.stop());
const tenant = await server.tenant(MODEL);
const api = rest(tenant);
await api.post('tags', [{ id: 'sale', isPublic: true }, { id: 'new', isPublic: true }, { id: 'secret' }]);

const create = async (values) => (await api.post('products', values)).body.id;
const stored = async (id) => (await api.get(`products/${id}`)).body;
const faultsOf = ({ code, issues }) =>
  [code, ...issues.map(({ path, rule }) => `${path.join('.')} ${rule}`)].join(', ');
const underscored = (change) => Object.fromEntries(Object.entries(change).map(([key, value]) => [`_${key}`, value]));

const TYPED = '$increment: _ProductIncrement, $add: _ProductAdd, $remove: _ProductRemove';
const ARGUMENTS = 'increment: $increment, add: $add, remove: $remove';
const viaGraphQL = (mutation) => async (id, change) => {
  const { errors } = await tenant.send(mutation, { id, ...change });
  return errors && faultsOf(errors[0].extensions);
};
const ENTRANCES = Object.entries({
  update: viaGraphQL(`mutation ($id: ID!, ${TYPED}) { updateProduct(id: $id, ${ARGUMENTS}) { id } }`),
  updateMany: viaGraphQL(
    `mutation ($id: ID!, ${TYPED}) { updateManyProducts(where: { id: { eq: $id } }, ${ARGUMENTS}) { count } }`,
  ),
  _updateRecord: viaGraphQL(`mutation ($id: ID!, $increment: JSON, $add: JSON, $remove: JSON) {
    _updateRecord(entity: "Product", id: $id, ${ARGUMENTS}) { id }
  }`),
  PATCH: async (id, change) => {
    const { status, body } = await api.patch(`products/${id}`, underscored(change));
    return status === 200 ? undefined : faultsOf(body);
  },
});

test.each(ENTRANCES)('%s changes a record from what it holds', async (_, send) => {
  for (const [before, change, after] of [
    [{ stock: 5, weight: 0.5 }, { increment: { STOCK: -2, weight: 0.25 } }, { stock: 3, weight: 0.75, _version: 2 }],
    [{}, { increment: { stock: 2, price: '1.5', views: null } }, { stock: 2, price: '1.50', views: null }],
    [{ stock: 5 }, { increment: { stock: 0 }, add: null }, { stock: 5, _version: 1 }],
    [{ views: '9007199254740993' }, { increment: { views: '9007199254740993' } }, { views: '18014398509481986' }],
    [
      { price: '0.10', ratio: '0.1' },
      { increment: { price: '-0.3', ratio: '0.20' } },
      { price: '-0.20', ratio: '0.30' },
    ],
    [{ ratio: '-1.5' }, { increment: { ratio: '1.5' } }, { ratio: '0.0' }],
    [
      { tagIds: ['new'] },
      { add: { tagIds: ['sale', 'sale'] }, remove: { tagIds: ['new', 'x'] } },
      { tagIds: ['sale'] },
    ],
    [{ labels: ['Red'] }, { add: { labels: ['RED'] } }, { labels: ['Red'], _version: 1 }],
    [{ labels: ['a', 'b', 'A'] }, { remove: { labels: ['a'] } }, { labels: ['b'] }],
    [{ rates: ['1.50', '2'] }, { remove: { rates: ['1.5'] }, add: { rates: ['2.0'] } }, { rates: ['2'] }],
    [{}, { add: { sizes: ['EXTRA_SMALL'] }, remove: { labels: ['a'] } }, { sizes: ['extra small'], labels: [] }],
  ]) {
    const id = await create(before);
    expect(await send(id, change), JSON.stringify(change)).toBeUndefined();
    expect(await stored(id), JSON.stringify(change)).toMatchObject(after);
  }
});

test.each(ENTRANCES)('%s holds the result to the rules, and refuses an overflow', async (_, send) => {
  const [views, ratio, labels] = ['9223372036854775807', '1'.repeat(34), ['a', 'b', 'c']];
  const id = await create({ stock: 1, cost: 2147483647, views, ratio, weight: 1e308, labels });
  for (const [change, faults] of [
    [{ increment: { stock: -2 } }, 'BAD_USER_INPUT, stock min'],
    [{ increment: { views: 1, weight: 1e308, cost: 1 } }, 'BAD_USER_INPUT, views type, weight type, cost type'],
    [{ increment: { price: '0.001', ratio: '0.1' } }, 'BAD_USER_INPUT, price scale, ratio type'],
    [{ increment: { stock: 'many' } }, 'BAD_USER_INPUT, stock type'],
    [{ increment: { stok: 1 } }, 'BAD_USER_INPUT, stok unknown'],
    [{ add: { labels: ['d'] } }, 'BAD_USER_INPUT, labels maxItems'],
    [{ add: { tagIds: ['none'] } }, 'NOT_FOUND, tagIds.0 to'],
  ])
    expect(await send(id, change)).toBe(faults);
  expect((await stored(id))._version).toBe(1);
});

test.each([
  [{ stock: 1, _increment: { stock: 1 } }, 'stock duplicate'],
  [{ _increment: { name: 1, labels: 1, serial: 1, id: 1 } }, 'name type, labels type, serial immutable, id immutable'],
  [{ _add: { stock: [1], labels: 'a', rates: [null, 'x'] } }, 'stock type, labels list, rates.0 type, rates.1 type'],
  [{ _remove: ['a'] }, 'remove type'],
])('refuses %j', async (body, faults) => {
  expect(faultsOf((await api.patch(`products/${await create({})}`, body)).body)).toBe(`BAD_USER_INPUT, ${faults}`);
});

test('each of many records starts from its own value, and one that breaks a rule stops them all', async () => {
  await api.post(
    'products',
    [1, 5].map((stock) => ({ name: 'pair', stock })),
  );
  const take = `mutation ($by: Int) {
    updateManyProducts(where: { name: { eq: "pair" } }, input: { cost: 1 }, increment: { stock: $by }) { nodes { cost } }
  }`;
  expect(faultsOf(await tenant.refusal(take, { by: -2 }))).toBe('BAD_USER_INPUT, stock min');
  await tenant.query(take, { by: -1 });
  expect((await api.get('products?name=pair&_sort=-stock')).body.data.map(({ stock }) => stock)).toEqual([4, 0]);
});

test('a role changes only what it both reads and writes, within its rules', async () => {
  const { key } = await tenant.createKey('clerk');
  const id = await create({ stock: 98, cost: 7, tagIds: ['secret'] });
  const patch = async (body) => (await rest(tenant, key).patch(`products/${id}`, body)).body;
  const [under, over] = [await patch({ _increment: { cost: -8 } }), await patch({ _increment: { cost: -7 } })];
  expect(under).toEqual(over);
  expect(faultsOf(under)).toBe('FORBIDDEN, cost fields');
  expect(faultsOf(await patch({ _increment: { price: 1 } }))).toBe('FORBIDDEN, price fields');
  expect(faultsOf(await patch({ _increment: { stock: 2 } }))).toBe('FORBIDDEN');
  expect(await patch({ _increment: { stock: 1 }, _add: { tagIds: ['new'] } })).toMatchObject({
    stock: 99,
    tagIds: ['secret', 'new'],
  });
  await patch({ _remove: { tagIds: ['secret'] } });
  expect(faultsOf(await patch({ _add: { tagIds: ['secret'] } }))).toBe('NOT_FOUND, tagIds.1 to');
  const { __type } = await tenant.as(key).query('{ __type(name: "_ProductIncrement") { inputFields { name } } }');
  expect(__type.inputFields).toEqual([{ name: 'stock' }]);
});

test("the vendor's code has them too", async () => {
  const records = await server.handler.records(tenant.id);
  const id = await create({ labels: ['a'] });
  const changes = { increment: { views: 2n ** 60n }, add: { labels: ['b'] }, remove: { labels: ['a'] } };
  expect(await records.update('Product', id, {}, changes)).toMatchObject({ views: String(2n ** 60n), labels: ['b'] });
});

test("a model's own names keep their meaning", async () => {
  await api.post('steps', { id: '1', increment: 1 });
  expect((await api.patch('steps/1', { _increment: 5, _add: { items: [1] } })).body).toMatchObject({
    increment: 5,
    items: [1],
  });
  const { updateStep, update_1st } = await tenant.query(`mutation ($by: _n_1stIncrement = { count: 2 }) {
    updateStep(id: "1", increment: { increment: 2 }) { increment }
    create_1st(input: { id: "1" }) { id }
    update_1st(id: "1", increment: $by) { count }
  }`);
  expect([updateStep, update_1st]).toEqual([{ increment: 7 }, { count: 2 }]);
});

test('200 decrements at once, through two replicas, sell exactly the 150 that there are', async () => {
  const id = await create({ stock: 150 });
  const replicas = [tenant, other.client(tenant.id)];
  const sell = 'mutation ($id: ID!) { updateProduct(id: $id, increment: { stock: -1 }) { stock } }';
  const answers = await Promise.all(Array.from({ length: 200 }, (_, n) => replicas[n % 2].send(sell, { id })));
  const left = answers.flatMap(({ data }) => data.updateProduct?.stock ?? []).sort((a, b) => a - b);
  expect(left).toEqual([...Array(150).keys()]);
  const refusals = answers.flatMap(({ errors = [] }) => errors.map(({ extensions }) => faultsOf(extensions)));
  expect(refusals).toEqual(Array(50).fill('BAD_USER_INPUT, stock min'));
  expect(await stored(id)).toMatchObject({ stock: 0, _version: 151 });
}, 60_000);
