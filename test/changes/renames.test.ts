import { expect, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer();

const items = (fields) => ({ entities: { Item: { fields } } });
const PLAN =
  'query ($id: ID!, $model: JSON!) { planModel(tenant: $id, model: $model) { changes { breaking description } conflicts { path count } } }';
const plan = async ({ id }, model) => (await server.admin.query(PLAN, { id, model })).planModel;

const renamed = await server.tenant(
  items({
    title: { type: 'string', renamedFrom: 'name' },
    holder: { type: 'ref', to: 'Item', renamedFrom: 'owner' },
    box: { type: 'object', fields: { depth: { type: 'int', renamedFrom: 'size' } } },
  }),
);
await renamed.query('mutation { createItem(input: {id: 1, name: "a", ownerId: 1, box: {size: 2}}) { id } }');

test('REST sends a renamed field under both names, and takes back what it sent', async () => {
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
  const rest = async (query, method = 'GET', body = undefined) =>
    (await fetch(`${renamed.base}/rest/items/1${query}`, { method, headers, body: JSON.stringify(body) })).json();
  const read = await rest('?_expand=owner');
  expect(read).toMatchObject({ name: 'a', title: 'a', ownerId: '1', owner: { name: 'a' }, box: { size: 2, depth: 2 } });
  expect(await rest('?_fields=name')).toEqual({ id: '1', name: 'a', title: 'a' });
  expect(await rest('', 'PUT', read)).toMatchObject({ _version: 1, name: 'a' });
  expect((await rest('', 'PUT', { ...read, name: 'b' })).detail).toContain('"title" and "name"');
});

test("a group's key has both names, whichever it is by", async () => {
  const keys = [{ key: { name: 'a', title: 'a' } }];
  const query =
    '{ old: itemsGroups(by: {field: name}) { key { name title } } new: itemsGroups(by: {field: title}) { key { name title } } }';
  expect(await renamed.query(query)).toEqual({ old: keys, new: keys });
});

test('renaming a variant is marked as breaking, and respelling a field is not a rename from itself', async () => {
  const device = (variants) => ({ type: 'union', variants });
  const fields = { model: 'string' };
  const tenant = await server.tenant(items({ name: 'string', device: device({ Scale: { fields } }) }));
  const { changes } = await plan(
    tenant,
    items({ Name: 'string', device: device({ Weigher: { renamedFrom: 'Scale', fields } }) }),
  );
  expect(changes).toEqual([
    { breaking: false, description: 'now spelled Name' },
    { breaking: true, description: 'renamed from Scale' },
  ]);
});

test("a value that does not convert hides none of its record's other conflicts", async () => {
  const tenant = await server.tenant(items({ s: 'string', t: 'string' }));
  await tenant.query(
    'mutation { createManyItems(inputs: [{s: "x", t: "long"}, {s: "1", t: "long"}, {s: "y", t: "long"}]) { id } }',
  );
  const { conflicts } = await plan(
    tenant,
    items({ s: { type: 'int', required: true }, t: { type: 'string', maxLength: 2 } }),
  );
  expect(conflicts).toEqual([
    { path: 'Item.s', count: 2 },
    { path: 'Item.t', count: 3 },
  ]);
});
