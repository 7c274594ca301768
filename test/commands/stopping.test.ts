import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { folder, startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { ADMIN_KEY, reach } from '../support/server.ts';

const ownDatabases = useOwnDatabases();

const HEADERS = { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` };
const CREATE = 'mutation { createNote(input: {}) { id } }';
const LARGE = `{ note(id: "large") { ${Array.from({ length: 5 }, (_, n) => `t${n}: text`)} } }`;

async function startServe() {
  const env = { ...ownDatabases(), TENANTQL_ADMIN_KEY: ADMIN_KEY };
  const serve = await startListening(['serve'], { cwd: folder(), env });
  const tenant = await reach(serve.url).tenant('entities: { Note: { fields: { text: string } } }');
  const input = { id: 'large', text: 'x'.repeat(3e6) };
  await tenant.query('mutation ($input: NoteCreateInput!) { createNote(input: $input) { id } }', { input });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const post = async (query, options = {}) => {
    const sent = request(tenant.url, { method: 'POST', headers: HEADERS, agent, ...options });
    return (await once(sent.end(JSON.stringify({ query })), 'response'))[0];
  };
  const port = Number(new URL(serve.url).port);
  // A port that closes resets the connections in its backlog, so the error may come after `connect`.
  const isClosed = () =>
    once(connect(port, '127.0.0.1').end().resume(), 'close').then(
      () => false,
      (error) => error.code === 'ECONNREFUSED',
    );
  return { ...serve, tenant, port, post, portCloses: () => expect.poll(isClosed).toBe(true) };
}

test('SIGTERM lets a slow reader finish, and tells each keep-alive client to close', async () => {
  const { post, stop } = await startServe();
  const slow = await post(LARGE);
  let answers = 0;
  const keepPosting = async () => {
    const agent = new Agent({ keepAlive: true });
    for (let last = ''; ; answers++) {
      const response = await post(CREATE, { agent }).catch((error) => error);
      if (response instanceof Error) return { last, next: response.code };
      expect(JSON.parse(await text(response))).toHaveProperty('data.createNote.id');
      last = response.headers.connection;
    }
  };
  const posters = Array.from({ length: 16 }, keepPosting);
  await expect.poll(() => answers).toBeGreaterThan(100);
  const exited = stop();
  expect(await Promise.all(posters)).toEqual(Array(16).fill({ last: 'close', next: 'ECONNREFUSED' }));

  await sleep(1_500);
  const { data } = JSON.parse(await text(slow));
  expect(Object.values(data.note).join('')).toHaveLength(15e6);
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

test('SIGTERM answers requests that are still arriving, and cuts a stalled reader at the deadline', async () => {
  const { tenant, port, post, stop, portCloses } = await startServe();
  const stalled = await post(LARGE);
  const whole = (query, key = ADMIN_KEY, padding = 0) => {
    const body = JSON.stringify({ query }) + ' '.repeat(padding);
    const headers = { ...HEADERS, host: 'here', authorization: `Bearer ${key}`, 'content-length': body.length };
    const lines = Object.entries(headers).map((pair) => pair.join(': '));
    return [`POST ${new URL(tenant.url).pathname} HTTP/1.1`, ...lines, '', body].join('\r\n');
  };
  const halves = [
    ['in its headers', whole(CREATE), 30, [200]],
    ['in its body', whole(CREATE), -5, [200]],
    ['refused with its body unread', whole(CREATE, 'wrong', 3e6), 30, [401]],
    ['with another behind it', whole(CREATE) + whole('mutation { deleteNote(id: "large") { id } }'), 30, [200]],
  ];
  const sockets = halves.map(([, message, at]) => {
    const socket = connect(port, '127.0.0.1');
    socket.write(message.slice(0, at));
    return socket;
  });
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const exited = stop();
  await portCloses();
  await sleep(1_500);
  for (const [n, [name, message, at, statuses]] of halves.entries()) {
    sockets[n].write(message.slice(at));
    const answer = await text(sockets[n]);
    expect([name, [...answer.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, code]) => Number(code))]).toEqual([name, statuses]);
    expect(answer).toMatch(/^connection: close\r$/im);
  }

  const { code, stdout } = await exited;
  expect(code).toBe(0);
  // The model, the large record and the three creates, but not the delete.
  expect(stdout.match(/"operation":"mutation"/g)).toHaveLength(5);
  await expect(text(stalled)).rejects.toThrow();
});
