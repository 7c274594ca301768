import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { arbitraryReads, idAt, MODEL } from '../support/arbitrary-reads.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';
import { socketClient } from '../support/subscribe.ts';
import { changeCursor, watch } from '../support/subscriptions.ts';

const SEED = 8;

const server = await startServer();
const other = await startServer({ dbPrefix: server.dbPrefix });
afterAll(() => other.stop().then(server.close));

test("a subscription's filter matches the records that MongoDB finds for it", async () => {
  const sizes = { Team: 8, Item: 40 };
  const any = arbitraryReads(sizes);
  const tenant = await server.tenant(MODEL);
  const after = await changeCursor(tenant);
  const create = (entity, inputs) =>
    tenant.query(`mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`, {
      inputs,
    });
  for (const [entity, numRuns] of Object.entries(sizes)) {
    const rows = fc.sample(any.records(entity), { seed: SEED, numRuns, unbiased: true });
    await create(
      entity,
      rows.map((row, index) => ({ ...row, id: idAt(index) })),
    );
  }
  await create('Item', [{ id: 'end' }]);

  const client = socketClient(tenant.url, ADMIN_KEY, { lazy: false });
  const heard = async (where) => {
    const query =
      'subscription ($where: ItemWhere, $after: String) { itemChanged(where: $where, after: $after) { id } }';
    const ids = [];
    for await (const { data } of client.iterate({ query, variables: { where, after } })) {
      if (data.itemChanged.id === 'end') break;
      ids.push(data.itemChanged.id);
    }
    return ids.sort();
  };
  const found = async (where) => {
    const { items } = await tenant.query('query ($where: ItemWhere) { items(where: $where) { nodes { id } } }', {
      where,
    });
    return items.nodes
      .map(({ id }) => id)
      .filter((id) => id !== 'end')
      .sort();
  };
  const isOwn = (where) => !/"(team|helpers|owner|supplier|backers|maker)"/.test(JSON.stringify(where));
  const filters = fc.sample(any.where('Item').filter(isOwn), { seed: SEED, numRuns: 300, unbiased: true });
  let telling = 0;
  const compare = async (filter) => {
    const where = { or: [filter, { id: { eq: 'end' } }] };
    const [ids, expected] = await Promise.all([heard(where), found(where)]);
    expect(ids, JSON.stringify(filter)).toEqual(expected);
    if (ids.length > 0 && ids.length < sizes.Item) telling++;
  };
  while (filters.length) await Promise.all(filters.splice(0, 20).map(compare));
  await client.dispose();
  expect(telling).toBeGreaterThan(100);
});

test('a copy built from events alone, over many reconnections, ends equal to the answer to a query', async () => {
  const tenant = await server.tenant(`
entities:
  List: { fields: { name: string } }
  Task:
    fields:
      size: int
      list: { type: ref, to: List, onDelete: cascade }
`);
  const where = { size: { gte: 3 } };
  const [id, list, size] = [fc.nat(25), fc.nat(2), fc.nat(9)];
  const text = (parts, ...values) => fc.tuple(...values).map((given) => String.raw(parts, ...given));
  const single = fc.oneof(
    text`upsertList(input: { id: ${list} })`,
    { weight: 4, arbitrary: text`upsertTask(input: { id: ${id}, size: ${size} })` },
    { weight: 2, arbitrary: text`updateTask(id: ${id}, input: { size: ${size}, listId: ${list} })` },
    text`deleteTask(id: ${id})`,
    text`deleteList(id: ${list})`,
    text`updateManyTasks(where: { size: { lt: ${size} } }, input: { size: ${size} })`,
    text`createManyTasks(inputs: [{ size: ${size} }, { size: ${size}, listId: ${list} }])`,
  );
  const write = fc.oneof(
    { weight: 3, arbitrary: text`mutation { ${single} { __typename } }` },
    text`mutation @atomic { a: ${single} { __typename } b: ${single} { __typename } }`,
  );
  const writes = fc.sample(write, { seed: SEED, numRuns: 300, unbiased: true });
  const stays = fc.sample(fc.record({ events: fc.nat(12), away: fc.nat(20) }), {
    seed: SEED,
    numRuns: 1_000,
    unbiased: true,
  });

  const copy = new Map();
  const cursors = [await changeCursor(tenant)];
  const select = 'kind id cursor record { id size listId _version }';
  const follow = async () => {
    for (const [visit, { events, away }] of stays.entries()) {
      const over = visit % 2 ? 'ws' : 'sse';
      const tasks = await watch(other.client(tenant.id), 'Task', { over, where, select, after: cursors.at(-1) });
      for (let taken = 0; taken < events; taken++) {
        const { kind, id, cursor, record, ...rest } = await tasks.next();
        expect(rest).toEqual({});
        // An event that was missed or repeated would break the count, even if a later one mended the copy.
        if (record && copy.has(id)) expect([kind, record._version]).toEqual(['UPDATED', copy.get(id)._version + 1]);
        expect(record ? copy.set(id, record) : copy.delete(id)).toBeTruthy();
        cursors.push(cursor);
        if (id === 'end') return tasks.close() ?? visit;
      }
      tasks.close();
      await sleep(away);
    }
  };
  const writer = async () => {
    while (writes.length) await tenant.send(writes.shift());
  };
  const writeAll = async () => {
    await Promise.all([writer(), writer(), writer()]);
    await tenant.query('mutation { createTask(input: { id: "end", size: 9 }) { id } }');
  };
  const [visits] = await Promise.all([follow(), writeAll()]);

  const query = 'query ($where: TaskWhere) { tasks(where: $where, first: 1000) { nodes { id size listId _version } } }';
  const { nodes } = (await tenant.query(query, { where })).tasks;
  expect(copy).toEqual(new Map(nodes.map((node) => [node.id, node])));
  expect(new Set(cursors).size).toBe(cursors.length);
  expect(Math.min(visits, nodes.length)).toBeGreaterThan(15);
});
