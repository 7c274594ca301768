// Tenants of one pool, with the same model, ids and values.
import { expect, inject, onTestFinished, test } from 'vitest';
import { measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { collectionOf, entryOf } from '../support/stored.ts';
import { changeCursor, watch } from '../support/subscriptions.ts';
import { doEverything, library, modelWith, WRITES } from './library.ts';

const server = await useServer({ storage: 'pooled' });

const documentsOf = async (tenant) =>
  Promise.all(['rack', 'book'].map(async (name) => (await collectionOf(server, tenant, name)).all()));

test('no request, change or delete of one tenant shows in another, or scans the pool', async () => {
  const alone = await startServer({ storage: 'dedicated' });
  onTestFinished(alone.close);
  const [before, busy, after] = [await library(server), await library(server), await library(server)];
  const twin = await library(alone);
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
  const [stuck, free] = [await library(server), await library(server)];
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
