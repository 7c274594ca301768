import { expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { measure, useServer } from '../support/server.ts';

const MODEL = `
entities:
  Order: { fields: { note: string } }
  Line:
    fields:
      order: { type: ref, to: Order, required: true, onDelete: cascade }
      position: int
      quantity: { type: int, required: true, min: 1 }
      discount: int
    indexes: [{ fields: [order, position], unique: true }]
  Part: { fields: { name: string, line: { type: ref, to: Line, onDelete: cascade } } }
  Coupon: { fields: { orders: { type: ref, to: Order, list: true, required: true } } }
  Folder: { fields: { name: string, parent: { type: ref, to: Folder, inverse: children } } }
roles:
  clerk:
    Order: { read: true, create: true, update: true }
    Line:
      read: { where: { quantity: { lt: 100 } } }
      create: { where: { quantity: { lt: 10 } }, except: [discount] }
      update: { where: { quantity: { lt: 10 } } }
    Coupon: { read: true, create: { set: { orders: [kept] } } }`;

const server = await useServer({ limits: { BATCH: 50, WRITES: 120 } });
const tenant = await server.tenant(MODEL);
const api = rest(tenant);

const faultsOf = ({ code, issues }) =>
  [code, ...issues.map(({ path, rule }) => `${path.join('.')} ${rule}`)].join(', ');
const linesOf = async (id) => (await api.get(`lines?orderId=${id}&_fields=quantity`)).body.data;
/** An order whose lines have its id, and then their position. */
async function order(id, ...quantities) {
  const create = quantities.map((quantity, position) => ({ id: `${id}${position}`, position, quantity }));
  expect((await api.post('orders', { id, lines: { create } })).status).toBe(201);
  return id;
}

const viaGraphQL = (create, update) =>
  [create, update].map((mutation) => async (id, input) => {
    const { errors } = await tenant.send(mutation, { id, input: mutation === create ? { id, ...input } : input });
    return errors && faultsOf(errors[0].extensions);
  });
const viaRest = ({ status, body }) => (status < 300 ? undefined : faultsOf(body));
const ENTRANCES = Object.entries({
  typed: viaGraphQL(
    'mutation ($input: OrderCreateInput!) { createOrder(input: $input) { id } }',
    'mutation ($id: ID!, $input: OrderUpdateInput!) { updateOrder(id: $id, input: $input) { id } }',
  ),
  generic: viaGraphQL(
    'mutation ($input: JSON!) { _createRecord(entity: "Order", values: $input) { id } }',
    'mutation ($id: ID!, $input: JSON!) { _updateRecord(entity: "Order", id: $id, values: $input) { id } }',
  ),
  rest: [
    (id, input) => api.post('orders', { id, ...input }).then(viaRest),
    (id, input) => api.patch(`orders/${id}`, input).then(viaRest),
  ],
});

test.each(ENTRANCES)('%s writes create, update and delete children, to any depth', async (id, [create, update]) => {
  const lines = [
    { id: `${id}0`, position: 0, quantity: 1, parts: { create: [{ id: `${id}p` }] } },
    { id: `${id}1`, position: 1, quantity: 2 },
  ];
  expect(await create(id, { LINES: { create: lines }, coupons: null })).toBeUndefined();
  expect((await api.get(`parts/${id}p`)).body.lineId).toBe(`${id}0`);
  const changes = {
    create: [{ id: `${id}2`, position: 1, quantity: 7 }],
    update: [{ id: `${id}1`, input: { position: 0 }, increment: { quantity: 3 }, ifVersion: 1 }],
    delete: [`${id}0`],
  };
  expect(await update(id, { lines: changes })).toBeUndefined();
  expect(await linesOf(id)).toEqual([
    { id: `${id}1`, quantity: 5 },
    { id: `${id}2`, quantity: 7 },
  ]);
  expect((await api.get(`parts/${id}p`)).status).toBe(404);
  expect((await api.get(`orders/${id}`)).body._version).toBe(1);
});

test.each(ENTRANCES)("%s writes lead to a child's fault, and keep nothing", async (name, [create, update]) => {
  const [id, stranger] = [await order(`${name}-a`, 1, 2), await order(`${name}-b`, 1)];
  const inner = { quantity: 1, parts: { delete: ['none'] } };
  for (const [lines, faults] of [
    [{ create: [{ quantity: 1 }, { quantity: 0 }] }, 'BAD_USER_INPUT, lines.create.1.quantity min'],
    [{ create: [{}] }, 'BAD_USER_INPUT, lines.create.0.quantity required'],
    [{ create: [{ quantity: 1, position: 1 }], delete: [`${id}0`] }, 'CONFLICT, lines.create.0.orderId unique'],
    [{ create: [inner] }, 'NOT_FOUND, lines.create.0.parts.delete.0 parent'],
    [{ update: [{ id: `${id}0`, input: { quantity: 0 } }] }, 'BAD_USER_INPUT, lines.update.0.input.quantity min'],
    [{ update: [{ id: `${id}0`, ifVersion: 2 }] }, 'CONFLICT, lines.update.0.ifVersion ifVersion'],
    [{ update: [{ id: `${id}0` }, { id: `${id}0` }] }, 'BAD_USER_INPUT, lines.update.1 duplicate'],
    [{ update: [{ id: `${stranger}0`, input: { quantity: 9 } }] }, 'NOT_FOUND, lines.update.0 parent'],
    [{ update: [{}] }, 'BAD_USER_INPUT, lines.update.0.id required'],
    [{ delete: [`${id}0`, `${stranger}0`] }, 'NOT_FOUND, lines.delete.1 parent'],
    [{ remove: [] }, 'BAD_USER_INPUT, lines.remove unknown'],
  ])
    expect(await update(id, { note: 'changed', lines })).toBe(faults);
  expect((await api.get(`orders/${id}`)).body.note).toBeNull();
  expect([...(await linesOf(id)), ...(await linesOf(stranger))].map(({ quantity }) => quantity)).toEqual([1, 2, 1]);
  expect(await create(`${name}-c`, { lines: { create: [{ quantity: 0 }] } })).toContain('lines.create.0.quantity min');
  expect((await api.get(`orders/${name}-c`)).status).toBe(404);
});

test.each([
  [[{ quantity: 1 }], 'lines type'],
  [{ create: {}, update: [1], delete: [null] }, 'lines.create list, lines.update.0 type, lines.delete.0 required'],
  [{ update: [{ id: '1', ifVersion: 'x' }] }, 'lines.update.0.ifVersion type'],
  [{ create: [{ quantity: 1, orderId: 'other' }] }, 'lines.create.0.orderId parent'],
])('refuses %j', async (lines, faults) => {
  expect(viaRest(await api.post('orders', { lines }))).toBe(`BAD_USER_INPUT, ${faults}`);
});

test('the answer shows the children, also of an upsert, a list of references and a tree', async () => {
  await order('kept');
  const answer = await tenant.query(`mutation {
    upsertOrder(input: { id: "u", coupons: { create: [{}, { orderIds: ["kept"] }] } }) { coupons { nodes { orderIds } } }
    createFolder(input: { children: { create: [{ children: { create: { name: "leaf" } } }] } }) {
      children { nodes { children { nodes { name } } } }
    }
    loop: createFolder(input: { id: "f", parentId: "f", children: { update: { id: "f", input: { name: "own" } } } }) {
      name _version
    }
  }`);
  expect(answer).toEqual({
    upsertOrder: { coupons: { nodes: [{ orderIds: ['u'] }, { orderIds: ['kept', 'u'] }] } },
    createFolder: { children: { nodes: [{ children: { nodes: [{ name: 'leaf' }] } }] } },
    loop: { name: 'own', _version: 2 },
  });
});

test("each child is under its own entity's grants", async () => {
  const { key } = await tenant.createKey('clerk');
  const id = await order('r', 1, 50, 500);
  const patch = (body) => rest(tenant, key).patch(`orders/${id}`, body).then(viaRest);
  for (const [body, faults] of [
    [{ lines: { create: [{ quantity: 1 }], update: [{ id: 'r0', input: { quantity: 2 } }] } }, undefined],
    [{ lines: { create: [{ quantity: 1 }, { quantity: 10 }] } }, 'FORBIDDEN, lines.create.1 where'],
    [{ lines: { create: [{ quantity: 1, discount: 5 }] } }, 'FORBIDDEN, lines.create.0.discount fields'],
    [{ lines: { update: [{ id: 'r1', input: { quantity: 1 } }] } }, 'FORBIDDEN, lines.update.0 where'],
    [{ lines: { update: [{ id: 'r2', input: { quantity: 1 } }] } }, 'NOT_FOUND, lines.update.0 parent'],
    [{ lines: { delete: ['r0'] } }, 'FORBIDDEN, lines.delete.0 role'],
    [{ lines: { create: [{ quantity: 1, parts: {} }] } }, 'BAD_USER_INPUT, lines.create.0.parts unknown'],
    [{ coupons: { create: [{}] } }, 'FORBIDDEN, coupons.create.0 set'],
  ])
    expect(await patch(body)).toBe(faults);
  expect((await linesOf(id)).map(({ quantity }) => quantity).sort()).toEqual([1, 2, 50, 500]);
  const { __type } = await tenant.as(key).query('{ __type(name: "_OrderLinesInput") { inputFields { name } } }');
  expect(__type.inputFields).toEqual([{ name: 'create' }, { name: 'update' }]);
});

test('the children of many parents share their commands', async () => {
  const line = { quantity: 1, parts: { create: [{}] } };
  const create = () => api.post('orders', Array(24).fill({ lines: { create: [line, line] } }));
  const { result, commands } = await measure(server.db(tenant), create);
  expect(result.body).toHaveLength(24);
  expect(commands).toBeLessThan(24);
});

test('BATCH bounds each list, and WRITES all of them', async () => {
  const lines = (length) => ({ create: Array(length).fill({ quantity: 1 }) });
  expect((await api.post('orders', { lines: lines(51) })).body.detail).toContain('TENANTQL_LIMIT_BATCH');
  await api.post('orders', Array(3).fill({ note: 'three' }));
  const each =
    'mutation ($lines: _OrderLinesInput) { updateManyOrders(where: { note: { eq: "three" } }, input: { lines: $lines }) { nodes { lines { totalCount } } } }';
  expect((await tenant.refusal(each, { lines: lines(41) })).message).toContain('TENANTQL_LIMIT_WRITES');
  const { updateManyOrders } = await tenant.query(each, { lines: lines(40) });
  expect(updateManyOrders.nodes).toEqual(Array(3).fill({ lines: { totalCount: 40 } }));
});

test('inverses whose inputs would have one name get one each, and a field keeps its spellings', async () => {
  const rivals = await server.tenant(`
entities:
  Order: { fields: { note: string } }
  OrderLine: { fields: { note: string } }
  Item: { fields: { size: int, order: { type: ref, to: Order, inverse: lineItems } } }
  Piece: { fields: { name: string, line: { type: ref, to: OrderLine, inverse: items } } }
  Shelf: { fields: { stock: { type: json, apiName: BOXES } } }
  Box: { fields: { shelf: { type: ref, to: Shelf, inverse: boxes } } }`);
  const write = `mutation ($items: _OrderLineItemsInput, $pieces: _OrderLineItemsInput2, $shelf: ShelfCreateInput!) {
    createOrder(input: { lineItems: $items }) { lineItems { nodes { size } } }
    createOrderLine(input: { items: $pieces }) { items { nodes { name } } }
    createShelf(input: $shelf) { BOXES boxes { totalCount } }
  }`;
  const given = {
    items: { create: { size: 1 } },
    pieces: { create: { name: 'a' } },
    shelf: { boxes: { create: [{}] } },
  };
  expect(await rivals.query(write, given)).toEqual({
    createOrder: { lineItems: { nodes: [{ size: 1 }] } },
    createOrderLine: { items: { nodes: [{ name: 'a' }] } },
    createShelf: { BOXES: { create: [{}] }, boxes: { totalCount: 0 } },
  });
});
