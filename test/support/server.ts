import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { MongoClient } from 'mongodb';
import { afterAll, expect, inject } from 'vitest';
import { createTenantQL } from '../../src/index.ts';

export const ADMIN_KEY = 'the-admin-key-of-the-tests';

/** Where new tenants are kept, unless a test chooses. `npm run test:pooled` sets it. */
export const IS_POOLED = process.env.TENANTQL_STORAGE === 'pooled';

export const newPrefix = () => `test${randomUUID().slice(0, 8)}`;

/** A GraphQL client of one URL. `key` may be null, for no credential. */
export function connect(url, key = ADMIN_KEY, more = {}) {
  const headers = { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }), ...more };
  /** The whole answer, with its HTTP status. */
  const send = async (query, variables = undefined) => {
    const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query, variables }) });
    return { status: response.status, ...(await response.json()) };
  };
  return {
    url,
    send,
    as: (other, headers = {}) => connect(url, other, headers),
    /** The data of an operation that must succeed. */
    async query(query, variables = undefined) {
      const { data, errors } = await send(query, variables);
      if (errors) throw new Error(JSON.stringify(errors));
      return data;
    },
    /** The first error of an operation that must fail: `{ code, message, issues }`. */
    async refusal(query, variables = undefined) {
      const { data, errors } = await send(query, variables);
      if (!errors) throw new Error(`Expected a refusal, got ${JSON.stringify(data)}`);
      return { message: errors[0].message, issues: [], ...errors[0].extensions };
    },
  };
}

/** The admin API and the tenants of a server at `url`, whether it runs in this process or in another. */
export function reach(url) {
  const admin = connect(`${url}/admin/graphql`);
  const APPLY = 'mutation ($id: ID!, $model: JSON!) { applyModel(tenant: $id, model: $model) { version } }';
  const client = (id) => ({
    ...connect(`${url}/t/${id}/graphql`),
    id,
    base: `${url}/t/${id}`,
    /** Gives the new version. */
    apply: async (model) => (await admin.query(APPLY, { id, model })).applyModel.version,
    refusalToApply: (model) => admin.refusal(APPLY, { id, model }),
    async createKey(role = undefined) {
      const query = 'mutation ($id: ID!, $role: String) { createApiKey(tenant: $id, role: $role) { id key } }';
      return (await admin.query(query, { id, role })).createApiKey;
    },
  });
  return {
    url,
    admin,
    client,
    /** Creates a tenant from a model, as YAML text or a value, and gives its client. */
    async tenant(model, id = `t${randomUUID().slice(0, 8)}`) {
      await client(id).apply(model);
      return client(id);
    },
  };
}

/**
 * Mounts the product on a loopback port, with databases of its own. Two with one `dbPrefix` are replicas.
 * `directUri` names another MongoDB than that of the tests.
 * `close` drops the databases, and fails if the server masked an error that `takeErrors` did not claim.
 */
export async function startServer(options = {}) {
  const { dbPrefix = newPrefix(), storage = IS_POOLED ? 'pooled' : 'dedicated' } = options;
  const { directUri: mongodbUri = inject('mongoUri'), ...given } = options;
  const logs = [];
  const at = (level) => (fields, message) => logs.push({ level, message, ...fields });
  const logger = { info: at('info'), warn: at('warn'), error: at('error') };
  const handler = await createTenantQL({ mongodbUri, adminKey: ADMIN_KEY, logger, ...given, dbPrefix });
  const http = createServer(handler).on('upgrade', handler.upgrade);
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const mongo = new MongoClient(mongodbUri, { useBigInt64: true });
  const takeErrors = () => {
    const errors = logs.filter(({ level }) => level === 'error');
    for (const error of errors) logs.splice(logs.indexOf(error), 1);
    return errors;
  };
  const stop = async () => {
    http.close();
    http.closeAllConnections();
    await handler.close();
  };
  return {
    ...reach(`http://127.0.0.1:${http.address().port}`),
    dbPrefix,
    handler,
    http,
    logs,
    takeErrors,
    mongo,
    /** The database in which this server puts a new tenant's records. */
    db: (tenant) => mongo.db(storage === 'pooled' ? dbPrefix : `${dbPrefix}_${tenant.id ?? tenant}`),
    /** Stops, and keeps the data for a restart. */
    async stop() {
      await stop();
      await mongo.close();
    },
    async close() {
      await stop();
      await dropDatabases(mongo, dbPrefix);
      await mongo.close();
      expect(takeErrors().filter((entry) => entry.err)).toEqual([]);
    },
  };
}

/** A server for a whole test file. Await it at the top. */
export async function useServer(options = {}) {
  const server = await startServer(options);
  afterAll(() => server.close());
  return server;
}

export async function dropDatabases(mongo, prefix) {
  const { databases } = await mongo.db().admin().listDatabases({ nameOnly: true });
  for (const { name } of databases)
    if (name === prefix || name.startsWith(`${prefix}_`)) await mongo.db(name).dropDatabase();
}

const CATALOG = ['tenants', 'versions', 'keys', 'externalIds', 'meta', 'scratch'];

/** What MongoDB did for records in one database while `action` ran: its commands, and the keys and documents they read. */
export async function measure(db, action) {
  await db.collection('system.profile').drop();
  await db.createCollection('system.profile', { capped: true, size: 16_000_000 });
  await db.command({ profile: 2 });
  let result: unknown;
  try {
    result = await action();
  } finally {
    await db.command({ profile: 0 });
  }
  const ns = { $nin: CATALOG.map((name) => `${db.databaseName}.${name}`) };
  const entries = await db.collection('system.profile').find({ appName: 'tenantql', ns }).toArray();
  const sum = (key) => entries.reduce((total, entry) => total + Number(entry[key] ?? 0), 0);
  return { result, commands: entries.length, keys: sum('keysExamined'), documents: sum('docsExamined'), entries };
}
