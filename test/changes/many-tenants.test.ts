import { setTimeout as sleep } from 'node:timers/promises';
import { Binary } from 'mongodb';
import { afterAll, expect, inject, onTestFinished, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { Cluster } from '../../src/store/cluster.ts';
import { ApiKeys } from '../../src/tenants/api-keys.ts';
import { LEASE_MS } from '../../src/tenants/lease.ts';
import { Residents } from '../../src/tenants/residents.ts';
import { Tenants } from '../../src/tenants/tenants.ts';
import { manage, notes } from '../support/changes.ts';
import { folder, startCommand } from '../support/command.ts';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

// The tests follow one another. Three batches of tenants go through two changes of their base.
const IDS = Array.from({ length: 110 }, (_, n) => `t${100 + n}`);
// A stored source has a key of this name too.
const AWKWARD = { bases: { fields: { name: 'string' } } };
const [FIRST, SECOND, THIRD] = [{ a: 'int' }, { a: 'int', b: 'int' }, { a: 'int', b: 'int', c: 'int' }].map((fields) =>
  folder({ 'base/core.json': JSON.stringify(notes(fields, AWKWARD)) }, afterAll),
);
const extending = (fields) => ({ extends: 'core', ...notes(fields) });

const server = await useServer({ schema: FIRST, storage: 'pooled' });
const catalog = server.mongo.db(server.dbPrefix);
await Promise.all(IDS.map((id) => server.tenant(extending({ [id]: 'int' }), id)));

async function startReplica(schema) {
  const replica = await startServer({ dbPrefix: server.dbPrefix, storage: 'pooled', schema });
  onTestFinished(() => replica.stop());
  return replica;
}

/** How many of the tenants are at each version. It holds each one's history to that, at one moment. */
async function census() {
  const $lookup = { from: 'versions', localField: '_id', foreignField: 'tenant', as: 'history' };
  const stages = [{ $match: { _id: { $in: IDS } } }, { $lookup }];
  const counts = {};
  for (const { current, history } of await catalog
    .collection('tenants')
    .aggregate(stages, { readConcern: 'snapshot' })
    .toArray()) {
    expect([history.length, history.find(({ version }) => version === current.version)]).toMatchObject([
      current.version,
      current,
    ]);
    counts[current.version] = (counts[current.version] ?? 0) + 1;
  }
  return counts;
}

/** Shows `see` each command that goes through a link. It holds the first for which that gives true, and all after it. */
async function watchedLink(see) {
  const link = await openSlowLink(inject('mongoUri'));
  const held = link.stallAt({ test: see }, { freeze: true });
  return { ...link, held };
}

test('start-up reads no tenant that is up to date', async () => {
  await catalog.command({ profile: 2 });
  await startReplica(FIRST);
  await catalog.command({ profile: 0 });
  const reads = await catalog
    .collection('system.profile')
    .find({ ns: `${server.dbPrefix}.tenants`, op: 'query' })
    .toArray();
  expect(reads.some(({ command }) => command.filter['current.bases'] === 'core')).toBe(true);
  for (const { keysExamined, docsExamined } of reads) expect(keysExamined + docsExamined).toBeLessThan(5);
});

test('the leases of tenants and keys that are asked for together are renewed with one read', async () => {
  const keys = await Promise.all(IDS.map(async (id) => server.client(id).createKey()));
  const reads = [];
  const link = await watchedLink((command) => void reads.push(/find\0.{4}(tenants|keys)\0.*\$in/s.exec(command)?.[1]));
  onTestFinished(link.close);
  const cluster = await Cluster.connect(link.uri, server.dbPrefix, resolveLimits());
  onTestFinished(() => cluster.close());
  const [tenants, apiKeys] = [new Tenants(cluster, resolveLimits()), new ApiKeys(cluster.catalog)];
  const ask = () =>
    Promise.all([
      Promise.all(IDS.map((id) => tenants.get(id))),
      Promise.all(keys.map(({ key }) => apiKeys.verify(key))),
    ]);
  await ask();
  await server.admin.query(`mutation { revokeApiKey(id: "${keys[0].id}") }`);
  await sleep(LEASE_MS + 5);
  reads.length = 0;
  const [states, entries] = await ask();
  expect(reads.filter(Boolean).sort()).toEqual(['keys', 'tenants']);
  expect([states.map(({ id }) => id), entries.map((key) => key?.tenant)]).toEqual([IDS, IDS.with(0, undefined)]);
});

test('a replica closes the tenants used longest ago, and counts a model once and a tenant by its latest', () => {
  const MB = 1_000_000;
  const residents = new Residents(3.5 * MB);
  const open = (id, owner = {}) => residents.set(id, id, { bytes: 0, shared: { owner, bytes: MB } });
  const common = {};
  for (const id of ['a', 'b', 'c', 'd']) open(id, common);
  for (let version = 0; version < 100; version++) open('restless');
  open('e');
  const held = () => ['restless', 'a', 'b', 'c', 'd', 'e', 'f'].filter((id) => residents.get(id));
  expect(held()).toEqual(['restless', 'a', 'b', 'c', 'd', 'e']);
  open('f');
  expect(held()).toEqual(['a', 'b', 'c', 'd', 'e', 'f']);
});

test('two replicas that start together give each tenant a new base once, and leave out one with a clash', async () => {
  await server.tenant(extending({ B: 'string' }), 't150-clash');
  await server.tenant(extending({}), 't150-dedicated');
  await server.admin.query('mutation { moveTenant(tenant: "t150-dedicated", to: DEDICATED) { id } }');
  await manage(server, 't150').create([{ a: 1, t150: 2 }]);
  const replicas = await Promise.all([startReplica(SECOND), startReplica(SECOND)]);
  await expect.poll(census).toEqual({ 2: IDS.length });
  for (const replica of replicas) {
    await expect
      .poll(() => replica.logs.filter(({ level }) => level !== 'info'))
      .toMatchObject([{ tenant: 't150-clash' }]);
    await expect.poll(manage(replica, 't150').values).toEqual([{ a: 1, b: null, t150: 2 }]);
  }
  await expect.poll(manage(server, 't150-dedicated').status).toEqual({ version: 2, migration: null });
  expect((await manage(server, 't150-clash').status()).version).toBe(1);
});

test('a list of held-back tenants reads no other, and a sweep reads none of them', async () => {
  const cluster = await Cluster.connect(inject('mongoUri'), server.dbPrefix, resolveLimits());
  onTestFinished(() => cluster.close());
  const tenants = catalog.collection<{ _id: string; current: { basesHash: string } }>('tenants');
  const held = { _id: 't150-clash', 'current.isNarrowed': true };
  await expect.poll(() => tenants.countDocuments(held)).toBe(1);
  const { basesHash } = (await tenants.findOne(held)).current;
  await catalog.collection('system.profile').drop();
  await catalog.command({ profile: 2 });
  const found = await Promise.all([
    cluster.catalog.tenantIds({ heldBack: true, limit: 50 }),
    cluster.catalog.heldBack.toNarrow([basesHash]),
    cluster.catalog.tenantsBehind('core', ['new'], ['old']),
  ]);
  await catalog.command({ profile: 0 });
  expect(found).toEqual([['t150-clash'], [], []]);
  const ofBases = { ns: `${server.dbPrefix}.tenants`, planSummary: /basesHash/ };
  const reads = await catalog.collection('system.profile').find(ofBases).toArray();
  expect(reads.map(({ docsExamined }) => docsExamined).sort()).toEqual([0, 0, 1]);
  for (const { keysExamined } of reads) expect(keysExamined).toBeLessThan(5);
});

test('a replica that is killed halfway leaves each tenant whole and served, and the next one finishes', async () => {
  const sessions = new Set<string>();
  let commits = 0;
  const link = await watchedLink((command) => {
    const session = /autocommit/.test(command) && /lsid\0.{5}id\0.{5}(.{16})/s.exec(command)?.[1];
    if (session) sessions.add(session);
    return /commitTransaction/.test(command) && ++commits === 2;
  });
  const env = { MONGODB_URI: link.uri, TENANTQL_DB_PREFIX: server.dbPrefix, TENANTQL_ADMIN_KEY: ADMIN_KEY };
  const doomed = startCommand(['serve', '--host', '127.0.0.1', '--port', '0', '--schema', THIRD], { env });
  await link.held;
  await doomed.stop('SIGKILL');
  link.close();
  await expect.poll(async () => Object.keys(await census())).toEqual(['2', '3']);
  await Promise.all(IDS.map((id) => manage(server, id).create([{ id: 'late', [id]: 5 }])));

  const starting = startReplica(THIRD);
  // MongoDB would end the transaction that was left open by itself, after a minute.
  const killSessions = [...sessions].map((id) => ({ id: new Binary(Buffer.from(id, 'latin1'), Binary.SUBTYPE_UUID) }));
  await server.mongo.db().admin().command({ killSessions });
  const replica = await starting;
  await expect.poll(census).toEqual({ 3: IDS.length });
  await expect.poll(manage(replica, 't209').values).toEqual([{ a: null, b: null, c: null, t209: 5 }]);
});

test('a tenant that an old replica creates late is moved on, and one that a newer replica creates is left', async () => {
  const dbPrefix = `${server.dbPrefix}_rolling`;
  const start = async (schema) => {
    const replica = await startServer({ dbPrefix, storage: 'pooled', schema });
    onTestFinished(() => replica.stop());
    return replica;
  };
  const [old, newer] = [await start(FIRST), await start(THIRD)];
  await old.tenant(extending({}), 'early');
  const current = await start(SECOND);
  await newer.tenant(extending({}), 'ahead');
  await old.tenant(extending({}), 'late');
  await expect.poll(manage(current, 'late').status).toEqual({ version: 2, migration: null });
  expect(await current.client('late').query('{ notes { nodes { b } } }')).toEqual({ notes: { nodes: [] } });
  expect(current.logs.filter(({ tenant }) => tenant === 'ahead')).toEqual([]);
});
