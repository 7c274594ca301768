// For a longer run: FUZZ_RUNS=5000 FUZZ_SEED=$RANDOM npx vitest run test/fuzz
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { HTTP_STATUS } from '../../src/base/errors.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';
import { mutated, spliced } from './mutate.ts';

const numRuns = Number(process.env.FUZZ_RUNS ?? 60);
const seed = Number(process.env.FUZZ_SEED ?? 1);
const CATALOGUED = [
  ...Object.keys(HTTP_STATUS),
  'GRAPHQL_PARSE_FAILED',
  'GRAPHQL_VALIDATION_FAILED',
  'OPERATION_RESOLUTION_FAILURE',
  'BAD_REQUEST',
];

const MODEL = {
  interfaces: { Named: { fields: { name: { type: 'string', search: true, ignoreCase: true, pattern: '^[^!]*$' } } } },
  entities: {
    Owner: { implements: ['Named'], fields: { email: { type: 'string', format: 'email', unique: true } } },
    Item: {
      implements: ['Named'],
      fields: {
        n: { type: 'int', min: 0, default: 1 },
        ...{ ratio: 'float', big: 'bigint', day: 'date', at: 'datetime', done: 'boolean', extra: 'json' },
        price: { type: 'decimal', scale: 2 },
        kind: { type: 'enum', values: ['a', 'b c'] },
        tags: { type: 'string', list: true, maxItems: 3 },
        place: { type: 'object', fields: { city: 'string' } },
        shape: { type: 'union', variants: { Box: { fields: { side: 'int' } } } },
        owner: { type: 'ref', to: 'Owner', onDelete: 'setNull', inverse: 'items' },
      },
      indexes: [{ fields: ['owner', '-at'] }],
    },
  },
  roles: {
    clerk: {
      Item: {
        read: { where: { name: { in: '$claims.names' }, at: { gt: '$claims.org.since' } }, except: ['big'] },
        create: { set: { n: '$claims.n', place: '$claims.place' } },
      },
    },
  },
};
const RECORD = {
  ...{ name: 'Pen', n: 2, ratio: 0.5, big: '12', price: '1.50', day: '2024-03-01', at: '2024-03-01T09:30:00Z' },
  ...{
    done: true,
    tags: ['x'],
    extra: { a: [{ b: 1 }] },
    place: { city: 'Oslo' },
    shape: { box: { side: 1 } },
    ownerId: '1',
  },
};
const FILTERS = [
  { name: { contains: 'e', ignoreCase: true }, or: [{ n: { in: [1, 2] } }, { not: { price: { gte: '1.5' } } }] },
  { extra: { path: 'a.0.b', eq: 1 }, tags: { some: { startsWith: 'x' } }, big: { lt: '99' }, id: { gt: '0' } },
  {
    owner: { items: { every: { at: { lt: '2030-01-01' }, day: { neq: '2024-03-01' } } } },
    shape: { box: { side: { eq: 1 } } },
  },
];
const ORDER = [{ name: 'ASC' }, { price: 'DESC' }, { owner: { email: 'ASC' } }, { at: 'ASC' }, { big: 'ASC' }];
const LIST =
  'query ($where: ItemWhere, $orderBy: [ItemOrderBy!], $search: String, $after: String, $first: Int) { items(where: $where, orderBy: $orderBy, search: $search, after: $after, first: $first) { totalCount edges { cursor node { _values } } pageInfo { hasPreviousPage } } }';
const GENERIC =
  'query ($entity: String!, $where: JSON, $orderBy: JSON) { _records(entity: $entity, where: $where, orderBy: $orderBy) { nodes { _values } } }';
const GROUPS =
  'query ($by: [ItemAggregateBy!]!, $timeZone: String, $orderBy: [ItemAggregateOrderBy!]) { itemsGroups(by: $by, timeZone: $timeZone, orderBy: $orderBy) { count sum { price big ratio n } key { at kind } } }';
const CREATE = 'mutation ($input: ItemCreateInput!) { createItem(input: $input) { _values n ratio big price day at } }';
const PLAN =
  'query ($tenant: ID!, $model: JSON!) { planModel(tenant: $tenant, model: $model) { ok changes { kind path } } }';

const server = await useServer({ jwt: { secret: JWT_SECRET } });
const tenant = await server.tenant(MODEL);
await tenant.query('mutation { createOwner(input: { id: 1, email: "a@example.com" }) { id } }');
await tenant.query(CREATE, { input: { ...RECORD, id: 1 } });
const { cursor } = (await tenant.query(LIST, { orderBy: ORDER })).items.edges[0];
const position = JSON.parse(Buffer.from(cursor, 'base64url').toString());

async function rest(method, path, body = undefined) {
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
  const response = await fetch(`${tenant.base}/rest/${path}`, { method, headers, body });
  const { code } = await response.json();
  return { errors: response.ok ? [] : [{ extensions: { code } }] };
}

const asClerk = async (claims) => tenant.as(await sign({ ...claims, tenant: tenant.id, role: 'clerk' }));
// Node itself refuses a header of more than 16 KiB.
const faultyClaims = mutated({ names: ['Pen'], org: { since: '2020-01-01' }, n: 1, place: { city: 'Oslo' } }).filter(
  (claims) => JSON.stringify(claims).length < 8_000,
);

test.each([
  ['models', mutated(MODEL), (model) => server.admin.send(PLAN, { tenant: tenant.id, model })],
  ['models as YAML', spliced(stringify(MODEL)), (model) => server.admin.send(PLAN, { tenant: 'new', model })],
  [
    'filters',
    mutated(...FILTERS.map((where) => ({ where, search: 'pe', first: 2 }))),
    (given) => tenant.send(LIST, given),
  ],
  [
    'filters and orders as JSON',
    mutated(...FILTERS.map((where) => ({ entity: 'item', where, orderBy: ORDER }))),
    (given) => tenant.send(GENERIC, given),
  ],
  [
    'cursors',
    mutated(position),
    (given) => tenant.send(LIST, { orderBy: ORDER, after: Buffer.from(JSON.stringify(given)).toString('base64url') }),
  ],
  [
    'groups',
    mutated({
      by: [{ field: 'at', unit: 'WEEK' }, { field: 'kind' }],
      timeZone: 'Europe/Oslo',
      orderBy: [{ sum: { price: 'DESC' } }],
    }),
    (given) => tenant.send(GROUPS, given),
  ],
  ['keys and scalars', mutated(RECORD), (input) => tenant.send(CREATE, { input })],
  ['keys and scalars over REST', mutated(RECORD), (body) => rest('PATCH', 'items/1', JSON.stringify(body))],
  ['JSON text', spliced(JSON.stringify(RECORD)), (body) => rest('POST', 'items', body)],
  [
    'REST parameters',
    spliced('price[gte]=1.5&owner.name=a&at[lt]=2030-01-01&_sort=-day,name&_limit=2&_expand=owner'),
    (query) => rest('GET', `items?${query}`),
  ],
  [
    'documents',
    spliced(
      'query Q($n: Int = 1) { items(first: $n, where: { extra: { path: "a", eq: { b: [1] } }, price: { lt: 1.5 } }) { nodes { ...F } } } fragment F on Item { id @skip(if: false) owner { items { nodes { ... on Named { name } } } } }',
    ),
    (text) => tenant.send(text),
  ],
  ['claims', faultyClaims, async (claims) => (await asClerk(claims)).send('mutation { createItem(input: {}) { id } }')],
  ['claims in a row rule', faultyClaims, async (claims) => (await asClerk(claims)).send('{ items { totalCount } }')],
  [
    'credentials',
    spliced(await sign({ tenant: tenant.id, role: 'owner' })),
    (key) => tenant.as(key.replace(/[^!-~]/g, '')).send('{ __typename }'),
  ],
])('faulty %s give only catalogued errors', { timeout: 60_000 + numRuns * 200 }, async (_, inputs, send) => {
  const holds = async (input) => {
    const { errors = [] } = await send(input);
    expect(server.takeErrors()).toEqual([]);
    for (const { extensions } of errors) expect(CATALOGUED).toContain(extensions?.code);
  };
  await fc.assert(fc.asyncProperty(inputs, holds), { seed, numRuns, endOnFailure: true, includeErrorInReport: true });
});
