import { expect, onTestFinished, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { socketClient } from '../support/subscribe.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';

const server = await useServer({ jwt: { secret: JWT_SECRET } });
const tenant = await server.tenant(`
entities:
  Note: { fields: { author: string, secret: string } }
roles:
  member: { Note: { read: { where: { author: { eq: $claims.sub } }, except: [secret] } } }
  auditor: { Note: { read: true } }
  médecin: { Note: { read: true } }
  anonymous: { Note: { read: { where: { author: { eq: nobody } } } } }`);
await tenant.query('mutation { createManyNotes(inputs: [{ author: "ann" }, { author: "zoë" }]) { id } }');

const AUTHORS = '{ notes { nodes { author } } }';
const AS_ANN = { 'x-role': 'member', 'x-claims': '{"sub":"ann"}' };
const authorsFor = async (key, headers) =>
  (await tenant.as(key, headers).query(AUTHORS)).notes.nodes.map(({ author }) => author);

test("the admin key and an owner are held to the role's rows and fields, on every entrance", async () => {
  for (const key of [ADMIN_KEY, (await tenant.createKey()).key, await sign({ tenant: tenant.id, role: 'owner' })]) {
    expect(await authorsFor(key, AS_ANN)).toEqual(['ann']);
    expect(await authorsFor(key, { 'x-role': 'member' })).toEqual([]);
    expect(await authorsFor(key, { 'x-role': 'owner' })).toEqual(['ann', 'zoë']);
    for (const path of ['rest/notes', 'export/notes', 'schema.graphql']) {
      const answer = await fetch(`${tenant.base}/${path}`, { headers: { authorization: `Bearer ${key}`, ...AS_ANN } });
      expect([answer.status, await answer.text()]).toEqual([200, expect.not.stringMatching(/zoë|secret/)]);
    }
  }
});

test.each([
  ['escaped', '{"sub":"zo\\u00eb"}'],
  ['in Latin-1', '{"sub":"zoë"}'],
  ['in UTF-8', Buffer.from('{"sub":"zoë"}').toString('latin1')],
])('claims may be %s', async (_, claims) => {
  expect(await authorsFor(ADMIN_KEY, { 'x-role': 'member', 'x-claims': claims })).toEqual(['zoë']);
});

test.each([
  ['Latin-1', 'médecin'],
  ['UTF-8', Buffer.from('médecin').toString('latin1')],
])('a role may be in %s', async (_, role) => {
  expect(await authorsFor(ADMIN_KEY, { 'x-role': role })).toEqual(['ann', 'zoë']);
});

test('no other credential gains anything by the headers', async () => {
  const wishes = { 'x-role': 'auditor', 'x-claims': '{"sub":"zoë"}' };
  expect(await authorsFor(await sign({ tenant: tenant.id, role: 'member', sub: 'ann' }), wishes)).toEqual(['ann']);
  expect(await authorsFor((await tenant.createKey('member')).key, wishes)).toEqual([]);
  expect(await authorsFor(null, wishes)).toEqual([]);
});

test.each([
  [{ 'x-role': 'nobody' }, 'FORBIDDEN', 'X-Role'],
  [{ 'x-claims': '{sub}' }, 'BAD_USER_INPUT', 'X-Claims'],
  [{ 'x-claims': '[]' }, 'BAD_USER_INPUT', 'X-Claims'],
  [{ 'x-claims': '{"a":'.repeat(1_000) }, 'LIMIT_EXCEEDED', 'JSON_DEPTH'],
])('wrong headers are refused, and never leave the caller an owner: %#', async (headers, code, cause) => {
  const refusal = await tenant.as(ADMIN_KEY, headers).refusal(AUTHORS);
  expect(refusal).toMatchObject({ code, message: expect.stringContaining(cause) });
});

test.each([['{"sub":"ann"}'], [{ sub: 'ann' }]])('a WebSocket acts through connectionParams: %j', async (claims) => {
  const connectionParams = { Authorization: `Bearer ${ADMIN_KEY}`, 'X-Role': 'member', 'X-Claims': claims };
  const client = socketClient(tenant.url, null, { connectionParams });
  onTestFinished(() => client.dispose());
  expect((await client.iterate({ query: AUTHORS }).next()).value).toEqual({
    data: { notes: { nodes: [{ author: 'ann' }] } },
  });
});
