import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const BODY = 400_000;
const HEADERS = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
const MODEL = { entities: { Note: { fields: { text: 'string', extra: 'json' } } } };
const CREATE = 'mutation ($input: NoteCreateInput!) { createNote(input: $input) { id } }';
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const server = await useServer({ limits: { BODY, CONCURRENCY: 2 } });
const [quiet, ...others] = await Promise.all(times(5, () => server.tenant(MODEL)));

describe('a body that does not arrive', () => {
  const sockets = new Set();
  server.http.on('connection', (socket) => sockets.add(socket));
  const received = () => [...sockets].reduce((sum, { bytesRead }) => sum + bytesRead, 0);
  const write = (tenant, bytes) => tenant.query(CREATE, { input: { text: 'x'.repeat(bytes) } });

  /** Two requests to each of four tenants, of which `sent` bytes have been received. */
  async function stall(path, sent, headers = {}) {
    const before = received();
    const stalled = [...others, ...others].map(({ base }) => {
      const sending = request(base + path, { method: 'POST', headers: { ...HEADERS, ...headers }, agent: false });
      const state = { sending, status: undefined };
      sending.on('response', ({ statusCode }) => Object.assign(state, { status: statusCode })).on('error', () => {});
      sending.write('{"query": "{ __typename }"}'.padEnd(sent));
      return state;
    });
    onTestFinished(() => {
      for (const { sending } of stalled) sending.destroy();
    });
    await expect.poll(() => received() - before, { timeout: 10_000 }).toBeGreaterThan(stalled.length * sent);
    // Each of these is let in after the stalled ones, so those have been too.
    for (const other of others) await other.query('{ notes { totalCount } }');
    return stalled;
  }

  test.each([
    ['chunked', {}],
    ['of a declared length', { 'content-length': BODY }],
  ])('%s, holds only the bytes that came', async (_, headers) => {
    const stalled = await stall('/graphql', 70_000, headers);
    await write(quiet, BODY - 1_000);
    expect(stalled.map(({ status }) => status)).toEqual(times(8, () => undefined));
    await Promise.all(stalled.map(({ sending }) => once(sending.end(' '.repeat(BODY - 70_000)), 'response')));
    expect(stalled.map(({ status }) => status)).toEqual(times(8, () => 200));
  });

  test('is given up if another waits for the memory that it fills', async () => {
    const stalled = await stall('/graphql', BODY - 1, { 'content-length': BODY });
    await write(quiet, 100_000);
    await expect.poll(() => stalled.map(({ status }) => status)).toContain(429);
  });

  test('of an import, holds no turn that other requests wait for', async () => {
    await stall('/import/notes', 70_000);
    await Promise.all([quiet, ...others].map((tenant) => write(tenant, 100_000)));
  });

  test('more bodies than there is room for all get their turn', async () => {
    await Promise.all([quiet, ...others].flatMap((tenant) => times(4, (n) => write(tenant, BODY - 1_000 - n))));
  });
});

test('a large answer is sent in pieces, with the status and the format of a small one', async () => {
  const tenant = await server.tenant(MODEL);
  const input = { text: '€"\n'.repeat(20_000), extra: times(20_000, (n) => ({ n })) };
  for (const id of [1, 2]) await tenant.query(CREATE, { input: { id, ...input } });
  const query = '{ notes { nodes { text extra } } }';
  const expected = { data: { notes: { nodes: [input, input] } } };
  const ask = (accept, text) =>
    fetch(tenant.url, { method: 'POST', headers: { ...HEADERS, accept }, body: JSON.stringify({ query: text }) });
  for (const type of [
    'application/json',
    'application/graphql-response+json',
    'text/event-stream',
    'multipart/mixed',
  ]) {
    const answer = await ask(type, query);
    expect(answer.headers.get('content-type')).toContain(type);
    expect(answer.headers.get('content-length')).toBeNull();
    expect(JSON.parse(/\{.*\}/.exec(await answer.text())[0])).toEqual(expected);
  }
  expect((await ask('application/json', '{ __typename }')).headers.get('content-length')).not.toBeNull();

  const page = await fetch(`${tenant.base}/rest/notes?_fields=text,extra`, { headers: HEADERS });
  expect([page.status, page.headers.get('content-length')]).toEqual([200, null]);
  expect((await page.json()).data).toEqual(['1', '2'].map((id) => ({ id, ...input })));
});

describe('inputs of a type with many fields', async () => {
  const fields = Object.fromEntries(times(499, (n) => [`f${n}`, 'int']));
  const kind = { type: 'enum', values: ['open', 'closed'], required: true };
  const tenant = await server.tenant({ entities: { Row: { fields: { ...fields, kind } } } });

  test('cost what they hold, so that too many are refused at once', async () => {
    const many = 'mutation ($inputs: [RowCreateInput!]!) { createManyRows(inputs: $inputs) { id } }';
    const refusal = await tenant.refusal(many, { inputs: times(20_000, () => ({ kind: 'OPEN' })) });
    expect(refusal.message).toContain('TENANTQL_LIMIT_BATCH');
    const watch = 'subscription ($where: RowWhere) { rowChanged(where: $where) { id } }';
    expect(await tenant.refusal(watch, { where: { or: times(100_000 - 10, () => ({})) } })).toMatchObject({
      message: expect.stringMatching(/^The variables have too many conditions.*TENANTQL_LIMIT_CONDITIONS/),
    });
  });

  test('are offered the nearest name only while finding it is quick', async () => {
    const create = 'mutation ($input: RowCreateInput!) { createRow(input: $input) { id } }';
    expect((await tenant.refusal(create, { input: { kind: 'OPEM' } })).message).toContain('Did you mean');
    expect((await tenant.refusal('{ row(id: 1) { kimd } }')).message).toContain('Did you mean "kind"');
    const long = await tenant.refusal(`{ row(id: 1) { kimd ${'f'.repeat(60)} } }`);
    expect(long.message).toBe('Cannot query field "kimd" on type "Row".');
    expect((await tenant.refusal('mutation { createRow(input: {}) { id } }')).message).toContain('was not provided');
  });

  test('a large value in the place of a number is not printed', async () => {
    const refusal = await tenant.refusal('query ($n: Int) { rows(first: $n) { totalCount } }', {
      n: Array(99_000).fill(1),
    });
    expect(refusal.message).toContain('Int cannot represent non-integer value: a list.');
  });
});
