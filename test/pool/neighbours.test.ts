// Tenants of one pool, with the same model, ids and values.
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { manage } from '../support/changes.ts';
import { fill, range } from '../support/fill.ts';
import { rest } from '../support/rest.ts';
import { ADMIN_KEY, IS_POOLED, measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { collectionOf, entryOf } from '../support/stored.ts';
import { changeCursor, watch } from '../support/subscriptions.ts';

const server = await useServer({ storage: 'pooled' });

const modelWith = (more = {}) => ({
  entities: {
    Rack: { fields: { name: { type: 'string', unique: true } } },
    Book: {
      fields: {
        rack: { type: 'ref', to: 'Rack', onDelete: 'cascade' },
        also: { type: 'ref', to: 'Rack', list: true, onDelete: 'setNull', inverse: 'guests' },
        code: { type: 'int', index: true },
        title: { type: 'string', search: true },
        pages: 'int',
        ...more,
      },
      indexes: [{ fields: ['rack', '-code'] }],
    },
  },
});

const READS = [
  '{ book(id: 3) { id code rack { name } also { name } } }',
  '{ books(first: 5) { totalCount nodes { id } pageInfo { hasNextPage } } }',
  '{ books(last: 5, orderBy: { code: DESC }) { nodes { id } } }',
  '{ books(orderBy: { pages: ASC }, offset: 2) { nodes { id } } }',
  '{ books(orderBy: { rack: { name: DESC } }) { nodes { id } } }',
  '{ books(where: { code: { gt: 4 } }) { totalCount } }',
  '{ books(where: { code: { isNull: true } }) { totalCount } }',
  '{ books(where: { id: { gt: 4 } }) { totalCount } }',
  '{ books(where: { not: { code: { lt: 4 } } }) { totalCount } }',
  '{ books(where: { or: [{ code: { eq: 1 } }, { rackId: { eq: 2 } }, { id: { eq: 9 } }] }) { nodes { id } } }',
  '{ books(where: { or: [{ code: { eq: 1 } }, { pages: { eq: 2 } }] }) { nodes { id } } }',
  '{ books(where: { title: { contains: "1" } }) { totalCount } }',
  '{ books(search: "title t1") { nodes { id } } }',
  '{ books(where: { rack: { name: { startsWith: "s" } } }) { totalCount nodes { id } } }',
  '{ racks(where: { books: { some: { pages: { gt: 3 } } } }) { totalCount nodes { id } } }',
  '{ racks { nodes { books(first: 2, orderBy: { code: DESC }) { totalCount nodes { id } } guests { totalCount nodes { id } } } } }',
  '{ booksAggregate { count sum { pages } } booksGroups(by: [{ field: rackId }]) { count } }',
];

const WRITES = [
  'createRack(input: { id: 9, name: "new" }) { id }',
  'createBook(input: { id: 99, rackId: 9, alsoIds: [1] }) { id }',
  'updateBook(id: 3, input: { code: 77 }) { _version }',
  'upsertRack(input: { id: 2, name: "renamed" }) { _version }',
  'updateManyBooks(all: true, input: { pages: 1 }) { count }',
  'deleteRack(id: 1) { id }',
  'deleteManyBooks(where: { code: { gt: 10 } }) { count }',
];

async function library() {
  const tenant = manage(server, (await server.tenant(modelWith())).id);
  await tenant.create(
    range(3).map((n) => ({ name: `s${n}` })),
    'Rack',
  );
  const book = (n) => ({
    rackId: n % 5 ? 1 + (n % 3) : null,
    alsoIds: [1 + (n % 2)],
    code: n,
    title: `Title t${n}`,
    pages: n % 7,
  });
  await tenant.create(range(20).map(book), 'Book');
  return tenant;
}

const documentsOf = async (tenant) =>
  Promise.all(['rack', 'book'].map(async (name) => (await collectionOf(server, tenant, name)).all()));

async function doEverything(tenant) {
  const answers = [];
  for (const query of READS) answers.push(await tenant.query(query));
  for (const field of WRITES) answers.push(await tenant.query(`mutation { ${field} }`));
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'text/csv' };
  const imported = await fetch(`${tenant.base}/import/racks`, {
    method: 'POST',
    headers,
    body: 'id,name\n50,a\n2,b',
  });
  const exported = await fetch(`${tenant.base}/export/racks?format=json`, { headers });
  answers.push(
    imported.status,
    (await exported.json()).map(({ id, name }) => [id, name]),
  );
  answers.push((await rest(tenant).get('books?_fields=code&_sort=-code')).body.data);
  await tenant.apply(modelWith({ title: { type: 'string', unique: true }, pages: { type: 'float', index: true } }));
  await tenant.apply({ entities: { Rack: modelWith().entities.Rack } });
  await tenant.purge();
  answers.push(await tenant.values('Rack'));
  await tenant.delete();
  return answers;
}

test('no request, change or delete of one tenant shows in another, or scans the pool', async () => {
  const alone = await startServer({ storage: 'dedicated' });
  onTestFinished(alone.close);
  const [before, busy, after] = [await library(), await library(), await library()];
  const twin = manage(alone, (await alone.tenant(modelWith())).id);
  for (const entity of ['Rack', 'Book']) await twin.create(await busy.values(entity), entity);
  const { pool } = await entryOf(server, busy);
  const untouched = await Promise.all([before, after].map(documentsOf));
  const cursor = await changeCursor(before);
  const live = await watch(before, 'Book', { after: cursor });

  const [expected, { result, entries }] = await Promise.all([
    doEverything(twin),
    measure(server.db(busy), () => doEverything(busy)),
  ]);
  expect(result).toEqual(expected);
  expect(await Promise.all([before, after].map(documentsOf))).toEqual(untouched);
  const plans = entries.flatMap(({ planSummary }) => planSummary?.split(/,? (?=[A-Z_]{6,})/) ?? []);
  expect(plans.length).toBeGreaterThan(100);
  expect(plans.filter((plan) => !/^(EOF|IDHACK|\w+SCAN \{ (_t|_id): 1)/.test(plan))).toEqual([]);
  expect(await server.db(busy).collection('records').countDocuments({ _t: pool.number })).toBe(0);

  await before.query('mutation { updateBook(id: 7, input: { pages: 100 }) { id } }');
  for (const events of [live, await watch(before, 'Book', { after: cursor })])
    expect(await events.next()).toMatchObject({ kind: 'UPDATED', id: '7' });
});

test("one tenant's open transaction holds no record, unique value, lock or fence of another", async () => {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ dbPrefix: server.dbPrefix, mongodbUri: link.uri, limits: { DB_TIME: 0 } });
  onTestFinished(() => replica.stop().finally(link.close));
  const [stuck, free] = [await library(), await library()];
  const mutation = `mutation @atomic { ${WRITES.join(' ')} }`;
  const committing = link.stallAt(/commitTransaction/);
  const answer = replica.client(stuck.id).query(mutation);
  const release = await committing;
  const expected = await free.query(mutation);
  await free.apply(modelWith({ pages: { type: 'int', index: true } }));
  release();
  expect(await answer).toEqual(expected);
});

test('a tenant adds no collection and no index, whatever its model', async () => {
  const own = await startServer({ storage: 'pooled', limits: { COLLECTIONS: 1 } });
  onTestFinished(own.close);
  const files = async () => {
    const { databases } = await own.mongo.db().admin().listDatabases({ nameOnly: true });
    const { collections, indexes } = await own.mongo.db(own.dbPrefix).stats();
    return [databases.filter(({ name }) => name.startsWith(own.dbPrefix)).length, collections, indexes];
  };
  await own.tenant(modelWith());
  const first = await files();
  await own.tenant(
    modelWith({ isbn: { type: 'string', unique: true }, tags: { type: 'int', list: true, index: true } }),
  );
  expect(await files()).toEqual(first);
  const dedicated = 'mutation ($model: JSON!) { applyModel(tenant: "big", model: $model, storage: DEDICATED) { id } }';
  expect((await own.admin.refusal(dedicated, { model: modelWith() })).message).toMatch(/COLLECTIONS.*pooled/);
});

// The whole size takes half a minute, so it is left to the run of all tests on the pool.
const LARGE = IS_POOLED ? 200_000 : 10_000;

describe(`beside a tenant of ${LARGE} records`, () => {
  test("a small tenant's reads examine no more than they did alone", { timeout: 240_000 }, async () => {
    const small = await library();
    const workOfEach = async () => {
      const work = [];
      for (const query of READS) {
        const { result, keys, documents } = await measure(server.db(small), () => small.query(query));
        work.push({ query, result, keys, documents });
      }
      return work;
    };
    // A scan looks at the key after its last, if there is one.
    await library();
    const alone = await workOfEach();
    const large = await server.tenant(modelWith());
    await fill(server, large, 'Rack', 4, (n) => ({ name: `s${n}` }));
    const book = (n) => ({
      rack: n % 4,
      also: [n % 3],
      code: n,
      title: `Title t${n}`,
      _words_title: ['title', `t${n}`],
      pages: n % 7,
    });
    await fill(server, large, 'Book', LARGE, book);
    // Tenants share MongoDB's cache of plans.
    for (const query of READS.filter((each) => !each.includes('rack: { name: DESC'))) await large.query(query);
    for (const [at, { query, result, keys, documents }] of (await workOfEach()).entries()) {
      expect(result).toEqual(alone[at].result);
      expect(keys, query).toBeLessThanOrEqual(alone[at].keys);
      expect(documents, query).toBeLessThanOrEqual(alone[at].documents);
    }
  });
});
