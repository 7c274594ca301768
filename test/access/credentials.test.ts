import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, exportSPKI, generateKeyPair, UnsecuredJWT } from 'jose';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createTenantQL } from '../../src/index.ts';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';

const MODEL = { entities: { Note: { fields: { text: 'string' } } }, roles: { reader: { Note: { read: true } } } };
const READ = '{ notes { totalCount } }';
const APP = 'https://app.example.com';

const jwt = { secret: JWT_SECRET, issuer: 'https://id.example.com', audience: 'tenantql' };
const server = await useServer({ jwt, corsOrigins: [`${APP}/`] });
const [tenant, other] = [await server.tenant(MODEL), await server.tenant(MODEL)];
const GOOD = { tenant: tenant.id, role: 'reader', iss: jwt.issuer, aud: jwt.audience };
const now = () => Math.floor(Date.now() / 1000);
const bytes = (text) => new TextEncoder().encode(text);
const statusOf = async (client, key) => (await client.as(key).send(READ)).status;

async function replica(options) {
  const started = await startServer({ dbPrefix: server.dbPrefix, ...options });
  onTestFinished(() => started.stop());
  return started;
}

describe('a JWT', () => {
  test.each([
    ['of a role', {}, 200],
    ['of the owner', { role: 'owner' }, 200],
    ['for several audiences', { aud: ['other', 'tenantql'] }, 200],
    ['with no exp', { exp: undefined }, 401, '"exp"'],
    ['that has expired', { exp: now() - 1 }, 401, 'expired'],
    ['that is not valid yet', { nbf: now() + 600 }, 401, '"nbf"'],
    ['from another issuer', { iss: 'x' }, 401, '"iss"'],
    ['with no audience', { aud: undefined }, 401, '"aud"'],
    ['with no role', { role: undefined }, 401, '"role"'],
    ['with a null role', { role: null }, 401, '"role"'],
    ['with a list of tenants', { tenant: [tenant.id] }, 401, '"tenant"'],
    ['with an empty role', { role: '' }, 403, 'role'],
    ['with an unknown role', { role: 'constructor' }, 403, 'role'],
    ['of another tenant', { tenant: other.id }, 403, 'not for this tenant'],
  ])('%s', async (_, claims, status, message = undefined) => {
    const answer = await tenant.as(await sign({ ...GOOD, ...claims })).send(READ);
    expect(answer.status).toBe(status);
    expect(answer.errors?.[0].message).toEqual(message && expect.stringContaining(message));
  });

  test('is refused with another signature, or with none', async () => {
    const unsigned = new UnsecuredJWT({ ...GOOD, exp: now() + 60 }).encode();
    for (const token of [await sign(GOOD, bytes('another-secret')), unsigned, `${unsigned}x`, 'a.b.c'])
      expect(await statusOf(tenant, token)).toBe(401);
  });

  test('is refused by a server that has no secret', async () => {
    expect(await statusOf((await replica({})).client(tenant.id), await sign(GOOD))).toBe(401);
  });

  test('stops working when it expires, even for a subscription that is open', async () => {
    const token = await sign({ ...GOOD, exp: now() + 2 });
    const events = await TRANSPORTS.sse(tenant.url, token, 'subscription { noteChanged { id } }');
    expect(await statusOf(tenant, token)).toBe(200);
    expect(await events.next()).toMatchObject({ error: { code: 'UNAUTHENTICATED' } });
    expect(await statusOf(tenant, token)).toBe(401);
  });

  test('is verified by a JWKS, whose absence is not blamed on the caller', async () => {
    const [ours, theirs] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const keys = [{ ...(await exportJWK(ours.publicKey)), kid: 'one' }];
    let status = 500;
    const provider = createServer((_, response) => response.writeHead(status).end(JSON.stringify({ keys })));
    await once(provider.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void provider.close());
    const jwksUrl = `http://127.0.0.1:${provider.address().port}/jwks.json`;
    const client = (await replica({ jwt: { jwksUrl } })).client(tenant.id);
    const token = await sign(GOOD, ours.privateKey, { alg: 'ES256', kid: 'one' });
    expect(await statusOf(client, token)).toBe(503);
    status = 200;
    expect(await statusOf(client, token)).toBe(200);
    for (const wrong of [
      sign(GOOD, theirs.privateKey, { alg: 'ES256', kid: 'one' }),
      sign(GOOD, theirs.privateKey, { alg: 'ES256', kid: 'two' }),
      sign(GOOD, bytes(await exportSPKI(ours.publicKey)), { alg: 'HS256', kid: 'one' }),
    ])
      expect(await statusOf(client, await wrong)).toBe(401);
  });
});

test('an API key is stored as a hash, and its revocation reaches another replica', async () => {
  const far = (await replica({})).client(tenant.id);
  const { id, key } = await tenant.createKey('reader');
  const stored = await server.mongo.db(server.dbPrefix).collection('keys').findOne({ _id: id });
  expect(JSON.stringify(stored)).not.toContain(key.slice(4));
  expect([await statusOf(tenant, key), await statusOf(far, key)]).toEqual([200, 200]);
  await server.admin.query('mutation ($id: ID!) { revokeApiKey(id: $id) }', { id });
  expect(await statusOf(tenant, key)).toBe(401);
  await expect.poll(() => statusOf(far, key)).toBe(401);
});

test('an unknown tenant and a forbidden one look the same', async () => {
  for (const key of [null, (await other.createKey()).key, 'not-a-key'])
    expect(await server.client('nobody').as(key).send(READ)).toEqual(await tenant.as(key).send(READ));
});

test.each([
  ['the admin key', async () => ADMIN_KEY, [200, 200], undefined],
  ['the owner', async () => (await tenant.createKey()).key, [200, 403], 'FORBIDDEN'],
  ["the owner's JWT", () => sign({ ...GOOD, role: 'owner' }), [200, 403], 'FORBIDDEN'],
  ['a role', () => sign(GOOD), [403, 403], 'FORBIDDEN'],
  ['no credential', async () => null, [401, 401], 'UNAUTHENTICATED'],
])('the admin API and /metrics, with %s', async (_, credential, statuses, codeForAnother) => {
  const key = await credential();
  const ask = (id) => server.admin.as(key).send('query ($id: ID!) { tenant(id: $id) { version } }', { id });
  const metrics = await fetch(`${server.url}/metrics`, { headers: key ? { authorization: `Bearer ${key}` } : {} });
  expect([(await ask(tenant.id)).status, metrics.status]).toEqual(statuses);
  expect((await ask(other.id)).errors?.[0].extensions.code).toBe(codeForAnother);
});

test.each([
  [APP, APP],
  ['https://app.example.com.example.org', null],
  ['null', null],
])('a page at %s is allowed as %s', async (origin, allowed) => {
  const preflight = { method: 'OPTIONS', headers: { origin, 'access-control-request-method': 'POST' } };
  for (const init of [preflight, { headers: { origin } }]) {
    const { headers } = await fetch(`${tenant.base}/schema.graphql`, init);
    expect(headers.get('access-control-allow-origin')).toBe(allowed);
    expect([headers.get('vary'), headers.get('access-control-allow-credentials')]).toEqual(['origin', null]);
  }
});

test.each([
  [{ jwt: { secret: 'short' } }, 'TENANTQL_JWT_SECRET'],
  [{ jwt: { secret: '' } }, 'TENANTQL_JWT_SECRET'],
  [{ jwt: { jwksUrl: 'keys.json' } }, 'TENANTQL_JWKS_URL'],
  [{ jwt: { jwksUrl: 'http://127.0.0.1/keys.json', roleClaim: 'roles' } }, 'TENANTQL_JWT_AUDIENCE'],
  [{ jwt: { tenantClaim: '' } }, 'TENANTQL_JWT_TENANT_CLAIM'],
  [{ corsOrigins: ['app.example.com'] }, 'TENANTQL_CORS_ORIGINS'],
  [{ corsOrigins: [`${APP}/path`] }, 'TENANTQL_CORS_ORIGINS'],
  [{ limits: { RATE: -1 } }, 'TENANTQL_LIMIT_RATE'],
  [{ corsOrigin: [APP] }, 'no option "corsOrigin". Did you mean "corsOrigins"?'],
  [{ jwt: { audiance: 'api' } }, 'no option "jwt.audiance". Did you mean "audience"?'],
  [{ limits: { page: 10 } }, 'no option "limits.page". Did you mean "PAGE"?'],
])('the options %j are refused', async (options, setting) => {
  await expect(createTenantQL({ mongodbUri: 'unused', adminKey: ADMIN_KEY, ...options })).rejects.toThrow(setting);
});

test('an admin key may have the form of an API key', async () => {
  const adminKey = `tql_${'a'.repeat(43)}`;
  const own = await startServer({ adminKey });
  onTestFinished(() => own.close());
  const statusWith = async (key) =>
    (await fetch(`${own.url}/metrics`, { headers: { authorization: `Bearer ${key}` } })).status;
  expect([await statusWith(adminKey), await statusWith(adminKey.replace(/a$/, 'b'))]).toEqual([200, 401]);
});
