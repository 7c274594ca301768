import { buildSchema, GraphQLError, GraphQLScalarType, parse, responsePathAsArray, validateSchema } from 'graphql';
import { expect, test } from 'vitest';
import { createTenantQL } from '../../src/index.ts';
import { ADMIN_KEY, measure, useServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';

const MODEL = `
entities:
  Deal:
    fields:
      name: { type: string, required: true }
      stage: { type: enum, values: [new, closed won], default: new }
      rep: string
      margin: int
      site: { type: object, fields: { city: string, zip: string } }
  Audit:
    fields:
      code: { type: string, unique: true }
      deal: { type: ref, to: Deal }
roles:
  rep:
    Deal:
      read: { where: { rep: { eq: $claims.sub } }, except: [margin] }
      update: true
  manager: { _extends: rep }
  guest: { Deal: { read: true } }
`;

const typeDefs = `
  scalar Upper
  scalar DateTime
  enum Size { SMALL LARGE }
  interface Named { name: String }
  type Report implements Named { name: String, best: Deal, size: Size, at: DateTime, day: Date, sum: BigInt, loud: Upper, late(by: Int = 2): Int }
  union Found = Deal | Report
  input Window { from: Date!, amounts: [Decimal!], stage: DealStageEnum = CLOSED_WON }
  type Query {
    "For the dashboard."
    report(size: Size = SMALL): Report! @allow(roles: ["rep"])
    everyDeal: [Deal!]! @allow(roles: ["rep"])
    dealNamed(name: String!): Deal! @allow(roles: ["rep"])
    found: [Found!] named: Named
    echo(window: Window, any: JSON, loud: Upper): JSON
    matching(where: DealWhere, orderBy: [DealOrderBy!]): [Deal!]
    patient: Patient
  }
  extend type Mutation {
    closeDeal(id: ID!, code: String): Deal @allow(roles: ["rep"])
    openDeal(input: DealCreateInput!, then: DealUpdateInput): Deal
    run: JSON @allow(roles: ["rep", "guest"])
  }
  extend type Deal {
    summary: String @allow(roles: ["rep"])
    audits2: Int
    path: JSON
  }
`;

let run = (_context) => {};
const resolvers = {
  Upper: new GraphQLScalarType({
    name: 'Upper',
    serialize: (text) => text.toUpperCase(),
    parseValue: (text) => `<${text}>`,
  }),
  Size: { SMALL: 1, LARGE: 2 },
  Found: { __resolveType: (value) => (value.id ? 'Deal' : 'Report') },
  Report: { late: (report, { by }) => report.size * by },
  Query: {
    report: (_, { size }) => ({
      name: () => 'Q1',
      best: '2',
      size,
      at: new Date(0),
      day: new Date(0),
      sum: 5n,
      loud: 'a',
    }),
    everyDeal: async (_, __, { records }) => (await records.asOwner().list('Deal')).nodes,
    dealNamed: async (_, { name }, { records }) =>
      (await records.asOwner().list('Deal', { where: { name: { eq: name } } })).nodes[0],
    found: () => new Set([Promise.resolve({ id: 1 }), { size: 3 }]),
    named: () => ({ __typename: 'Report', name: 'Q2' }),
    echo: (_, args) => args,
    matching: async (_, args, { records }) => (await records.list('Deal', args)).nodes,
    patient: () => null,
  },
  Mutation: {
    async closeDeal(_, { id, code }, { records }) {
      const deal = await records.update('Deal', id, { stage: 'closed won' });
      await records.asOwner().create('Audit', { code, dealId: id });
      return deal;
    },
    openDeal: async (_, { input, then = {} }, { records }) =>
      records.update('Deal', (await records.create('Deal', input)).id, then),
    run: (_, __, context) => run(context),
  },
  Deal: {
    summary: ({ name, stage, margin, site }) => `${name}, ${stage}, ${margin}, ${site?.zip}`,
    audits2: ({ id }, _, { records }) => records.count('Audit', { where: { dealId: { eq: id } } }),
    path: (_, __, ___, { path }) => [...responsePathAsArray(path), path.typename, path.prev.prev.typename],
  },
};

const plain = await useServer();
const server = await useServer({ typeDefs, resolvers, dbPrefix: plain.dbPrefix });
const as = (role, tenant) => tenant.as(ADMIN_KEY, { 'x-role': role, 'x-claims': '{"sub":"ann"}' });

async function open(on = server) {
  const tenant = await on.tenant(MODEL);
  const owner = await on.handler.records(tenant.id);
  await owner.create('Deal', { id: 1, name: 'a', rep: 'ann', margin: 10, site: { city: 'Oslo', zip: '0150' } });
  await owner.create('Deal', { id: 2, name: 'b', rep: 'bob', margin: 20 });
  return { tenant, owner, rep: as('rep', tenant) };
}

const shared = await open();

test('a custom mutation is one transaction, and joins @atomic', async () => {
  const { owner, rep } = await open();
  await owner.create('Audit', { code: 'secret' });
  const clash = await rep.refusal('mutation { closeDeal(id: 1, code: "secret") { id } }');
  expect(clash.code).toBe('CONFLICT');
  expect(JSON.stringify(clash)).not.toMatch(/Audit|"code"\]|secret/);
  await rep.refusal('mutation @atomic { closeDeal(id: 1) { id } updateDeal(id: 2, input: { name: "c" }) { id } }');
  expect([(await owner.get('Deal', 1)).stage, await owner.count('Audit')]).toEqual(['new', 1]);
  expect(await rep.query('mutation { closeDeal(id: 1) { stage _version } }')).toEqual({
    closeDeal: { stage: 'CLOSED_WON', _version: 2 },
  });
  expect(await rep.refusal('mutation { closeDeal(id: 2) { id } }')).toMatchObject({
    code: 'NOT_FOUND',
    message: 'There is no Deal with the id "2".',
  });
});

test("a record that a resolver gives is read again under the caller's rules", async () => {
  const { tenant, rep } = shared;
  const query = '{ everyDeal { id _values } report { best { name } } }';
  expect(await tenant.query(query)).toMatchObject({
    everyDeal: [{ _values: { margin: 10 } }, {}],
    report: { best: { name: 'b' } },
  });
  const { everyDeal, report } = await rep.query(query);
  expect([everyDeal.length, 'margin' in everyDeal[0]._values, report.best]).toEqual([1, false, null]);
  expect(await rep.refusal('{ dealNamed(name: "b") { id } }')).toMatchObject({ code: 'NOT_FOUND' });
});

test('a caller has the fields that allow its role, and whose types its tenant has', async () => {
  const fieldsFor = async (role) => {
    const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'x-role': role };
    const sdl = await (await fetch(`${shared.tenant.base}/schema.graphql`, { headers })).text();
    expect(validateSchema(buildSchema(sdl))).toEqual([]);
    return ['report', 'echo', 'patient', 'closeDeal', 'run', 'summary', 'audits2', 'Window'].filter((name) =>
      new RegExp(`\\b${name}\\b`).test(sdl.replace(/""".*?"""/gs, '')),
    );
  };
  expect(await fieldsFor('owner')).toEqual(['report', 'echo', 'closeDeal', 'run', 'summary', 'audits2', 'Window']);
  expect(await fieldsFor('rep')).toEqual(['report', 'closeDeal', 'run', 'summary']);
  expect(await fieldsFor('manager')).toEqual(['report', 'closeDeal', 'run', 'summary']);
  expect(await fieldsFor('guest')).toEqual(['run']);
  for (const query of ['{ echo }', '{ deal(id: 1) { audits2 } }']) {
    await shared.tenant.query(query);
    expect(await shared.rep.refusal(query)).toMatchObject({ code: 'GRAPHQL_VALIDATION_FAILED' });
  }
  expect((await shared.tenant.refusal('{ reprot { name } }')).message).toContain('Did you mean "report"?');
});

test("the vendor's own types work as in any schema", async () => {
  const query = `{
    report(size: LARGE) { name size at day sum loud late }
    found { __typename ... on Deal { name } ... on Report { late(by: 5) } }
    named { name ... on Report { size } }
  }`;
  expect(await shared.tenant.query(query)).toEqual({
    report: {
      name: 'Q1',
      size: 'LARGE',
      at: '1970-01-01T00:00:00.000Z',
      day: '1970-01-01',
      sum: '5',
      loud: 'A',
      late: 4,
    },
    found: [
      { __typename: 'Deal', name: 'a' },
      { __typename: 'Report', late: 15 },
    ],
    named: { name: 'Q2', size: null },
  });
});

test('arguments are checked, and spelled as records are', async () => {
  const { tenant } = await open();
  const echo = 'query ($window: Window) { echo(window: $window, any: { a_b: [1] }, loud: "x") }';
  expect(await tenant.query(echo, { window: { from: '2026-02-28', amounts: [1.5] } })).toEqual({
    echo: { window: { from: '2026-02-28', amounts: ['1.5'], stage: 'closed won' }, any: { a_b: [1] }, loud: '<x>' },
  });
  const { issues } = await tenant.refusal(echo, { window: { from: '2026-02-30', amounts: ['x'] } });
  expect(issues.map(({ path }) => path.join('.'))).toEqual(['window.from', 'window.amounts.0']);
  const opening =
    'mutation ($input: DealCreateInput!) { openDeal(input: $input, then: { margin: 1 }) { margin stage } }';
  expect(await tenant.query(opening, { input: { name: 'c', stage: 'CLOSED_WON' } })).toEqual({
    openDeal: { margin: 1, stage: 'CLOSED_WON' },
  });
  expect((await tenant.refusal('mutation { openDeal(input: {}) { id } }')).message).toContain('"DealCreateInput.name"');
  expect(await tenant.query('{ matching(where: { margin: { gt: 5 } }, orderBy: { name: DESC }) { id } }')).toEqual({
    matching: [{ id: '2' }, { id: '1' }],
  });
});

test("an entity's field is given its whole record as the caller sees it, and its path", async () => {
  const { tenant, rep, owner } = await open();
  expect(await rep.query('{ deal(id: 1) { summary site { city } } }')).toMatchObject({
    deal: { summary: 'a, new, undefined, 0150' },
  });
  expect(await tenant.query('{ all: deals { nodes { at: path } } }')).toEqual({
    all: { nodes: [0, 1].map((index) => ({ at: ['all', 'nodes', index, 'at', 'Deal', 'DealConnection'] })) },
  });
  const events = await TRANSPORTS.sse(tenant.url, ADMIN_KEY, 'subscription { dealChanged { record { summary } } }');
  await owner.update('Deal', 1, { name: 'z' });
  expect(await events.next()).toEqual({ record: { summary: 'z, new, 10, 0150' } });
  events.close();
  const { deleteManyDeals } = await tenant.query('mutation { deleteManyDeals(all: true) { nodes { summary } } }');
  expect(deleteManyDeals.nodes[0].summary).toBe('z, new, 10, 0150');
});

test("an entity's field on a page of records costs one command", async () => {
  const { tenant } = await open();
  const inputs = Array.from({ length: 100 }, () => ({ name: 'n' }));
  await tenant.query('mutation ($inputs: [DealCreateInput!]!) { createManyDeals(inputs: $inputs) { id } }', { inputs });
  const { result, commands } = await measure(server.db(tenant), () =>
    tenant.query('{ deals(first: 200) { nodes { audits2 } } }'),
  );
  expect([result.deals.nodes.length, commands]).toEqual([102, 2]);
});

test.each([
  [
    'refuses',
    ({ refuse }) => refuse('No.', { field: 'name' }),
    { code: 'BAD_USER_INPUT', message: 'No.', issues: [{ path: ['name'] }] },
  ],
  [
    'throws a GraphQLError',
    () => Promise.reject(new GraphQLError('Mine.', { extensions: { code: 'MINE' } })),
    { code: 'MINE' },
  ],
  ['throws anything else', () => Promise.reject(new Error('A secret.')), { message: 'Unexpected error.' }],
  ['returns an error', () => new Error('A secret.'), { message: 'Unexpected error.' }],
  [
    'names what the role lacks',
    ({ records }) => records.update('Deal', 1, { margin: 1 }),
    { message: expect.not.stringContaining('margin') },
  ],
  [
    'calls itself',
    ({ caller }) => server.handler.execute({ ...caller, query: 'mutation { run }' }),
    { code: 'LIMIT_EXCEEDED' },
  ],
])('a mutation that %s writes nothing', async (_, code, error) => {
  run = async (context) => {
    await context.records.update('Deal', 1, { name: 'changed' });
    return code(context);
  };
  expect(await shared.rep.refusal('mutation { run }')).toMatchObject(error);
  expect((await shared.owner.get('Deal', 1)).name).toBe('a');
  expect(server.takeErrors().length > 0).toBe(error.message === 'Unexpected error.');
});

const narrow = await useServer({ typeDefs, resolvers, dbPrefix: plain.dbPrefix, limits: { CONCURRENCY: 1 } });
const hasty = await useServer({ typeDefs, resolvers, dbPrefix: plain.dbPrefix, limits: { HOOK_TIME: 0.05 } });

test('a resolver that calls back in needs no second turn, and stays in its transaction', async () => {
  const { id } = shared.tenant;
  run = async () => {
    await (await narrow.handler.records(id)).create('Audit', { code: 'inner' });
    const { data } = await narrow.handler.execute({ tenant: id, query: '{ audits { totalCount } }' });
    throw new GraphQLError(`Saw ${data.audits.totalCount}.`);
  };
  expect(await narrow.client(id).refusal('mutation { run }')).toMatchObject({ message: 'Saw 1.' });
  expect(await shared.owner.count('Audit')).toBe(0);
});

test('a resolver that never ends is given up', async () => {
  run = () => new Promise(() => {});
  expect(await hasty.client(shared.tenant.id).refusal('mutation { run }')).toMatchObject({ code: 'LIMIT_EXCEEDED' });
});

test('a mutation that reads and then writes loses nothing to its like on another replica, or to a rename', async () => {
  const { tenant, owner } = await open();
  run = async ({ records }) => {
    const { margin } = await records.get('Deal', 1);
    await records.update('Deal', 1, { margin: margin + 1 });
  };
  const runs = [tenant, narrow.client(tenant.id)].map(async (client) => {
    for (let count = 0; count < 8; count++) await client.query('mutation { run }');
  });
  await Promise.all([
    ...runs,
    tenant.apply(
      MODEL.replace('margin: int', 'profit: { type: int, renamedFrom: margin }').replace('[margin]', '[profit]'),
    ),
  ]);
  expect((await owner.get('Deal', 1)).profit).toBe(26);
});

test("a tenant cannot take one of the code's names, and keeps one that it had", async () => {
  const taking = (entities) => MODEL.replace('entities:', `entities:\n  ${entities}`);
  const withSummary = MODEL.replace('margin: int', 'margin: int\n      summary: { type: string, default: own }');
  for (const [model, name] of [
    [withSummary, 'Deal.summary'],
    [taking('Window: { fields: { a: int } }'), 'Window'],
    [taking('Echo: { fields: { a: int } }'), 'Query.echo'],
  ])
    expect((await shared.tenant.refusalToApply(model)).message).toContain(`The name ${name} is taken`);
  const { id } = await plain.tenant(withSummary.replace('entities:', 'entities:\n  Report: { fields: { a: int } }'));
  const tenant = server.client(id);
  expect(
    await tenant.query('mutation { openDeal(input: { name: "a" }) { summary } createReport(input: { a: 1 }) { a } }'),
  ).toEqual({
    openDeal: { summary: 'own' },
    createReport: { a: 1 },
  });
  expect(await tenant.refusal('{ found { __typename } }')).toMatchObject({ code: 'GRAPHQL_VALIDATION_FAILED' });
  expect(await tenant.apply(withSummary)).toBe(2);
});

test("tenants with fields of their own share the schema of the vendor's operation", async () => {
  const compiled = async () => {
    const response = await fetch(`${server.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
    return Number(/^tenantql_schemas_compiled_total (\d+)/m.exec(await response.text())[1]);
  };
  const before = await compiled();
  for (const own of ['x', 'y', 'z']) {
    const tenant = await server.tenant(MODEL.replace('margin: int', `margin: int\n      ${own}: int`));
    await tenant.query('mutation { openDeal(input: { name: "a" }) { name rep summary } }');
  }
  expect((await compiled()) - before).toBe(1);
});

test.each([
  ['type Query { a: Int', {}, 'Syntax Error'],
  ['type Query { a: Int }', {}, 'Query.a has no resolver'],
  [
    parse('type Query { ab: Int }'),
    { Query: { ab() {}, abc() {} } },
    'resolvers.Query.abc is not in typeDefs. Did you mean "ab"?',
  ],
  ['type Query { a: Int }', { Query: { a: 1 } }, 'must be a function'],
  [undefined, { Deal: {} }, 'is for no type'],
  ['type Query { a: Int @alow(roles: []) }', {}, 'Unknown directive "@alow"'],
  ['type Query { a: Int @allow(roles: [1]) }', {}, 'Argument "roles" has invalid value'],
  ['directive @auth on FIELD_DEFINITION', {}, 'Only types'],
  ['type A { a: Int @allow(roles: []) }', {}, 'cannot take @allow'],
  ['type Subscription { a: Int }', {}, "tenantql's own"],
  ['type PageInfo { a: Int }', {}, "tenantql's own"],
  ['extend type Deal { _a: Int }', {}, "tenantql's own"],
  ['extend input DealWhere { a: Int }', {}, 'cannot be extended'],
  ['type A { a: Int } type Query { a(b: A): Int }', {}, 'must be Input Type'],
  ['type Query { a(b: Int = "x"): Int }', {}, 'cannot be the default'],
  ['type Query { a(b: DealWhere = { a: 1 }): Int }', {}, 'default in the resolver'],
])('a fault in typeDefs or resolvers stops the start: %#', async (typeDefs, resolvers, message) => {
  await expect(createTenantQL({ typeDefs, resolvers })).rejects.toThrow(message);
});
