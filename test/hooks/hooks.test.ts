import { afterAll, beforeEach, expect, test } from 'vitest';
import { files } from '../support/files.ts';
import { rest } from '../support/rest.ts';
import { measure, startServer, useServer } from '../support/server.ts';
import { together } from '../support/together.ts';

const MODEL = `
entities:
  Agent: { fields: { name: string } }
  Order:
    fields:
      total: { type: int, default: 0, min: 0 }
      code: { type: string, immutable: true }
      rep: string
      margin: { type: int, max: 10 }
      agent: { type: ref, to: Agent, onDelete: setNull }
  Line:
    fields:
      amount: int
      order: { type: ref, to: Order, onDelete: cascade }
  Log: { fields: { text: { type: string, unique: true } } }
  Plain: { fields: { text: string } }
roles:
  rep:
    Order:
      read: { except: [margin] }
      create: { where: { rep: { eq: ann } } }
    Agent: { read: true, delete: true }`;

/** Each test sets those that it needs: `on.Order = { beforeWrite }`. */
let on = {};
const hooks = Object.fromEntries(
  ['*', 'Order', 'Line', 'Log'].map((entity) => [
    entity,
    {
      beforeWrite: (write) => on[entity]?.beforeWrite?.(write),
      afterWrite: (write) => on[entity]?.afterWrite?.(write),
    },
  ]),
);
const { '*': _, ...named } = hooks;
const server = await useServer({ hooks: named, limits: { HOOK_TIME: 60, HOOK_DEPTH: 3 } });
const strict = await startServer({ hooks, dbPrefix: server.dbPrefix, limits: { HOOK_TIME: 0.2 } });
afterAll(() => strict.stop());
const tenant = await server.tenant(MODEL);
const [api, rep] = [rest(tenant), rest(tenant, (await tenant.createKey('rep')).key)];

beforeEach(async () => {
  on = {};
  const all = ['Lines', 'Orders', 'Logs', 'Agents'].map((each) => `deleteMany${each}(all: true) { count }`);
  await tenant.query(`mutation @atomic { ${all.join(' ')} }`);
});

const faultsOf = ({ code, issues }) =>
  [code, ...issues.map(({ path, rule }) => `${path.join('.')} ${rule}`)].join(', ');
const all = async (entity, field = 'id') => (await api.get(entity)).body.data.map((record) => record[field]);
const logged = (from = server) => JSON.stringify(from.takeErrors());
const range = (length) => Array.from({ length }, (_, index) => index);
/** A promise, with the function that resolves it. */
function gate() {
  let open: (value?: unknown) => void;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

test.each(['beforeWrite', 'afterWrite'])(
  'a %s that fails leaves nothing written, not even its own writes',
  async (name) => {
    for (const [fail, faults] of [
      [({ refuse }) => refuse('Too small.', { field: 'amount' }), 'BAD_USER_INPUT, 1.lines.create.0.amount refused'],
      [({ records }) => records.update('Order', 'none', {}), 'NOT_FOUND, 1.lines.create.0 hook'],
      [
        ({ records }) => records.create('Order', { total: -1 }).catch(() => {}),
        'BAD_USER_INPUT, 1.lines.create.0.total min',
      ],
      [({ records }) => void records.create('Order', { total: -1 }), 'BAD_USER_INPUT, 1.lines.create.0.total min'],
      [() => Promise.reject(new Error('the secret')), 'INTERNAL_SERVER_ERROR'],
    ]) {
      on.Line = { [name]: (write) => write.records.create('Log', {}).then(() => fail(write)) };
      const { body } = await api.post('orders', [{}, { lines: { create: [{}] } }]);
      expect(faultsOf(body)).toBe(faults);
      expect(JSON.stringify(body)).not.toContain('secret');
    }
    expect(logged()).toContain(`The ${name} hook of Line failed.`);
    expect([await all('orders'), await all('lines'), await all('logs')]).toEqual([[], [], []]);
  },
);

test.each(['beforeWrite', 'afterWrite'])('a %s that awaits for ever runs into HOOK_TIME', async (name) => {
  on.Order = { [name]: () => new Promise(() => {}) };
  const { body } = await rest(strict.client(tenant.id)).post('orders', { id: '1' });
  expect([body.code, body.detail]).toEqual(['LIMIT_EXCEEDED', expect.stringContaining('TENANTQL_LIMIT_HOOK_TIME')]);
  on = {};
  expect((await api.post('orders', { id: '1' })).status).toBe(201);
});

test.each(['beforeWrite', 'afterWrite'])('a %s that sets itself off again runs into HOOK_DEPTH', async (name) => {
  await api.post('orders', { id: '1' });
  let calls = 0;
  on.Order = { [name]: ({ records }) => records.update('Order', 1, { total: 10 + ++calls }) };
  const { body } = await api.patch('orders/1', { total: 1 });
  expect([body.code, body.detail, calls]).toEqual(['LIMIT_EXCEEDED', expect.stringContaining('LIMIT_HOOK_DEPTH'), 3]);
  expect(await all('orders', '_version')).toEqual([1]);
});

test('writes that arrive together share no transaction with a hook, so one that waits or fails holds up no other', async () => {
  const release = gate();
  on.Order = {
    async afterWrite({ after, refuse }) {
      if (after.id === '0') refuse(await release);
    },
  };
  const [held, ...others] = await together(server, range(6), (id) => api.post('orders', { id }));
  expect((await Promise.all(others)).map(({ status }) => status)).toEqual(Array(5).fill(201));
  release.open('No.');
  expect((await held).status).toBe(400);
  expect(await all('orders')).toEqual(['1', '2', '3', '4', '5']);
});

test('an entity with no hook takes the commands that it would without any', async () => {
  const bare = await startServer({ dbPrefix: server.dbPrefix });
  const commandsOf = async (replica) => {
    const write = () => rest(replica.client(tenant.id)).post('plains', {});
    await write();
    const { entries } = await measure(server.db(tenant), write);
    return entries.map(({ op, command }) => [op, 'txnNumber' in command && 'autocommit' in command]);
  };
  expect(await commandsOf(server)).toEqual(await commandsOf(bare).finally(bare.stop));
});

test('records that are used after their hook has ended say so', async () => {
  let kept: unknown;
  on.Order = { afterWrite: ({ records }) => (kept = records) };
  await api.post('orders', {});
  await expect(kept.create('Log', {})).rejects.toThrow('used after their hook');
  await expect(kept.count('Log')).rejects.toThrow('used after their hook');
});

test("the server's own handles and operations join the transaction of a hook that uses them", async () => {
  const outside = await server.handler.records(tenant.id);
  const query = 'mutation { createManyLogs(inputs: [{ text: "executed" }]) { text } }';
  on.Order = {
    async afterWrite({ after, refuse }) {
      await outside.create('Log', { text: 'created' });
      const { data } = await server.handler.execute({ tenant: tenant.id, query });
      if (after.total) refuse(data.createManyLogs[0].text);
    },
  };
  expect([(await api.post('orders', { total: 1 })).body.detail, await all('logs')]).toEqual(['executed', []]);
  await api.post('orders', {});
  expect(await all('logs', 'text')).toEqual(['created', 'executed']);
});

test("what a hook returns is checked by the model's rules", async () => {
  await api.post('orders', { id: '1', code: 'a' });
  for (const [returned, faults] of [
    [{ total: -1 }, 'BAD_USER_INPUT, total min'],
    [{ code: 'b' }, 'BAD_USER_INPUT, code immutable'],
    [{ id: '2' }, 'BAD_USER_INPUT, id immutable'],
    [{ agentId: 'none' }, 'NOT_FOUND, agentId to'],
    [{ totl: 1 }, 'INTERNAL_SERVER_ERROR'],
  ]) {
    on.Order = { beforeWrite: () => returned };
    expect(faultsOf((await api.patch('orders/1', { rep: 'x' })).body)).toBe(faults);
  }
  expect(logged()).toContain('returned totl, which is no field');
  on.Order = { beforeWrite: ({ before }) => before };
  expect((await api.patch('orders/1', { rep: 'x' })).body).toMatchObject({ rep: null, _version: 1 });
});

test("it is not checked by the caller's grants, and shows the caller nothing hidden", async () => {
  on.Order = { beforeWrite: ({ values }) => ({ margin: values.total, rep: 'bob' }) };
  const { body } = await rep.post('orders', { total: 5, rep: 'ann' });
  expect(body).toMatchObject({ rep: 'bob' });
  expect([body.margin, await all('orders', 'margin')]).toEqual([undefined, [5]]);
  expect((await rep.post('orders', { rep: 'eve' })).status).toBe(403);
  const refused = (await rep.post('orders', { total: 11, rep: 'ann' })).body;
  expect([refused.code, /margin|10/.test(JSON.stringify(refused))]).toEqual(['BAD_USER_INPUT', false]);

  on.Order = { afterWrite: ({ records }) => records.create('Log', {}) };
  const ungranted = (await rep.post('orders', { rep: 'ann' })).body;
  expect([ungranted.status, JSON.stringify(ungranted).includes('Log')]).toEqual([400, false]);
  on.Order = { afterWrite: ({ records, caller }) => records.asOwner().create('Log', { text: caller.role }) };
  await rep.post('orders', { rep: 'ann' });
  expect(await all('logs', 'text')).toEqual(['rep']);
});

test("those for every entity run first, and see a tenant's own entities", async () => {
  on['*'] = { beforeWrite: ({ entity }) => ({ text: entity }) };
  on.Log = { beforeWrite: ({ values }) => ({ text: `${values.text}!` }) };
  const replica = rest(strict.client(tenant.id));
  expect((await replica.post('plains', {})).body.text).toBe('Plain');
  expect((await replica.post('logs', {})).body.text).toBe('Log!');
});

test('the hooks of many records come out as if they ran in turn, and the answer shows what they wrote', async () => {
  on.Line = {
    async afterWrite({ after, records }) {
      const { id, total } = await records.get('Order', after.orderId);
      await records.update('Order', id, { total: total + after.amount });
    },
  };
  on.Order = {
    afterWrite: ({ kind, after, records }) => kind === 'create' && records.create('Log', { text: `${after.total}` }),
  };
  const { body } = await api.post('orders', { lines: { create: [1, 2, 4].map((amount) => ({ amount })) } });
  expect([body.total, body._version, await all('logs', 'text')]).toEqual([7, 4, ['7']]);
});

test('two writes whose hooks count cannot both take the last place', async () => {
  const counted = gate();
  let calls = 0;
  on.Line = {
    async beforeWrite({ records, refuse }) {
      if (await records.count('Line')) refuse('It is full.');
      if (++calls === 2) counted.open();
      await counted;
    },
  };
  const answers = await Promise.all([api.post('lines', {}), api.post('lines', {})]);
  expect(answers.map(({ status }) => status).sort()).toEqual([201, 400]);
});

test('a beforeWrite cannot pull the ground from under its write', async () => {
  await api.post('agents', { id: 'x' });
  await api.post('orders', { id: '1', agentId: 'x' });
  on.Order = {
    beforeWrite: ({ values, records }) => values.rep && records.update('Order', 1, { total: 9 }).then(() => {}),
  };
  expect((await api.patch('orders/1', { rep: 'a' })).status).toBe(500);
  expect(logged()).toContain('use afterWrite');

  on = { Line: { beforeWrite: ({ records }) => records.delete('Order', 1).then(() => {}) } };
  expect(faultsOf((await api.post('lines', { orderId: '1' })).body)).toBe('NOT_FOUND, orderId to');

  on = { Order: { beforeWrite: ({ before }) => ({ agentId: before.agentId }) } };
  expect((await api.delete('agents/x')).status).toBe(404);
  expect(await all('orders', 'agentId')).toEqual(['x']);
});

test('a hook can refuse a cascade or a setNull, and what it adds to a cascade goes too', async () => {
  await api.post('agents', { id: 'x' });
  await api.post('orders', { id: '1', agentId: 'x', lines: { create: [{ amount: 1 }] } });
  on.Line = { beforeWrite: ({ refuse }) => refuse('Keep it.') };
  on.Order = { afterWrite: ({ refuse }) => refuse('It needs an agent.') };
  expect((await api.delete('orders/1')).body.detail).toBe('Keep it.');
  expect((await rep.delete('agents/x')).body.detail).toBe('It needs an agent.');

  const deleted = [];
  on.Order = {};
  on.Line = {
    beforeWrite: ({ before, records }) => before?.amount === 1 && records.create('Line', { amount: 2, orderId: 1 }),
    afterWrite: ({ kind, before }) => kind === 'delete' && deleted.push(before.amount),
  };
  expect((await api.delete('orders/1')).status).toBe(204);
  expect([deleted, await all('lines')]).toEqual([[1, 2], []]);
  await api.post('orders', { agentId: 'x' });
  expect((await rep.delete('agents/x')).status).toBe(204);
});

test("a dry run lists each row's refusal, and keeps nothing that a hook wrote", async () => {
  await api.post('logs', { text: '3' });
  on.Line = {
    async beforeWrite({ values: { amount }, records, refuse }) {
      await records.create('Log', { text: `${amount}` });
      if (amount < 0) refuse('Too small.', { field: 'amount' });
    },
    afterWrite: ({ refuse }) => refuse('Nothing is saved.'),
  };
  const { faults } = await files(tenant).import('lines', 'amount\n1\n-1\n3\n4\n-2', { dryRun: true });
  expect(faults).toEqual(['A3 refused', '4 unique', 'A6 refused']);
  expect((await files(tenant).import('lines', 'amount\n1', { dryRun: true })).status).toBe(200);
  expect([await all('lines'), await all('logs', 'text')]).toEqual([[], ['3']]);
});

test('an import through a hook that reads a reference takes commands for its batches, not its rows', async () => {
  on.Line = {
    beforeWrite: async ({ values, records }) => ({ amount: (await records.get('Order', values.orderId)).total }),
  };
  const lines = (length) =>
    `order\n${range(length)
      .map((n) => n % 100)
      .join('\n')}`;
  const orders = `id,total\n${range(100)
    .map((n) => `${n},${n}`)
    .join('\n')}`;
  // The lines' check cannot find the orders, which are still to come.
  expect((await files(tenant).importAll({ 'lines.csv': lines(3), 'orders.csv': orders })).status).toBe(200);
  expect(await all('lines', 'amount')).toEqual([0, 1, 2]);
  const { result, commands } = await measure(server.db(tenant), () => files(tenant).import('lines', lines(2_000)));
  expect(result.files[0].created).toBe(2_000);
  expect(commands).toBeLessThan(40);
});
