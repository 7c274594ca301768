import { afterAll, afterEach, expect, test } from 'vitest';
import { startReplicaSet } from '../support/replica-set.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';
import { holderOf } from '../support/wire.ts';

const MODEL = {
  entities: {
    Item: { fields: { n: 'int', code: { type: 'string', unique: true }, parent: { type: 'ref', to: 'Item' } } },
  },
};

const set = await startReplicaSet();
// What a connection string asks for must not weaken a read or a write.
const mongodbUri = `${set.uri}&readConcernLevel=local&w=1`;
const patient = await startServer({ mongodbUri });
const hasty = await startServer({ mongodbUri, dbPrefix: patient.dbPrefix, limits: { DB_TIME: 1 } });
afterEach(() => set.heal());
afterAll(() => Promise.all([patient.stop(), hasty.stop()]).finally(() => set.stop()));

/** A tenant with one item, through a replica that waits and through one that gives up after a second. */
async function withItem() {
  const tenant = await patient.tenant(MODEL);
  await tenant.query('mutation { createItem(input: { id: 1, n: 1 }) { id } }');
  const other = hasty.client(tenant.id);
  await expect.poll(async () => (await other.send('{ item(id: 1) { n } }')).data).toEqual({ item: { n: 1 } });
  return [tenant, other];
}

const codeOf = async (client, mutation) => (await client.refusal(`mutation ${mutation}`)).code;
const get = async (url) => (await fetch(url, { headers: { authorization: `Bearer ${ADMIN_KEY}` } })).text();

test('a write that no majority has is UNAVAILABLE, and no read or refusal tells of it', async () => {
  const [tenant, reader] = await withItem();
  const spare = await patient.tenant(MODEL);
  const primary = await set.primary();
  await set.lag();
  const unknown = await Promise.all([
    codeOf(reader, '{ updateItem(id: 1, input: { n: 2 }) { id } }'),
    codeOf(reader, '{ createItem(input: { id: 2, code: "taken" }) { id } }'),
    codeOf(reader, '{ createManyItems(inputs: [{ id: 3 }, { id: 4 }]) { id } }'),
    codeOf(reader, '@atomic { createItem(input: { id: 5 }) { id } }'),
    codeOf(hasty.admin, `{ createApiKey(tenant: "${tenant.id}") { id } }`),
    codeOf(hasty.admin, `{ deleteTenant(tenant: "${spare.id}", confirm: "${spare.id}") }`),
  ]);
  expect(new Set(unknown)).toEqual(new Set(['UNAVAILABLE']));

  expect(
    await reader.query(`{ item(id: 1) { n _version } other: item(id: 2) { id } items { totalCount nodes { n } }
      itemsAggregate { sum { n } } }`),
  ).toMatchObject({ item: { n: 1, _version: 1 }, other: null, items: { totalCount: 1, nodes: [{ n: 1 }] } });
  expect(JSON.parse(await get(`${reader.base}/rest/items`)).data).toMatchObject([{ n: 1 }]);
  expect((await get(`${reader.base}/export/items?format=jsonl`)).trim().split('\n')).toHaveLength(1);
  const refusals = await Promise.all([
    codeOf(reader, '{ deleteItem(id: 1, ifVersion: 1) { id } }'),
    codeOf(reader, '{ createItem(input: { code: "taken" }) { id } }'),
    codeOf(reader, '{ createManyItems(inputs: [{ id: 3 }, { id: 6 }]) { id } }'),
    codeOf(reader, '{ updateItem(id: 1, input: { code: "taken" }) { id } }'),
  ]);
  expect(refusals).toEqual(['UNAVAILABLE', 'UNAVAILABLE', 'UNAVAILABLE', 'UNAVAILABLE']);

  await primary.kill();
  await set.release();
  await set.primary();
  await expect
    .poll(async () => (await tenant.send('{ items { totalCount } }')).data)
    .toEqual({ items: { totalCount: 1 } });
  await tenant.query('mutation { updateItem(id: 1, input: { n: 3 }, ifVersion: 1) { id } }');
  await expect
    .poll(() => codeOf(reader, '{ updateItem(id: 1, input: { n: 4 }, ifVersion: 1) { id } }'))
    .toBe('CONFLICT');
  expect(await reader.query('{ item(id: 1) { n } }')).toEqual({ item: { n: 3 } });

  // One member is down, and an index must not wait for it.
  const fields = { ...MODEL.entities.Item.fields, n: { type: 'int', index: true } };
  expect(await tenant.apply({ entities: { Item: { fields } } })).toBe(2);
}, 90_000);

test('a new primary serves no read until it knows of every acknowledged write', async () => {
  const [tenant, reader] = await withItem();
  await set.heal();
  const [next] = await set.secondaries();
  // It then copies writes, but never takes them for the majority's.
  await next.command({ configureFailPoint: 'disableSnapshotting', mode: 'alwaysOn' });
  try {
    await tenant.query('mutation { updateItem(id: 1, input: { n: 2 }) { id } }');
    const elect = () =>
      next.command({ replSetStepUp: 1 }).then(
        () => true,
        () => false,
      );
    await expect.poll(elect).toBe(true);
    await expect.poll(async () => (await set.primary()) === next).toBe(true);
    await expect
      .poll(
        async () =>
          (
            await reader.refusal('{ item(id: 1) { n } }').catch(({ message }) => {
              expect(message).toContain('"n":2');
              return {};
            })
          ).code,
      )
      .toBe('UNAVAILABLE');
  } finally {
    await next.command({ configureFailPoint: 'disableSnapshotting', mode: 'off' });
  }
  await expect.poll(async () => (await reader.send('{ item(id: 1) { n } }')).data).toEqual({ item: { n: 2 } });
}, 60_000);

test.each([
  [290, 'find or aggregate', 'TENANTQL_LIMIT_DB_TIME'],
  [290, 'commitTransaction', 'TENANTQL_LIMIT_DB_TIME'],
  [388, 'update', "the database's cache"],
])('code %d of %s is LIMIT_EXCEEDED, with nothing written', async (errorCode, command, message) => {
  const [tenant] = await withItem();
  const items = patient.db(tenant).collection(holderOf('item'));
  const namespace = command === 'commitTransaction' ? {} : { namespace: items.namespace };
  const data = {
    failCommands: command.split(' or '),
    errorCode,
    errorLabels: ['TransientTransactionError'],
    ...namespace,
  };
  await (await set.primary()).command({ configureFailPoint: 'failCommand', mode: { times: 1 }, data });
  expect(await tenant.refusal('mutation @atomic { updateItem(id: 1, input: { n: 2 }) { id } }')).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining(message),
  });
  expect(await tenant.query('{ item(id: 1) { n } }')).toEqual({ item: { n: 1 } });
});
