import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, inject, test, vi } from 'vitest';
import { manage, seeded } from '../support/changes.ts';
import { folder, runCommand, startListening } from '../support/command.ts';
import { ADMIN_KEY, dropDatabases, newPrefix, reach, startServer, useServer } from '../support/server.ts';

vi.setConfig({ maxConcurrency: 12 });

const server = await useServer();

const note = (fields, head = '') => `${head}\nentities: { Note: { fields: { ${fields} } } }`;
const extending = (fields) => note(fields, 'extends: core');

/** One installation. Each `boot` starts a replica of it as `serve` does, with these model files. */
function installation({ onTestFinished }) {
  const dbPrefix = newPrefix();
  const root = mkdtempSync(join(tmpdir(), 'tenantql-'));
  const replicas = [];
  onTestFinished(async () => {
    await Promise.all(replicas.map((replica) => replica.stop()));
    await dropDatabases(server.mongo, dbPrefix);
    rmSync(root, { recursive: true });
    expect(replicas.flatMap(({ logs }) => logs.filter(({ err }) => err))).toEqual([]);
  });
  return async function boot(files, options = {}) {
    const schema = mkdtempSync(join(root, 'schema-'));
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(schema, name)), { recursive: true });
      writeFileSync(join(schema, name), text);
    }
    const replica = await startServer({ dbPrefix, schema, ...options });
    replicas.push(replica);
    const complaints = replica.logs.filter(({ level, tenant }) => tenant && level !== 'info');
    /** The version that a tenant is at and the fields of its notes, as `2: a b`. */
    const served = async (id = 'acme') => {
      const { _model, __type } = await replica
        .client(id)
        .query('{ _model { version } __type(name: "NoteCreateInput") { inputFields { name } } }');
      return `${_model.version}: ${__type.inputFields
        .map(({ name }) => name)
        .filter((name) => name !== 'id')
        .join(' ')}`;
    };
    return {
      ...replica,
      served,
      acme: manage(replica, 'acme'),
      said: complaints.map(({ message }) => message).join('\n'),
    };
  };
}

describe.concurrent('under serve', () => {
  const [A, AB, ABC] = ['a: int', 'a: int, b: int', 'a: int, b: int, c: int'].map((fields) => ({
    'acme.yaml': note(fields),
  }));

  test('a changed file is applied at start-up, and an old replica does not take it back', async (context) => {
    const boot = installation(context);
    await boot(A);
    expect(await (await boot(A)).served()).toBe('1: a');
    const changed = await boot({ 'acme.yaml': note('a: { type: int, min: 0 }') });
    expect([await changed.served(), changed.said]).toEqual(['2: a', '']);
    const old = await boot(A);
    expect([await old.served(), old.said]).toEqual(['2: a', expect.stringContaining('return to an earlier version')]);
  });

  test('files that meet the open transaction of a dead replica are applied once it has ended', async (context) => {
    const boot = installation(context);
    const files = { 'acme.yaml': 'extends: core', 'base/core.yaml': note('a: int') };
    const first = await boot(files);
    const tenants = server.mongo.db(first.dbPrefix).collection<{ _id: string }>('tenants');
    const next = await server.mongo.withSession(async (session) => {
      session.startTransaction();
      for (const _id of ['acme', 'fresh'])
        await tenants.updateOne({ _id }, { $inc: { epoch: 1 } }, { session, upsert: true });
      const changed = { ...files, 'fresh.yaml': 'extends: core', 'base/core.yaml': note('a: int, b: int') };
      const replica = await boot(changed, { limits: { DB_TIME: 2 } });
      await vi.waitUntil(() => replica.logs.filter(({ level }) => level !== 'info').length === 2, 20_000);
      await session.abortTransaction();
      return replica;
    });
    const served = () => Promise.all(['acme', 'fresh'].map((id) => next.served(id)));
    await vi.waitFor(async () => expect(await served()).toEqual(['2: a b', '1: a b']), 20_000);
    expect(next.takeErrors()).toEqual([]);
  });

  test('a file that removes something waits for apply, after which files lead again', async (context) => {
    const boot = installation(context);
    await boot(ABC);
    const held = await boot(A);
    expect([await held.served(), held.said]).toEqual([
      '1: a b c',
      expect.stringContaining('would remove Note.b, Note.c'),
    ]);
    await held.acme.apply(A['acme.yaml']);
    expect(await (await boot(AB)).served()).toBe('3: a b');
  });

  test('no restart undoes a change made through the API', async (context) => {
    const boot = installation(context);
    await (await boot(A)).acme.apply(note('a: int, mine: int'));
    const same = await boot(A);
    expect([await same.served(), same.said]).toEqual(['2: a mine', '']);
    const changed = await boot({ 'acme.yaml': note('a: int, mine: int, b: int') });
    expect([await changed.served(), changed.said]).toEqual(['2: a mine', expect.stringContaining('through the API')]);
  });

  test('nor a rollback, of a file or of a base', async (context) => {
    const boot = installation(context);
    await boot({ 'base/core.yaml': note('a: int'), 'acme.yaml': extending('x: int') });
    const files = { 'base/core.yaml': note('a: int, b: int'), 'acme.yaml': extending('x: int, y: int') };
    await (await boot(files)).acme.rollback(1);
    const again = await boot(files);
    expect([await again.served(), again.said]).toEqual(['3: a x', '']);
  });

  test('nor the deletion of a tenant; and a tenant outlives its file', async (context) => {
    const boot = installation(context);
    await (await boot({ ...A, 'other.json': '{"entities": {"Note": {"fields": {"z": "int"}}}}' })).acme.delete();
    for (const files of [A, AB]) {
      const { acme, said, served } = await boot(files);
      expect([await acme.status(), said, await served('other')]).toEqual([
        null,
        expect.stringContaining('was deleted'),
        '1: z',
      ]);
    }
  });

  test('a bad file or a refused change leaves its tenant as it was, and touches no other', async (context) => {
    const boot = installation(context);
    const first = await boot({ ...A, 'broken.yaml': note('a: int'), 'fine.yaml': note('a: int') });
    await first.acme.create([{ a: 1 }]);
    const { served, said } = await boot({
      'acme.yaml': note('a: { type: int, min: 2 }'),
      'broken.yaml': 'entities: [',
      'fine.yaml': note('a: int, b: int'),
      'new.yaml': note('a: itn'),
      'Bad Name.yaml': note('a: int'),
    });
    expect(await Promise.all(['acme', 'broken', 'fine'].map(served))).toEqual(['1: a', '1: a', '2: a b']);
    for (const words of [
      /"acme" stays.*\n.*\nNote.a \(min\)/,
      /"broken" stays.*\n.*broken.yaml:1/,
      /"new" is not served.*\n.*new.yaml:2/,
      /Rename it/,
    ])
      expect(said).toMatch(words);
  });

  test('a base change reaches each tenant that extends it, except one with a clash', async (context) => {
    const boot = installation(context);
    const tenants = { 'acme.yaml': extending('x: int'), 'clash.yaml': extending('B: string') };
    const first = await boot({ ...tenants, 'base/core.yaml': note('a: int') });
    await first.tenant(extending('y: int'), 'by-api');
    const all = ({ served }) => Promise.all(['acme', 'by-api', 'clash'].map(served));

    const changed = await boot({ ...tenants, 'base/core.yaml': note('a: int, b: int') });
    expect(await all(changed)).toEqual(['2: a b x', '2: a b y', '1: a b']);
    expect(changed.said).toMatch(/"clash" stays.*\n.*clash.yaml:2.*core.yaml:2/);
    for (const [base, words] of [
      [note('a: int'), 'earlier version'],
      [note('c: int'), 'would remove Note.a'],
      ['entities: [', 'core.yaml:1'],
    ]) {
      const held = await boot({ ...tenants, 'base/core.yaml': base });
      expect([await all(held), held.said]).toEqual([await all(changed), expect.stringContaining(words)]);
    }
  });

  test("an edit keeps the tenant's base whatever the replica has, and its unchanged model asks for the replica's", async (context) => {
    const boot = installation(context);
    const old = await boot({ 'base/core.yaml': note('a: int') });
    await old.acme.apply(extending('x: int'));
    await boot({ 'base/core.yaml': note('a: int, b: int') });
    await old.acme.apply(extending('x: int, y: int'));
    expect(await old.served()).toBe('3: a b x y');

    const held = await boot({ 'base/core.yaml': note('b: int') });
    await held.acme.apply(extending('x: int'));
    expect(await held.served()).toBe('4: a b x');
    await held.acme.apply(extending('x: int'));
    expect(await held.served()).toBe('5: b x');
  });

  test('replicas that start together make each change once', async (context) => {
    const boot = installation(context);
    for (const [files, expected] of [
      [A, '1: a'],
      [{ 'acme.yaml': note('a: float, b: int') }, '2: a b'],
    ]) {
      for (const replica of await Promise.all([files, files, files].map(boot))) {
        await context.expect.poll(replica.served).toBe(expected);
        expect(replica.said).toBe('');
      }
    }
  });
});

test('dev applies a file when it is saved, removals too, and goes on serving after a bad save', async ({
  onTestFinished,
}) => {
  const dbPrefix = newPrefix();
  onTestFinished(() => dropDatabases(server.mongo, dbPrefix));
  const cwd = folder({ 'schema/acme.yaml': note('a: int, b: int'), 'schema/samples/acme/Note.json': '[{"a": 1}]' });
  const dev = await startListening(['dev'], {
    cwd,
    env: { MONGODB_URI: inject('mongoUri'), TENANTQL_DB_PREFIX: dbPrefix },
  });
  const valuesOf = (id) => async () =>
    (await reach(dev.url).client(id).as(null).send('{ notes { nodes { _values } } }')).data?.notes.nodes.map(
      ({ _values }) => _values,
    );
  // As many editors do, it replaces the file.
  const save = (name, text) => {
    writeFileSync(join(cwd, 'saving'), text);
    renameSync(join(cwd, 'saving'), join(cwd, 'schema', name));
  };

  save('acme.yaml', note('a: itn'));
  await expect.poll(() => dev.output.stderr).toMatch(/acme.yaml:2.*Did you mean "int"/);
  expect(await valuesOf('acme')()).toEqual([{ a: 1, b: null }]);
  mkdirSync(join(cwd, 'schema/base'));
  save('base/core.yaml', note('c: int'));
  save('acme.yaml', extending('a: int'));
  await expect.poll(valuesOf('acme')).toEqual([{ c: null, a: 1 }]);
  save('base/core.yaml', note('c: { type: int, required: true, default: 3 }'));
  save('fresh.yaml', note('a: int'));
  await expect.poll(valuesOf('acme')).toEqual([{ c: 3, a: 1 }]);
  await expect.poll(valuesOf('fresh')).toEqual([]);
  expect(dev.output.stdout).toContain('Note.b: removed');
});

describe('the commands', () => {
  const run = (url, cwd, ...args) =>
    runCommand([...args, '--url', url], { cwd, env: { TENANTQL_ADMIN_KEY: ADMIN_KEY } });

  test('plan and apply show what changes, what breaks and what stands in the way', async () => {
    const model = note('size: string, name: string, old: int');
    const [tenant, other] = [
      await seeded(server, model, [{ size: '1' }, { size: 'XL' }]),
      await seeded(server, model, [{ size: '1' }]),
    ];
    const cwd = folder({
      'next.yaml': note('size: int, title: { type: string, renamedFrom: name }, more: { type: int, index: true }'),
      'bad.yaml': note('size: itn'),
    });
    const [plan, refused, applied, bad, wrong] = await Promise.all(
      [
        ['plan', tenant.id, 'next.yaml'],
        ['apply', tenant.id, 'next.yaml'],
        ['apply', other.id, 'next.yaml'],
        ['plan', tenant.id, 'bad.yaml'],
        ['apply', tenant.id],
      ].map((args) => run(server.url, cwd, ...args)),
    );
    expect(plan.stdout.replace(tenant.id, 'acme')).toBe(`acme, from version 1:
  ~ Note.size: was string, becomes int  [breaks clients]
  ~ Note.title: renamed from name
  + Note.more: added, int
  - Note.old: removed; its values are kept  [breaks clients]
  + Note: index on more added
  ! Note.size (type): expected a whole number from -2147483648 to 2147483647, got "XL".
      1 in the way: "2"
`);
    expect([plan, refused, applied, bad, wrong].map(({ code }) => code)).toEqual([1, 1, 0, 1, 2]);
    expect([refused.stdout, (await tenant.status()).version]).toEqual([plan.stdout, 1]);
    expect(applied).toMatchObject({
      stdout: expect.stringMatching(/is at version 2.\n$/),
      stderr: expect.stringMatching(/Records: [01] of 1/),
    });
    expect(await other.values()).toEqual([{ size: 1, title: null, more: null }]);
    expect(bad.stderr).toMatch(/bad.yaml:2 Note.size.*Did you mean "int"/);
  });

  test('plan base/NAME shows a base change for each tenant that extends it', async (context) => {
    const files = {
      'base/core.yaml': note('a: int'),
      'acme.yaml': extending('x: int'),
      'clash.yaml': extending('B: string'),
      'apart.yaml': note('b: int'),
    };
    const { url } = await installation(context)(files);
    const cwd = folder({ 'clashing.yaml': note('a: int, b: int'), 'fine.yaml': note('a: int, c: int') });
    const [clashing, fine] = await Promise.all(
      ['clashing.yaml', 'fine.yaml'].map((file) => run(url, cwd, 'plan', 'base/core', file)),
    );
    expect(fine).toMatchObject({ code: 0, stdout: 'acme:\n  + Note.c: added, int\nclash:\n  + Note.c: added, int\n' });
    expect(clashing).toMatchObject({ code: 1, stderr: expect.stringContaining('would be refused for clash') });
    expect(clashing.stdout).toMatch(
      /^acme:\n {2}\+ Note.b: added, int\nclash:\n {2}! .*Note.B.*Note.b \(clashing.yaml:2\)/,
    );
  });
});
