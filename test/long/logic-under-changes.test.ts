import { afterAll, expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { IS_POOLED, startServer, useServer } from '../support/server.ts';

const hooks = {
  Line: {
    beforeWrite: ({ values }) => ({ double: Number(values.amount) * 2 }),
    afterWrite: ({ after, records }) =>
      records.update('Order', after.orderId, {}, { increment: { total: after.amount } }),
  },
};
const server = await useServer({ hooks });
const other = await startServer({ hooks, dbPrefix: server.dbPrefix });
afterAll(() => other.stop());

const order = { type: 'ref', to: 'Order', inverse: 'lines' };
const FIRST = {
  entities: {
    Order: { fields: { hits: 'int', total: 'int' } },
    Line: { fields: { order, amount: 'int', double: 'int' } },
  },
};
const RENAMED = {
  entities: {
    Order: { fields: { visits: { type: 'bigint', renamedFrom: 'hits' }, total: 'decimal' } },
    Item: { renamedFrom: 'Line', fields: { order, cost: { type: 'bigint', renamedFrom: 'amount' }, double: 'int' } },
  },
};
const MOVE = 'mutation ($id: ID!, $to: Storage!) { moveTenant(tenant: $id, to: $to) { id } }';

test.each([
  ['a rename and a retype', (tenant) => tenant.apply(RENAMED)],
  ['a move', ({ id }) => server.admin.query(MOVE, { id, to: IS_POOLED ? 'DEDICATED' : 'POOLED' })],
])('increments, nested writes and hooks each count once, through two replicas and %s', async (_, change) => {
  const tenant = await server.tenant(FIRST);
  const replicas = [tenant, other.client(tenant.id)].map((each) => rest(each));
  await replicas[0].post('orders', [{ id: 'plain' }, { id: 'nested' }]);
  let [sent, isChanging] = [0, true];
  const writers = replicas.map(async ({ patch }) => {
    for (let isLast = false; !isLast; sent++) {
      isLast = !isChanging;
      expect((await patch('orders/plain', { _increment: { hits: 1 } })).status).toBe(200);
      expect((await patch('orders/nested', { lines: { create: [{ amount: 1 }] } })).status).toBe(200);
    }
  });
  await change(tenant).finally(() => {
    isChanging = false;
  });
  await Promise.all(writers);
  const read = async (path) => (await replicas[0].get(path)).body;
  const counts = [(await read('orders/plain')).hits, (await read('orders/nested')).total];
  expect([...counts.map(Number), (await read('lines?double=2&_count')).totalCount]).toEqual([sent, sent, sent]);
});
