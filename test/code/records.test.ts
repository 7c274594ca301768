import { expect, test } from 'vitest';
import { measure, useServer } from '../support/server.ts';

const MODEL = `
entities:
  Order:
    fields:
      title: { type: string, renamedFrom: name }
      rep: string
      secret: { type: string, unique: true }
      due: datetime
      big: bigint
      count: { type: int, min: 0 }
      tags: { type: string, list: true }
  Line:
    fields:
      order: { type: ref, to: Order }
      quantity: int
roles:
  rep:
    Order:
      read: { where: { rep: { eq: $claims.sub } }, except: [secret] }
      create: { where: { rep: { eq: $claims.sub } } }
      update: true
`;

const server = await useServer();
const { records } = server.handler;
const ANN = { role: 'rep', claims: { sub: 'ann' } };
const range = (length) => Array.from({ length }, (_, index) => index);

async function open(on = server) {
  const tenant = await on.tenant(MODEL);
  return { tenant, owner: await on.handler.records(tenant.id), ann: await on.handler.records(tenant.id, ANN) };
}

test('records are written and read, spelled as in REST', async () => {
  const { owner } = await open();
  const made = await owner.create('Order', { id: 1, name: 'a', due: new Date(0), big: 2n ** 60n, rep: undefined });
  expect(made).toMatchObject({ id: '1', title: 'a', name: 'a', due: '1970-01-01T00:00:00.000Z', rep: null });
  expect(made.big).toBe(String(2n ** 60n));
  expect(await owner.update('Order', made.id, { ...made, count: 2 }, { ifVersion: 1 })).toMatchObject({ _version: 2 });
  await expect(owner.delete('Order', 1, { ifVersion: 1 })).rejects.toMatchObject({ code: 'CONFLICT' });
  await owner.upsert('Order', { secret: 's', count: 1 }, { on: 'secret' });
  await owner.upsert('Order', { secret: 's', count: 3 }, { on: 'secret' });
  const first = await owner.list('Order', { orderBy: { count: 'DESC' }, first: 1 });
  const second = await owner.list('Order', { orderBy: [{ count: 'DESC' }], after: first.pageInfo.endCursor });
  expect([first, second]).toMatchObject([
    { nodes: [{ count: 3 }], pageInfo: { hasNextPage: true } },
    { nodes: [{ count: 2 }], pageInfo: { hasNextPage: false, hasPreviousPage: true } },
  ]);
  expect(await owner.count('Order', { where: { count: { gt: 2 } } })).toBe(1);
  expect((await owner.delete('Order', 1)).title).toBe('a');
  expect([await owner.get('Order', 1), await owner.get('Order', null)]).toEqual([null, null]);
});

test('what would let more through than was meant is refused', async () => {
  const { tenant, owner } = await open();
  const cycle = { self: {} };
  cycle.self = cycle;
  for (const [call, message] of [
    [() => owner.list('Order', { where: { rep: { eq: undefined } } }), 'where.rep.eq: expected a value'],
    [() => owner.list('Order', { were: {} }), 'Did you mean "where"?'],
    [() => owner.create('Order', { count: Number.NaN }), 'count: expected'],
    [() => owner.create('Order', { due: new Date('never') }), 'due: expected'],
    [() => owner.create('Order', { title: Promise.resolve('a') }), 'got a Promise'],
    [() => owner.create('Order', cycle), 'nested too deeply'],
    [() => owner.delete('Order', undefined), 'expected an id'],
    [() => owner.delete('Order', 1, { ifVersion: '1' }), 'expected a whole number'],
    [() => owner.get('Ordre', 1), 'Did you mean "Order"?'],
    [() => records(tenant.id, { role: undefined }), 'The role must be'],
    [() => records(tenant.id, { rol: 'rep' }), 'Did you mean "role"?'],
    [() => records(tenant.id, { role: 'boss' }), 'no role "boss"'],
    [() => records('nobody'), 'nobody'],
  ])
    await expect(call()).rejects.toThrow(message);
});

test("a role's rules hold, until asOwner", async () => {
  const { owner, ann } = await open();
  await owner.create('Order', { id: 1, rep: 'ann', secret: 'a' });
  await owner.create('Order', { id: 2, rep: 'bob', secret: 'b' });
  expect(await ann.get('Order', 1)).not.toHaveProperty('secret');
  expect([await ann.get('Order', 2), await ann.count('Order')]).toEqual([null, 1]);
  await expect(ann.delete('Order', 1)).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect((await ann.asOwner().get('Order', 2)).secret).toBe('b');
});

test('every handle of the tenant is in the open transaction, and sees its writes', async () => {
  const { tenant, owner, ann } = await open();
  const failing = ann.atomic(async (within) => {
    expect(await within.get('Order', 1)).toBeNull();
    await within.asOwner().create('Order', { id: 1, rep: 'ann' });
    await owner.create('Order', { id: 2, rep: 'ann' });
    await (await records(tenant.id)).create('Order', { id: 3, rep: 'ann' });
    expect([(await within.get('Order', 1)).id, await ann.count('Order')]).toEqual(['1', 3]);
    throw new Error('Never mind.');
  });
  await expect(failing).rejects.toThrow('Never mind.');
  expect(await owner.count('Order')).toBe(0);
});

test('a write that fails takes its transaction along, even if it is caught', async () => {
  const { owner, ann } = await open();
  const outsideItsRule = ann.atomic((within) => within.create('Order', { rep: 'bob' }).catch(() => {}));
  await expect(outsideItsRule).rejects.toMatchObject({ code: 'FORBIDDEN' });
  const inner = (within) => within.create('Order', {}).then(() => Promise.reject(new Error('Half done.')));
  await expect(owner.atomic((within) => within.atomic(inner).catch(() => {}))).rejects.toThrow('Half done.');
  expect(await owner.count('Order')).toBe(0);
});

test('writes that are not awaited land in order, and a handle that is kept says that it has ended', async () => {
  const { owner } = await open();
  const kept = await owner.atomic((within) => {
    within.create('Order', { id: 1 });
    for (const count of range(5)) within.update('Order', 1, { count });
    return within;
  });
  expect(await owner.get('Order', 1)).toMatchObject({ count: 4, _version: 6 });
  for (const call of [kept.get('Order', 1), kept.asOwner().create('Order', {}), kept.atomic(() => {})])
    await expect(call).rejects.toThrow('had ended');
});

test('a record that is changed in memory is no one else’s', async () => {
  const { owner } = await open();
  await owner.create('Order', { id: 1, tags: ['a'] });
  const [one, other] = await Promise.all([owner.get('Order', 1), owner.get('Order', 1)]);
  one.tags.push('b');
  expect(other.tags).toEqual(['a']);
});

test('reads that are made together share their commands', async () => {
  const { tenant, owner } = await open();
  const post =
    'mutation ($o: [OrderCreateInput!]!, $l: [LineCreateInput!]!) { createManyOrders(inputs: $o) { id } createManyLines(inputs: $l) { id } }';
  const l = range(300).map((n) => ({ orderId: `o${n % 200}`, quantity: n }));
  await tenant.query(post, { o: range(200).map((n) => ({ id: `o${n}` })), l });
  const ask = (from) =>
    Promise.all(
      range(200).map((n) => {
        const where = { orderId: { eq: `o${n}` }, quantity: { gt: 0 } };
        return Promise.all([from.get('Order', `o${n}`), from.count('Line', { where }), from.list('Line', { where })]);
      }),
    );
  for (const action of [() => ask(owner), () => owner.atomic(ask)]) {
    const { result, commands } = await measure(server.db(tenant), action);
    expect(
      result.map(([{ id }, count, { nodes }]) => [id, count, nodes.map(({ quantity }) => quantity).sort()]),
    ).toEqual(
      range(200).map((n) => {
        const quantities = [n, n + 200].filter((each) => each > 0 && each < 300).sort();
        return [`o${n}`, quantities.length, quantities];
      }),
    );
    expect(commands).toBeLessThan(10);
  }
});

const narrow = await useServer({ limits: { CONCURRENCY: 1, PAGE: 5 } });

test("calls obey the tenant's limits, and one from inside another needs no second turn", async () => {
  const { owner } = await open(narrow);
  await expect(owner.list('Order', { first: 6 })).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
  expect(await owner.atomic(() => owner.create('Order', {}).then(() => owner.count('Order')))).toBe(1);
  const outcomes = await Promise.allSettled(range(40).map(() => owner.create('Order', {})));
  expect(new Set(outcomes.map(({ reason }) => reason?.code))).toEqual(new Set([undefined, 'RATE_LIMITED']));
});

const hooked = await useServer({
  hooks: {
    Order: {
      async beforeWrite({ values, records }) {
        const owner = records.asOwner();
        await owner.get('Line', values.id);
        return { count: await owner.count('Line', { where: { orderId: { eq: values.id } } }) };
      },
    },
  },
});

test("the reads that a role's hooks make as the owner share their commands too", async () => {
  const { tenant } = await open(hooked);
  const inputs = range(100).map((id) => ({ id, rep: 'ann' }));
  const query = 'mutation ($inputs: [OrderCreateInput!]!) { createManyOrders(inputs: $inputs) { count } }';
  const { result, commands } = await measure(hooked.db(tenant), () =>
    hooked.handler.execute({ tenant: tenant.id, ...ANN, query, variables: { inputs } }),
  );
  expect(result.data.createManyOrders).toEqual(inputs.map(() => ({ count: 0 })));
  expect(commands).toBeLessThan(15);
});
