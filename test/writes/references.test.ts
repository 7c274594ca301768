import { describe, expect, test } from 'vitest';
import { startServer, useServer } from '../support/server.ts';

const server = await useServer({ limits: { WRITES: 1500 } });

const modelWith = (onDelete) => `
entities:
  Target: { fields: { name: string } }
  Holder:
    fields:
      note: string
      one: { type: ref, to: Target, onDelete: ${onDelete}, inverse: holders }
      many: { type: ref, to: Target, list: true, onDelete: ${onDelete} }
      box: { type: object, fields: { label: string, inner: { type: ref, to: Target, onDelete: ${onDelete} } } }
      rows: { type: object, list: true, fields: { n: int, item: { type: ref, to: Target, onDelete: ${onDelete} } } }
      pick: { type: union, variants: { Link: { fields: { goal: { type: ref, to: Target, onDelete: ${onDelete} } } } } }
`;

const createMany = (tenant, entity, inputs) =>
  tenant.query(`mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`, {
    inputs,
  });
const DELETE = 'mutation ($id: ID!) { deleteTarget(id: $id) { id } }';
const count = async (tenant, list) => (await tenant.query(`{ ${list} { totalCount } }`))[list].totalCount;
const ids = (length, more = {}) => Array.from({ length }, (_, n) => ({ id: `${n}`, ...more }));

// Each refers to the target "x", and is shown as it is once that reference is gone.
const PLACES = [
  [{ oneId: 'x' }, { oneId: null }],
  [{ manyIds: ['keep', 'x', 'x'] }, { manyIds: ['keep'] }],
  [{ box: { label: 'a', innerId: 'x' } }, { box: { label: 'a', innerId: null } }],
  [
    {
      rows: [
        { n: 1, itemId: 'keep' },
        { n: 2, itemId: 'x' },
      ],
    },
    {
      rows: [
        { n: 1, itemId: 'keep' },
        { n: 2, itemId: null },
      ],
    },
  ],
  [{ pick: { link: { goalId: 'x' } } }, { pick: { link: { goalId: null } } }],
];

describe.each(['restrict', 'cascade', 'setNull'])('onDelete: %s', async (policy) => {
  const tenant = await server.tenant(modelWith(policy));
  await createMany(tenant, 'Target', [{ id: 'keep' }]);

  test.each(PLACES)('applies to %j', async (values, cleared) => {
    await tenant.query('mutation { deleteManyHolders(all: true) { count } upsertTarget(input: {id: "x"}) { id } }');
    await createMany(tenant, 'Holder', [
      { id: 'h', ...values },
      { id: 'other', oneId: 'keep' },
    ]);
    const { errors } = await tenant.send(DELETE, { id: 'x' });
    const after = await tenant.query(
      '{ target(id: "x") { id } holder(id: "h") { _version _values } other: holder(id: "other") { _version } }',
    );
    expect(errors?.[0].extensions.code).toBe(policy === 'restrict' ? 'CONFLICT' : undefined);
    expect(after).toMatchObject({
      other: { _version: 1 },
      ...{
        restrict: { target: { id: 'x' }, holder: { _version: 1, _values: values } },
        cascade: { target: null, holder: null },
        setNull: { target: null, holder: { _version: 2, _values: cleared } },
      }[policy],
    });
  });

  test('a reference never dangles when its making races the delete, on one replica or two', async () => {
    const other = await startServer({ dbPrefix: server.dbPrefix });
    const racing = await server.tenant(modelWith(policy));
    const clients = [racing, other.client(racing.id)];
    await createMany(racing, 'Target', ids(30));
    await createMany(racing, 'Holder', ids(30));
    const race = ({ id }, n) => [
      clients[n % 2].send('mutation ($id: ID!) { createHolder(input: {oneId: $id}) { id } }', { id }),
      clients[(n >> 1) % 2].send(DELETE, { id }),
      clients[n % 2].send('mutation ($id: ID!) { updateHolder(id: $id, input: {manyIds: [$id]}) { id } }', { id }),
    ];
    const codes = new Set();
    for (const [n, target] of ids(30).entries()) {
      for (const { errors } of await Promise.all(race(target, n))) codes.add(errors?.[0].extensions.code);
    }
    await other.stop();
    expect([undefined, 'NOT_FOUND', 'CONFLICT']).toEqual(expect.arrayContaining([...codes]));
    const { holders } = await racing.query(
      '{ holders(first: 100) { nodes { oneId one { id } manyIds many { id } } } }',
    );
    for (const { oneId, one, manyIds, many } of holders.nodes) {
      expect([one?.id ?? null, many?.map(({ id }) => id) ?? null]).toEqual([oneId, manyIds]);
    }
  });
});

test('a write names each missing target, wherever it is', async () => {
  const tenant = await server.tenant(modelWith('restrict'));
  await createMany(tenant, 'Target', [{ id: 'keep' }]);
  const input = Object.assign({}, ...PLACES.map(([values]) => values));
  const { code, issues } = await tenant.refusal(
    'mutation ($input: HolderCreateInput!) { createHolder(input: $input) { id } }',
    { input },
  );
  expect(code).toBe('NOT_FOUND');
  expect(issues.map(({ path }) => path.join('.'))).toEqual([
    'oneId',
    'manyIds.1',
    'manyIds.2',
    'box.innerId',
    'rows.1.itemId',
    'pick.link.goalId',
  ]);
  expect(await count(tenant, 'holders')).toBe(0);
});

test.each([
  ['cascade', 0],
  ['setNull', 1200],
])('%s reaches more records than a page holds, and stops at WRITES with nothing changed', async (policy, left) => {
  const tenant = await server.tenant(modelWith(policy));
  await createMany(tenant, 'Target', [{ id: 'x' }]);
  for (const _ of [1, 2, 3]) await createMany(tenant, 'Holder', Array(600).fill({ oneId: 'x' }));
  expect(await tenant.refusal(DELETE, { id: 'x' })).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('TENANTQL_LIMIT_WRITES'),
  });
  const { target } = await tenant.query('{ target(id: "x") { holders(first: 600) { totalCount nodes { id } } } }');
  expect(target.holders.totalCount).toBe(1800);
  await tenant.query('mutation ($ids: [ID!]) { deleteManyHolders(where: {id: {in: $ids}}) { count } }', {
    ids: target.holders.nodes.map(({ id }) => id),
  });
  await tenant.query(DELETE, { id: 'x' });
  expect(
    await tenant.query('{ holders { totalCount } set: holders(where: {oneId: {isNull: false}}) { totalCount } }'),
  ).toEqual({
    holders: { totalCount: left },
    set: { totalCount: 0 },
  });
});

describe('chains', () => {
  const MODEL = `
entities:
  Node:
    fields:
      parent: { type: ref, to: Node, onDelete: cascade, inverse: children }
      twin: { type: ref, to: Node, inverse: false }
  Pin: { fields: { node: { type: ref, to: Node } } }
`;
  const NODES = [
    { id: 'c', parentId: 'b', twinId: 'b' },
    { id: 'b', parentId: 'a' },
    { id: 'a', parentId: 'c' },
    { id: 'z' },
  ];

  test('a cascade follows a circle once, and a restrict inside it does not hold it', async () => {
    const tenant = await server.tenant(MODEL);
    await createMany(tenant, 'Node', NODES);
    await tenant.query('mutation { deleteNode(id: "a") { id } }');
    expect(await tenant.query('{ nodes { nodes { id } } }')).toEqual({ nodes: { nodes: [{ id: 'z' }] } });
  });

  test('a restrict at its far end stops the whole cascade', async () => {
    const tenant = await server.tenant(MODEL);
    await createMany(tenant, 'Node', NODES);
    await createMany(tenant, 'Pin', [{ nodeId: 'c' }]);
    expect((await tenant.refusal('mutation { deleteNode(id: "a") { id } }')).message).toContain(
      'Pin.nodeId still refers to a Node',
    );
    expect(await count(tenant, 'nodes')).toBe(4);
  });
});

test('each field of a mutation sees the write before it', async () => {
  const tenant = await server.tenant(modelWith('restrict'));
  await createMany(tenant, 'Target', [{ id: 'x', name: 'old' }]);
  const answer = await tenant.query(`
    mutation {
      a: createHolder(input: {oneId: "x"}) { ...Seen }
      updateTarget(id: "x", input: {name: "new"}) { id }
      b: createHolder(input: {oneId: "x"}) { ...Seen }
    }
    fragment Seen on Holder { one { name holders { totalCount } } }`);
  expect([answer.a.one, answer.b.one]).toEqual([
    { name: 'old', holders: { totalCount: 1 } },
    { name: 'new', holders: { totalCount: 2 } },
  ]);
});

test('deletes get through while another replica keeps making references', async () => {
  const other = await startServer({ dbPrefix: server.dbPrefix });
  const tenant = await server.tenant(modelWith('restrict'));
  await createMany(tenant, 'Target', [{ id: 'hot' }, ...ids(10)]);
  let isDeleting = true;
  const refer = async () => {
    while (isDeleting) await other.client(tenant.id).query('mutation { createHolder(input: {oneId: "hot"}) { id } }');
  };
  const referring = Promise.all(Array.from({ length: 16 }, refer));
  try {
    for (const target of ids(10)) await tenant.query(DELETE, target);
  } finally {
    isDeleting = false;
    await referring.finally(() => other.stop());
  }
  expect(await count(tenant, 'targets')).toBe(1);
});
