import { expect, onTestFinished, test } from 'vitest';
import { doEverything, library, READS } from '../pool/library.ts';
import { range } from '../support/fill.ts';
import { startServer } from '../support/server.ts';
import { findMongos, startShardedCluster } from '../support/sharded-cluster.ts';
import { entryOf } from '../support/stored.ts';
import { watch } from '../support/subscriptions.ts';

test('a pool on two shards answers as a database of its own does', { timeout: 240_000 }, async (context) => {
  const mongos = (await findMongos()) ?? context.skip('This MongoDB has no mongos.');
  const cluster = await startShardedCluster(mongos);
  onTestFinished(cluster.stop);
  const [server, plain] = [
    await startServer({ directUri: cluster.uri, storage: 'pooled' }),
    await startServer({ storage: 'dedicated' }),
  ];
  onTestFinished(() => Promise.all([server.stop(), plain.close()]));
  const { mongo, dbPrefix } = server;
  const admin = mongo.db('admin');
  if ((await admin.command({ buildInfo: 1 })).versionArray[0] < 8) context.skip('A sharded pool needs MongoDB 8.0.');

  const tenants = [];
  for (const _ of range(3)) tenants.push(await library(server));
  const [near, far, moving] = tenants;
  // As docs/operations.md has it. The balancer would move tenants only once there is far more data.
  const _t = (await entryOf(server, far)).pool.number;
  const { primary } = await mongo.db('config').collection('databases').findOne({ _id: dbPrefix });
  for (const name of ['records', 'locks']) {
    const namespace = `${dbPrefix}.${name}`;
    await mongo.db(dbPrefix).collection(name).createIndex({ _t: 'hashed' });
    await admin.command({ shardCollection: namespace, key: { _t: 'hashed' } });
    const [{ hash }] = await mongo
      .db(dbPrefix)
      .aggregate([{ $documents: [{ hash: { $toHashedIndexKey: _t } }] }])
      .toArray();
    const to = primary === 'one' ? 'two' : 'one';
    await admin.command({ moveRange: namespace, min: { _t: hash }, max: { _t: hash + 1n }, toShard: to });
  }
  const shardsOf = async (tenant) => {
    const { pool } = await entryOf(server, tenant);
    const { queryPlanner } = await mongo
      .db(dbPrefix)
      .collection('records')
      .find({ _t: pool.number })
      .explain('queryPlanner');
    return queryPlanner.winningPlan.shards.map(({ shardName }) => shardName);
  };
  expect([...(await shardsOf(near)), ...(await shardsOf(far))].sort()).toEqual(['one', 'two']);

  const events = await watch(far, 'Book');
  await far.query('mutation { updateBook(id: 20, input: { pages: 6 }) { id } }');
  await far.query('mutation { updateBook(id: 20, input: { pages: 5 }) { id } }');
  expect(await events.next()).toEqual({ kind: 'UPDATED', id: '20' });
  events.close();
  const taken = await far.refusal('mutation { createRack(input: { name: "s1" }) { id } }');
  expect(taken).toMatchObject({ code: 'CONFLICT', issues: [{ path: ['name'] }] });

  const answersOf = (tenant) => Promise.all(READS.map((query) => tenant.query(query)));
  const before = await answersOf(moving);
  for (const to of ['DEDICATED', 'POOLED']) {
    await server.admin.query(`mutation { moveTenant(tenant: "${moving.id}", to: ${to}) { id } }`);
    expect(await answersOf(moving)).toEqual(before);
  }
  const [expected, ...answers] = await Promise.all([await library(plain), near, far].map(doEverything));
  expect(answers).toEqual([expected, expected]);
  expect(server.takeErrors()).toEqual([]);
});
