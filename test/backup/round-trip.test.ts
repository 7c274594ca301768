import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';
import { restore as loadDump } from '../formats/dump.ts';
import { backUp, entriesOf, restore } from '../support/backups.ts';
import { manage, notes, seeded } from '../support/changes.ts';
import { folder, runCommand } from '../support/command.ts';
import { ADMIN_KEY, newPrefix, startServer, useServer } from '../support/server.ts';
import { collectionOf } from '../support/stored.ts';

const BASE = 'entities: { Person: { fields: { email: { type: string, unique: true, ignoreCase: true } } } }';
const schema = folder({ 'base/people.yaml': BASE }, afterAll);
const servers = {
  dedicated: await useServer({ storage: 'dedicated', schema }),
  pooled: await useServer({ storage: 'pooled', schema }),
};
/** Another deployment, which has no base. */
const elsewhere = await useServer({ storage: 'dedicated' });

const STEP = { n: { type: 'int', default: 7 }, by: { type: 'ref', to: 'Person' } };
const KEPT = {
  title: { type: 'string', search: true, index: true },
  owner: { type: 'ref', to: 'Person' },
  next: { type: 'ref', to: 'Note' },
  device: { type: 'union', variants: { Scale: { fields: { model: 'string' } }, Probe: { fields: { site: 'int' } } } },
};
const FIRST = {
  extends: 'people',
  ...notes(
    {
      ...KEPT,
      code: { type: 'string', ignoreCase: true, search: true },
      rank: 'int',
      steps: { type: 'object', list: true, fields: { ...STEP, cost: 'decimal' } },
    },
    { Tag: { fields: { name: { type: 'string', unique: true } } } },
  ),
};
/** It hides a field, a member and an entity, retypes a field, and gives a hidden one's name to another. */
const SECOND = {
  extends: 'people',
  ...notes({
    ...KEPT,
    grade: { type: 'bigint', renamedFrom: 'rank' },
    steps: { type: 'object', list: true, fields: STEP },
  }),
};
const THIRD = structuredClone(SECOND);
THIRD.entities.Note.fields.code = 'boolean';

const PAGE = `query ($after: String) {
  notes(orderBy: [{ title: DESC }], first: 2, after: $after) {
    totalCount pageInfo { endCursor }
    nodes { id _version _createdAt _updatedAt _values owner { email } next { id } }
  }
  found: notes(search: "tea") { nodes { id } }
  people(where: { email: { eq: "ANN@example.com" } }) { nodes { id } }
}`;
const VERSIONS = 'query ($id: ID!) { tenant(id: $id) { version versions { version model appliedAt } } }';

async function withHistory(server) {
  const tenant = await seeded(server, FIRST);
  await tenant.query('mutation { createPerson(input: { id: "ann", email: "Ann@example.com" }) { id } }');
  await tenant.create([{ name: 'red' }], 'Tag');
  await tenant.create([
    { title: 'Green tea', code: 'AbC', rank: 3, ownerId: 'ann', steps: [{ n: null, cost: '1.50', byId: 'ann' }, {}] },
    { title: 'Coffee', device: { scale: {} } },
    { id: 'z', title: 'Black tea', steps: [] },
    { id: '007' },
  ]);
  await tenant.update(1, { nextId: 'z' });
  await tenant.apply(SECOND);
  await tenant.apply(THIRD);
  await tenant.update(2, { code: true });
  return tenant;
}

const documentsOf = async (server, id, name) =>
  (await (await collectionOf(server, id, name)).all()).map(({ _epoch, ...document }) => document);

describe.each(['dedicated', 'pooled'])('a %s tenant', (from) => {
  const server = servers[from];
  let source: Promise<ReturnType<typeof manage>>;

  test.concurrent.each(['dedicated', 'pooled'])('gives the same answers once it is restored as %s', async (storage) => {
    source ??= withHistory(server);
    const original = await source;
    const file = await backUp(server, original.id);
    const id = `${from}-to-${storage}`;
    const report = await restore(elsewhere, id, file, storage === 'pooled' ? '?storage=pooled' : '');
    expect(report).toEqual({ tenant: id, storage, version: 3, versions: 3, records: 6, keys: 0, keysInUse: 0 });

    const copy = manage(elsewhere, id);
    const first = await original.query(PAGE);
    const after = first.notes.pageInfo.endCursor;
    expect(first.found.nodes).toHaveLength(2);
    expect(await copy.query(PAGE)).toEqual(first);
    expect(await copy.query(PAGE, { after })).toEqual(await original.query(PAGE, { after }));
    expect(await elsewhere.admin.query(VERSIONS, { id })).toEqual(await server.admin.query(VERSIONS, original));
    for (const name of ['person', 'note', 'tag'])
      expect(await documentsOf(elsewhere, id, name)).toEqual(await documentsOf(server, original.id, name));
    expect(entriesOf(await backUp(elsewhere, id))).toEqual(entriesOf(file));

    for (const write of ['createPerson(input: { email: "ANN@EXAMPLE.COM" }) { id }', 'deletePerson(id: "ann") { id }'])
      expect((await copy.refusal(`mutation { ${write} }`)).code).toBe('CONFLICT');
    expect(await copy.rollback(1)).toBe(4);
    const hidden =
      '{ notes(where: { code: { eq: "abc" } }) { nodes { rank steps { n cost } } } tags { nodes { name } } }';
    const steps = [
      { n: null, cost: '1.50' },
      { n: 7, cost: null },
    ];
    expect(await copy.query(hidden)).toEqual({
      notes: { nodes: [{ rank: 3, steps }] },
      tags: { nodes: [{ name: 'red' }] },
    });
  });
});

test.concurrent('every value of every type comes back, whether its field is shown or removed', async () => {
  const server = servers.dedicated;
  const examples = FIELD_TYPES.filter(({ name }) => name !== 'ref').flatMap(({ name, examples }) =>
    examples.map(({ options, values }) => ({ definition: { type: name, ...options }, values })),
  );
  const fields = Object.fromEntries(examples.map(({ definition }, at) => [`f${at}`, definition]));
  const tenant = await seeded(server, notes({ ...fields, constructor: 'float', large: 'json' }));
  const rows = Array.from({ length: Math.max(...examples.map(({ values }) => values.length)) }, (_, row) => ({
    ...Object.fromEntries(examples.map(({ values }, at) => [`f${at}`, values[row]])),
    constructor: [1.2345678901234568e20, 5e-324, 2 ** 53][row],
    large: row ? undefined : Array.from({ length: 20_000 }, (_, n) => ({ n: n / 7, text: '\n\u2028é' })),
  }));
  for (const row of rows) {
    const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
    const response = await fetch(`${tenant.base}/rest/notes`, { method: 'POST', headers, body: JSON.stringify(row) });
    expect(response.status, await response.text()).toBe(201);
  }
  const documents = await documentsOf(server, tenant.id, 'note');
  await restore(elsewhere, 'shown', await backUp(server, tenant.id));
  await tenant.apply(notes({}));
  await restore(elsewhere, 'removed', await backUp(server, tenant.id), '?storage=pooled');
  for (const id of ['shown', 'removed']) expect(await documentsOf(elsewhere, id, 'note')).toEqual(documents);

  await tenant.purge();
  const [current, , record] = entriesOf(await backUp(server, tenant.id));
  expect([current.layout.tables[0].members, record.values]).toEqual([[], {}]);
});

test.concurrent.each(['dedicated', 'pooled'])('a deleted %s tenant comes back, with keys on request', async (kind) => {
  const server = servers[kind];
  const roles = { reader: { Note: { read: true } } };
  const tenant = await seeded(server, { ...notes({ text: 'string' }), roles }, [{ text: 'kept' }]);
  const [owner, reader] = [await tenant.createKey(), await tenant.createKey('reader')];
  const file = await backUp(server, tenant.id);
  expect(file).not.toContain(owner.key);
  expect(await restore(server, 'sandbox', file, '?with-keys')).toMatchObject({ storage: kind, keys: 0, keysInUse: 2 });
  expect(await restore(elsewhere, `keyless-${kind}`, file)).toMatchObject({ keys: 0, keysInUse: 0 });
  const READ = '{ notes { nodes { text } } }';
  expect((await elsewhere.client(`keyless-${kind}`).as(owner.key).refusal(READ)).code).toBe('UNAUTHENTICATED');

  await tenant.delete();
  expect(await restore(server, tenant.id, file, '?withKeys=true')).toMatchObject({ keys: 2, keysInUse: 0 });
  const WRITE = 'mutation { createNote(input: {}) { id } }';
  expect(await tenant.as(reader.key).query(READ)).toEqual({ notes: { nodes: [{ text: 'kept' }] } });
  expect((await tenant.as(reader.key).send(WRITE)).errors).toBeDefined();
  await tenant.as(owner.key).query(WRITE);
  expect((await server.client('sandbox').as(owner.key).refusal(READ)).code).toBe('FORBIDDEN');
});

test.concurrent('a tenant that storage format 1 wrote is backed up and restored', async ({ onTestFinished }) => {
  const { kept, databases } = JSON.parse(readFileSync(new URL('../formats/1.json', import.meta.url), 'utf8'));
  const dbPrefix = newPrefix();
  await loadDump(elsewhere.mongo, dbPrefix, databases);
  const old = await startServer({ dbPrefix });
  onTestFinished(() => old.close());
  await restore(elsewhere, 'shop', await backUp(old, 'shop'), '?storage=pooled&withKeys');
  const shop = elsewhere.client('shop').as(kept.ownerKey);
  const ALL = `{
    customers(orderBy: [{ email: DESC }], after: "${kept.pageCursor}") { nodes { id _values } }
    orders { nodes { id _version _createdAt _updatedAt _values } }
  }`;
  expect(await shop.query(ALL)).toEqual(await old.client('shop').query(ALL));
});

test('the commands back up and restore, and say why they cannot', async () => {
  const server = servers.dedicated;
  const tenant = await seeded(server, notes({ text: 'string' }), [{ text: 'é' }]);
  await tenant.createKey();
  const run = ({ url }, ...args) => runCommand([...args, '--url', url], { env: { TENANTQL_ADMIN_KEY: ADMIN_KEY } });
  const [taken, missing] = await Promise.all([run(server, 'backup', tenant.id), run(server, 'backup', 'nobody')]);
  expect(taken).toMatchObject({ code: 0, stderr: `Backed up ${tenant.id}. Records: 1.\n` });
  expect(missing).toMatchObject({ code: 1, stdout: '', stderr: 'There is no tenant "nobody".\n' });

  const path = join(folder({ 'a.jsonl': taken.stdout }), 'a.jsonl');
  const [made, refused] = await Promise.all([
    run(elsewhere, 'restore', 'copy', path, '--storage', 'pooled', '--with-keys'),
    run(server, 'restore', tenant.id, path),
  ]);
  expect(made).toMatchObject({ code: 0, stdout: 'copy is at version 1, pooled. Records: 1. Keys: 1.\n' });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('exists') });
  expect(await manage(elsewhere, 'copy').values()).toEqual([{ text: 'é' }]);
});

test('the file that docs/backups.md shows is restored, as it must be by every later release', async () => {
  const [, file] = /^```jsonl\n(.*?)^```/ms.exec(
    readFileSync(new URL('../../docs/backups.md', import.meta.url), 'utf8'),
  );
  await restore(elsewhere, 'shown-in-docs', file, '?withKeys');
  const tenant = manage(elsewhere, 'shown-in-docs');
  expect(await tenant.values()).toEqual([{ text: 'Call Ann' }]);
  await tenant.rollback(1);
  expect(await tenant.values()).toEqual([{ text: 'Call Ann', price: '1.50' }]);
});
