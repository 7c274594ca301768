import { once } from 'node:events';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { publint } from 'publint';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { folder, ROOT, startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { runNode, runTool } from '../support/run-tool.ts';
import { ADMIN_KEY, connect, useServer } from '../support/server.ts';

const ownDatabases = useOwnDatabases();
const server = await useServer();

describe('the built package', () => {
  const built = mkdtempSync(join(tmpdir(), 'tenantql-'));
  const { bin } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const tenantql = (args, cwd) => runNode([join(built, bin.tenantql), ...args], cwd);

  beforeAll(async () => {
    for (const path of ['package.json', 'schema/model.schema.json']) cpSync(join(ROOT, path), join(built, path));
    symlinkSync(join(ROOT, 'node_modules'), join(built, 'node_modules'), 'junction');
    await runTool('tsc', ['--noCheck', '--outDir', join(built, 'dist')]);
  });
  afterAll(() => rmSync(built, { recursive: true, force: true }));

  test('has what its manifest promises', async () => {
    expect((await publint({ pkgDir: built, pack: false, level: 'warning' })).messages).toEqual([]);
  });

  test('exports createTenantQL, and does nothing on import', async () => {
    const script = `
      const state = () => JSON.stringify([process.env, process.eventNames().map(String)]);
      const before = state();
      const names = Object.keys(await import('tenantql'));
      console.log(JSON.stringify({ names, isUnchanged: state() === before }));`;
    const files = readdirSync(built);
    // That the process ends shows that no socket or timer was left.
    const printed = await runNode(['--input-type=module', '--eval', script], built);
    expect(JSON.parse(printed)).toEqual({ names: ['createTenantQL', 'defineConfig'], isUnchanged: true });
    expect(readdirSync(built)).toEqual(files);
  });

  test('writes a starter that passes the check, has samples and generates a client', async () => {
    const query = 'query Tasks { tasks { nodes { title due status project { budget } } } }';
    const cwd = folder({ 'src/tasks.graphql': query });
    await tenantql(['init'], cwd);
    const [checked, { url }] = await Promise.all([
      tenantql(['check'], cwd),
      startListening(['dev'], { cwd, env: ownDatabases() }),
    ]);
    expect(checked).toBe('No faults in demo, base/app.\n');
    const { tasks } = await connect(`${url}/t/demo/graphql`, null).query(query);
    expect(tasks.nodes).toMatchObject([{ status: 'DONE', project: { budget: '12000.00' } }, { status: 'TO_DO' }]);

    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'), 'junction');
    const config = join(cwd, 'codegen.ts');
    writeFileSync(config, readFileSync(config, 'utf8').replace('http://127.0.0.1:4000', url));
    await runTool('graphql-codegen', [], cwd);
    expect(readFileSync(join(cwd, 'src/gql/graphql.ts'), 'utf8')).toMatch(/type TasksQuery = .*due: string \| null/);
  });
});

test("createTenantQL's handler serves under a prefix, and leaves other paths to its host", async () => {
  const { id } = await server.tenant({ entities: { Note: { fields: { text: 'string' } } } });
  // As Express mounts one.
  const host = createServer((request, response) => {
    request.url = request.url.replace(/^\/data/, '');
    server.handler(request, response, () => response.end('the host'));
  });
  await once(host.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void host.close());
  const root = `http://127.0.0.1:${host.address().port}/data`;

  const api = `${root}/t/${id}/graphql`;
  expect(await connect(api, ADMIN_KEY).query('{ notes { totalCount } }')).toEqual({ notes: { totalCount: 0 } });
  expect(await connect(api, null).refusal('{ notes { totalCount } }')).toMatchObject({ code: 'UNAUTHENTICATED' });
  for (const path of ['/', '/about', '/t/acme/invoices', '/admin/users']) {
    expect(await (await fetch(root + path)).text()).toBe('the host');
  }
  const page = await (await fetch(api, { headers: { accept: 'text/html' } })).text();
  expect(new URL(/<script src="(.+)"/.exec(page)[1], api).href).toBe(`${root}/graphiql.js`);
});
