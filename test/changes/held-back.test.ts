import { describe, expect, test } from 'vitest';
import { manage } from '../support/changes.ts';
import { folder } from '../support/command.ts';
import { ADMIN_KEY, dropDatabases, newPrefix, startServer, useServer } from '../support/server.ts';

const server = await useServer();

const base = (fields, roles = '') => ({
  'base/core.yaml': `{ entities: { Note: { fields: { ${fields} } } }, roles: { ${roles} } }`,
});
const extending = (fields) => `{ extends: core, entities: { Note: { fields: { ${fields} } } } }`;
const READS = 'rep: { Note: { read: true } }';
const DELETES = 'rep: { Note: { read: true, delete: true } }';

/** One installation. Each `boot` starts a replica of it as `serve` does, with these model files. */
function installation({ onTestFinished }) {
  const [dbPrefix, replicas] = [newPrefix(), []];
  onTestFinished(async () => {
    await Promise.all(replicas.map((replica) => replica.stop()));
    await dropDatabases(server.mongo, dbPrefix);
    expect(replicas.flatMap(({ logs }) => logs.filter(({ err }) => err))).toEqual([]);
  });
  return async function boot(files) {
    const replica = await startServer({ dbPrefix, schema: folder(files, onTestFinished) });
    replicas.push(replica);
    const request = (path, init = {}) =>
      fetch(replica.url + path, { ...init, headers: { authorization: `Bearer ${ADMIN_KEY}` } });
    return {
      ...replica,
      request,
      reasons: async (id = 'acme') =>
        (await replica.admin.query(`{ tenant(id: "${id}") { heldBack } }`)).tenant.heldBack,
      async listed(heldBack) {
        const { tenants } = await replica.admin.query(`{ tenants(heldBack: ${heldBack}) { nodes { id } } }`);
        return tenants.nodes.map(({ id }) => id);
      },
      metric: async () =>
        Number(/^tenantql_tenants_held_back (\d+)/m.exec(await (await request('/metrics')).text())[1]),
      async mayDelete(id = 'acme') {
        const rep = replica.client(id).as(ADMIN_KEY, { 'x-role': 'rep' });
        return (await rep.query('{ __type(name: "Mutation") { name } }')).__type !== null;
      },
    };
  };
}

describe.concurrent('a tenant that stays on an old base', () => {
  test('shows why, on every replica, until it reaches the base', async (context) => {
    const boot = installation(context);
    const files = { 'filed.yaml': extending('b: string') };
    const old = await boot({ ...files, ...base('a: int') });
    await Promise.all([old.tenant(extending('b: string'), 'acme'), old.tenant(extending(''), 'fine')]);
    await (await old.tenant(extending(''), 'full')).query('mutation { createNote(input: { id: 7, a: -1 }) { id } }');
    const release = { ...files, ...base('a: { type: int, min: 0 }, b: int') };
    const next = await boot(release);
    await context.expect.poll(() => next.listed(true)).toEqual(['acme', 'filed', 'full']);
    const again = await boot({ ...files, ...base('a: int') });
    for (const replica of [old, next, again]) {
      expect([await replica.listed(false), await replica.metric()]).toEqual([['fine'], 3]);
      expect(await Promise.all(['acme', 'full', 'fine'].map(replica.reasons))).toEqual([
        [expect.stringContaining('"b" is also taken')],
        [expect.stringMatching(/^Note.a \(min\).*"7"/)],
        null,
      ]);
    }

    await next.client('acme').apply(extending('c: string'));
    expect(await next.listed(true)).toContain('acme');
    await next.client('acme').apply(extending('c: string'));
    expect(await next.reasons()).toBeNull();
    await next.client('full').query('mutation { deleteNote(id: 7) { id } }');
    await manage(next, 'filed').delete();
    const last = await boot(release);
    await context.expect.poll(() => last.listed(true)).toEqual([]);
    const entries = server.mongo.db(old.dbPrefix).collection('tenants');
    expect([await last.metric(), await entries.countDocuments({ heldBack: { $exists: true } })]).toEqual([0, 0]);
  });

  test('loses what the base takes away, and no rollback brings that back for good', async (context) => {
    const boot = installation(context);
    await (await boot(base('a: int, b: int', DELETES))).tenant(extending('x: int'), 'acme');
    const next = await boot(base('a: int', READS));
    await context.expect.poll(next.mayDelete).toBe(false);
    expect(await next.reasons()).toEqual([expect.stringContaining('would remove Note.b')]);
    await context.expect.poll(manage(next, 'acme').status).toEqual({ version: 2, migration: null });
    await next.admin.query('mutation { rollbackModel(tenant: "acme", toVersion: 1) { id } }');
    await context.expect
      .poll(manage(next, 'acme').status, { timeout: 20_000 })
      .toEqual({ version: 4, migration: null });
    expect([await next.mayDelete(), await next.listed(true)]).toEqual([false, ['acme']]);
  });

  test('is not what an old replica makes of one that is ahead of it', async (context) => {
    const boot = installation(context);
    await (await boot(base('a: int', READS))).tenant(extending('b: string'), 'acme');
    const next = await boot(base('a: int, b: int', DELETES));
    await next.tenant(extending(''), 'wider');
    const newest = await boot(base('a: int', `${DELETES}, guest: {}`));
    await newest.tenant(extending(''), 'ahead');
    await context.expect.poll(() => newest.listed(true)).toEqual(['wider']);
    const old = await boot(base('a: int', READS));
    const ids = ['acme', 'ahead', 'wider'];
    const warned = () => new Set(old.logs.filter(({ level }) => level === 'warn').map(({ tenant }) => tenant));
    await context.expect.poll(warned).toEqual(new Set(ids));
    expect([await Promise.all(ids.map(old.mayDelete)), await old.listed(true)]).toEqual([
      [true, true, true],
      ['wider'],
    ]);
  });

  test('can be backed up and restored', async (context) => {
    const boot = installation(context);
    await (await boot(base('a: int'))).tenant(extending('b: string'), 'acme');
    const next = await boot(base('a: int, b: int'));
    await context.expect.poll(() => next.listed(true)).toEqual(['acme']);
    const body = await (await next.request('/admin/tenants/acme/backup')).arrayBuffer();
    await (await next.request('/admin/tenants/copy/backup', { method: 'PUT', body })).text();
    await context.expect.poll(() => next.listed(true), { timeout: 20_000 }).toEqual(['acme', 'copy']);
  });
});
