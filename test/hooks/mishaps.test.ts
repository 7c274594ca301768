// Hooks that go on after their write has ended, or that write what their own write is about to.
import { beforeEach, expect, test } from 'vitest';
import { useServer } from '../support/server.ts';

const MODEL = `
entities:
  Order: { fields: { total: int, rep: string, note: string, secret: json } }
  Line: { fields: { amount: int, order: { type: ref, to: Order, onDelete: cascade } } }
  Log: { fields: { text: string } }
roles:
  rep: { Order: { read: { where: { rep: { eq: ann } }, except: [secret] }, update: true } }`;

let on = {};
const hooksOf = (entity) => ({
  beforeWrite: (write) => on[entity]?.beforeWrite?.(write),
  afterWrite: (write) => on[entity]?.afterWrite?.(write),
});
const server = await useServer({ hooks: { Order: hooksOf('Order'), Line: hooksOf('Line'), Log: hooksOf('Log') } });
const tenant = await server.tenant(MODEL);
const rep = tenant.as((await tenant.createKey('rep')).key);
const execute = (query) => server.handler.execute({ tenant: tenant.id, query });

beforeEach(async () => {
  on = {};
  await tenant.query(`mutation {
    deleteManyLines(all: true) { count }
    deleteManyOrders(all: true) { count }
    createOrder(input: { id: 1, total: 0, rep: "ann", lines: { create: [{ id: 1 }, { id: 2 }, { id: 3 }] } }) { id }
  }`);
});

test('a hook whose write has failed cannot write on through a call back in', async () => {
  let [resume, late] = [];
  const resumed = new Promise((resolve) => {
    resume = resolve;
  });
  on.Line = {
    beforeWrite({ values, refuse }) {
      if (!values.amount) refuse('No amount.');
      late = resumed.then(async () => (await server.handler.records(tenant.id)).create('Log', { text: 'late' }));
      return late;
    },
  };
  const refusal = await tenant.refusal('mutation { createManyLines(inputs: [{ amount: 1 }, {}]) { id } }');
  resume();
  await expect(late).rejects.toThrow('after their hook, resolver or transaction had ended');
  expect([refusal.message, await tenant.query('{ logs { totalCount } }')]).toEqual([
    'No amount.',
    { logs: { totalCount: 0 } },
  ]);
});

test('a call that is run again throws nothing into promises that nobody awaits', async () => {
  const rejections = [];
  on.Line = {
    async afterWrite({ records }) {
      await records.get('Order', '1');
      for (const total of [1, 10])
        records.update('Order', '1', {}, { increment: { total } }).catch((error) => rejections.push(error));
    },
  };
  await tenant.query('mutation { createManyLines(inputs: [{}, {}, {}]) { id } }');
  expect([rejections, await tenant.query('{ order(id: 1) { total } }')]).toEqual([[], { order: { total: 33 } }]);
});

test.for(['deleteManyLines(all: true) { count }', 'deleteOrder(id: 1) { id }'])(
  'in %s, afterWrite sees each record once and as it last was, whatever the hooks did to it',
  async (mutation) => {
    const seen = [];
    on.Line = {
      async beforeWrite({ kind, before, records }) {
        if (kind !== 'delete' || before.id !== '1') return;
        await records.delete('Line', '2');
        await records.update('Line', '3', { amount: 42 });
      },
      afterWrite: ({ kind, before }) => void (kind === 'delete' && seen.push(`${before.id} ${before.amount}`)),
    };
    await tenant.query(`mutation { ${mutation} }`);
    expect(seen.sort()).toEqual(['1 null', '2 null', '3 42']);
  },
);

test('the answer does not show what a hook wrote as it handed the record over', async () => {
  on.Order = {
    afterWrite: ({ after, records }) =>
      after.rep === 'ann' && records.asOwner().update('Order', '1', { rep: 'boss', note: 'private' }),
  };
  const { updateOrder } = await rep.query('mutation { updateOrder(id: 1, input: { total: 5 }) { total rep note } }');
  expect(updateOrder).toEqual({ total: 5, rep: 'ann', note: null });
});

test("an operation's refusal inside a hook reaches the caller, but no value does", async () => {
  const update = 'mutation { updateOrder(id: 1, input: { total: 5 }) { id } }';
  on.Log = { beforeWrite: ({ refuse }) => refuse('Logs say no.') };
  on.Order = { afterWrite: () => execute('mutation { createLog(input: {}) { id } }') };
  expect((await rep.refusal(update)).message).toBe('Logs say no.');
  on.Order = { afterWrite: () => execute('mutation { deleteLog(id: "private") { id } }') };
  expect(await rep.refusal(update)).toMatchObject({
    code: 'NOT_FOUND',
    message: expect.not.stringContaining('private'),
  });
});

test('a returned value that is not JSON is masked, with its field', async () => {
  on.Order = { beforeWrite: () => ({ secret: new Map() }) };
  const refusal = await rep.refusal('mutation { updateOrder(id: 1, input: { total: 5 }) { id } }');
  expect([refusal.message, server.takeErrors().length]).toEqual(['Unexpected error.', 1]);
});
