import { existsSync, readFileSync, rmSync } from 'node:fs';
import { createClient } from 'graphql-ws';
import { beforeAll, expect, test } from 'vitest';
import WebSocket from 'ws';
import { runTool } from '../support/run-tool.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer({ schema: 'schema' });
const BEARER = `Bearer ${ADMIN_KEY}`;

let program: typeof import('./program.ts');
const apollo = (tenant) => program.connectApollo(server.client(tenant).url, BEARER);
const urql = (tenant) => program.connectUrql(server.client(tenant).url, BEARER);
const socket = (tenant) =>
  createClient({
    url: server.client(tenant).url.replace('http', 'ws'),
    webSocketImpl: WebSocket,
    connectionParams: { authorization: BEARER },
  });

beforeAll(async () => {
  const generated = new URL('generated', import.meta.url);
  // What `npm run codegen` made is its user's.
  const isOurs = !existsSync(generated);
  await runTool('graphql-codegen', ['--config', 'test/client/codegen.ts']);
  program = await import('./program.ts');
  return () => isOurs && rmSync(generated, { recursive: true });
});

test('the program type-checks against the generated documents, and its mistakes do not', async () => {
  expect(await runTool('tsc', ['--project', 'test/client'])).toBe('');
});

test('Apollo Client writes scalars, and narrows a union', async () => {
  expect(await program.recordVitalsWithApollo(apollo('acme'))).toMatchObject({
    created: [
      { takenAt: '2026-03-01T09:30:00.000Z', temp: 98.6, extra: null },
      { takenAt: '2026-03-02T08:30:00.000Z', temp: null, extra: { unit: 'kg' } },
      { takenAt: '2026-03-03T09:30:00.000Z' },
    ],
    devices: ['thermometer ear', 'scale S-1', 'no device'],
  });
});

test("an update reaches Apollo's cache, and a stale one is a conflict", async () => {
  expect(await program.dischargeWithApollo(apollo('acme'))).toMatchObject({
    before: 'IN_CARE',
    cached: 'DISCHARGED',
    secondTry: { code: 'CONFLICT' },
  });
});

test("urql writes a tenant's own fields, and gets every fault of a refusal", async () => {
  const { refusal, ...rest } = await program.recordVitalsWithUrql(urql('globex'));
  expect(rest).toMatchObject({
    created: { oxygen: 97, daily: [{ day: '2026-02-28', steps: 900 }] },
    devices: ['scale S-2'],
  });
  expect(refusal.code).toBe('BAD_USER_INPUT');
  expect(refusal.issues.map(({ rule }) => rule).sort()).toEqual(['max', 'min']);
});

test('urql pages by cursor, and a delete empties its cache', async () => {
  expect(await program.pageAndDeleteWithUrql(urql('globex'))).toEqual({
    before: [['a', 'b'], ['c']],
    after: [['b', 'c']],
  });
});

test("exact numbers keep their digits, and a generic document reads another tenant's records", async () => {
  await server
    .client('ledger')
    .query('mutation { createAccount(input: {id: 1, accountNo: "1000", accountName: "Bank", type: ASSET}) { id } }');
  const exact = { amount: '987654321987654.50', bankRef: '9007199254740993' };
  expect(await program.postEntry(urql('ledger'), '987654321987654.5', exact.bankRef)).toMatchObject(exact);
  expect(await program.readValues(urql('ledger'), 'JournalEntry')).toMatchObject([exact]);
});

test.each([
  { name: 'Apollo Client over graphql-ws', id: 'ws', watch: () => program.watchWithApollo(socket('acme')) },
  { name: 'urql over SSE', id: 'sse', watch: () => program.watchWithUrql(urql('acme')) },
])('$name receives typed events', async ({ id, watch }) => {
  const { events, subscription } = await program.followPatient(urql('acme'), id, watch());
  await expect
    .poll(() => events)
    .toEqual([`CREATED ${id}: IN_CARE`, `UPDATED ${id}: DISCHARGED`, `DELETED ${id}: gone`]);
  subscription.unsubscribe();
});

test('awkward names and ordinary words come through a generated client', async () => {
  const { RECORD, writeAndRead } = await import('./awkward/program.ts');
  const { id } = await server.tenant(readFileSync(new URL('awkward/names.yaml', import.meta.url), 'utf8'));
  expect(await writeAndRead(urql(id))).toMatchObject([
    { type: 'kept', length: 2, toString: null, record: RECORD },
    { type: 'kept', length: 1, toString: 'text', record: RECORD },
  ]);
});
