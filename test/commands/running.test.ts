import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { findMongod } from '../../src/mongod/find-mongod.ts';
import { runMongod } from '../../src/mongod/run-mongod.ts';
import { folder, runCommand, startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { ADMIN_KEY, connect } from '../support/server.ts';
import { sign } from '../support/tokens.ts';

const ownDatabases = useOwnDatabases();

const NOTES = 'entities: { Note: { fields: { text: string } } }';
const PROJECT = {
  'schema/one.yaml': NOTES,
  'schema/two.yaml': `
    entities:
      Sheep:
        fields:
          mother: { type: ref, to: Sheep }
          fleece: { type: object, fields: { grams: int } }
          mark: { type: union, variants: { Tag: { fields: { number: int } } } }
          flock: { type: ref, to: Sheep, list: true }
          2nd name: string
          extra: json`,
  'schema/broken.yaml': 'entities: { Note: { fields: { text: strng } } }',
  'schema/samples/one/Note.json': '[{ "text": "sample" }]',
};

async function readNotes(url, key) {
  const { notes } = await connect(`${url}/t/one/graphql`, key).query('{ notes { nodes { text } } }');
  return notes.nodes.map(({ text }) => text);
}

/** `fetch` would not send a Host of our choosing. */
async function askWith(url, headers) {
  const [response] = await once(get(`${url}/t/one/graphql?query={__typename}`, { headers }), 'response');
  await json(response);
  return response.statusCode;
}

async function takePort() {
  const socket = createServer().listen(0, '127.0.0.1');
  await once(socket, 'listening');
  onTestFinished(() => void socket.close());
  return { port: socket.address().port, release: () => once(socket.close(), 'close') };
}

async function closedPort() {
  const { port, release } = await takePort();
  await release();
  return port;
}

const oneLine = (pattern) => ({ code: 1, stderr: expect.stringMatching(new RegExp(`^.*${pattern}.*\\n$`)) });

test('dev serves every good model with no credential, to this machine alone', async () => {
  const cwd = folder(PROJECT);
  const { url, output, stop } = await startListening(['dev'], { cwd, env: ownDatabases() });
  for (const path of ['t/one', 't/two', 'admin']) expect(output.stdout).toContain(`${url}/${path}/graphql`);
  await expect.poll(() => output.stderr).toMatch(/broken.yaml:1 Note.text: .*Did you mean "string"/);
  expect(await readNotes(url, null)).toEqual(['sample']);

  const home = await (await fetch(url)).text();
  const links = [...home.matchAll(/href="(t\/[^"]+)"/g)].map(([, link]) => link);
  expect(links.filter((link) => link.endsWith('/graphql'))).toEqual(['t/one/graphql', 't/two/graphql']);

  const page = await (await fetch(`${url}/t/two/graphql`, { headers: { accept: 'text/html' } })).text();
  const { defaultQuery } = JSON.parse(/id="options">(.*)<\/script>/.exec(page)[1]);
  expect(await connect(`${url}/t/two/graphql`, null).query(defaultQuery)).toMatchObject({ sheepList: { nodes: [] } });

  const callers = [
    [{ host: 'localhost:4000', origin: 'http://localhost:5173' }, 200],
    [{ host: '[::1]:4000' }, 200],
    [{ host: 'example.com' }, 403],
    [{ host: 'localhost.example.com' }, 403],
    [{ origin: 'https://example.com' }, 403],
    [{ origin: 'http://127.0.0.1.example.com' }, 403],
    [{ origin: 'null' }, 403],
  ];
  for (const [headers, status] of callers) expect([headers, await askWith(url, headers)]).toEqual([headers, status]);

  const withToken = connect(`${url}/t/one/graphql`, await sign({ tenant: 'one', role: 'owner' }));
  expect((await withToken.refusal('{ __typename }')).message).toContain('TENANTQL_JWT_SECRET');

  writeFileSync(join(cwd, 'schema/three.yaml'), NOTES);
  expect(await connect(`${url}/t/three/graphql`, null).query('{ notes { totalCount } }')).toHaveProperty('notes');
  await expect.poll(() => output.stdout).toContain(`${url}/t/three/graphql`);
  expect(await stop('SIGINT')).toMatchObject({ code: 0 });
});

test('dev has its data folder to itself, keeps its records through kill -9, and loads samples once', async () => {
  const cwd = folder(PROJECT);
  const first = await startListening(['dev'], { cwd });
  await connect(`${first.url}/t/one/graphql`, null).query('mutation { createNote(input: { text: "mine" }) { id } }');
  expect(await runCommand(['dev', '--port', '0'], { cwd })).toMatchObject(oneLine('Another tenantql is using'));

  await first.stop('SIGKILL');
  const second = await startListening(['dev'], { cwd });
  expect(await readNotes(second.url, null)).toEqual(['sample', 'mine']);
}, 120_000);

test('serve asks for the key, loads no samples and names no tenant', async () => {
  const env = { ...ownDatabases(), TENANTQL_ADMIN_KEY: ADMIN_KEY };
  const { url, stop } = await startListening(['serve'], { cwd: folder(PROJECT), env });
  expect(await readNotes(url, ADMIN_KEY)).toEqual([]);

  const statuses = {
    '/healthz': 200,
    '/readyz': 200,
    '/t/one/graphql?query={__typename}': 401,
    '/t/nobody/graphql?query={__typename}': 401,
    '/t/one/schema.graphql': 401,
    '/admin/graphql?query={__typename}': 401,
    '/elsewhere': 404,
  };
  for (const [path, status] of Object.entries(statuses)) {
    expect([path, (await fetch(url + path)).status]).toEqual([path, status]);
  }
  expect(await (await fetch(url)).text()).not.toMatch(/\b(one|two|broken)\b/);
  expect(await stop()).toMatchObject({ code: 0, stderr: '' });
});

test('a start that cannot succeed says why, in one line', async () => {
  const cwd = folder({ 'schema/one.yaml': NOTES });
  const [taken, standalone] = [await takePort(), await closedPort()];
  const { path } = await findMongod({ notify: () => {} });
  const args = ['--dbpath', folder(), '--bind_ip', '127.0.0.1', '--port', String(standalone), '--nounixsocket'];
  const mongod = await runMongod(path, args, join(cwd, 'mongod.log'));
  onTestFinished(() => mongod.stop());

  const serve = ['serve', '--host', '127.0.0.1', '--port', '0'];
  const at = (address) => ({ MONGODB_URI: `mongodb://${address}`, TENANTQL_ADMIN_KEY: ADMIN_KEY });
  const cases = [
    [serve, { TENANTQL_ADMIN_KEY: 'too-short' }, 'MONGODB_URI.*TENANTQL_ADMIN_KEY.*16 characters'],
    [['dev'], { PORT: String(taken.port) }, `Port ${taken.port} is taken.*--port`],
    [serve, at(`me:hunter2@127.0.0.1:${await closedPort()}`), 'MongoDB.*MONGODB_URI'],
    [serve, at(`127.0.0.1:${standalone}`), 'standalone.*--replSet'],
  ];
  const results = await Promise.all(cases.map(([command, env]) => runCommand(command, { cwd, env })));
  expect(results).toMatchObject(cases.map(([, , says]) => oneLine(says)));
  expect(JSON.stringify(results)).not.toContain('hunter2');
});
