import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { backUp, remainsOf, restore } from '../support/backups.ts';
import { startServer, useServer } from '../support/server.ts';
import { watch } from '../support/subscriptions.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';

const MODEL = `
entities:
  Note: { fields: { author: string, desk: int } }
roles:
  member:
    Note:
      read: { where: { author: { eq: $claims.sub } } }
      create: { set: { author: $claims.sub } }
  admin: { Note: { read: true } }
  clerk:
    Note:
      read: { where: { desk: { in: $claims.desks } } }
      create: { set: { desk: $claims.desk } }`;
const COUNT = '{ notes { totalCount } }';
const CREATE = 'mutation { createNote(input: {}) { author desk } }';
const UPDATE = 'mutation ($id: ID!, $to: String) { updateTenant(tenant: $id, externalId: $to) { externalId } }';

const jwt = { secret: JWT_SECRET, tenantClaim: 'org.id', roleClaim: 'roles' };
const server = await useServer({ jwt });
const setExternalId = ({ id }, to) => server.admin.query(UPDATE, { id, to });
const tokenOf = (org, claims = {}) => sign({ org: { id: org }, roles: ['admin'], sub: 'ann', ...claims });
const opens = async (org, tenant) => (await tenant.as(await tokenOf(org)).send(COUNT)).status === 200;
const countFor = async (client) => (await client.query(COUNT)).notes.totalCount;

describe("a provider's recipe", () => {
  const page = readFileSync(new URL('../../docs/identity-providers.md', import.meta.url), 'utf8');
  const settingsOf = (provider) => {
    const [, block] = new RegExp(`### ${provider}\\n.*?\`\`\`sh\\n(.*?)\\n\`\`\``, 's').exec(page);
    return Object.fromEntries(block.split('\n').map((line) => line.split('=')));
  };
  const SHAPES = {
    Auth0: (aud, org) => ({
      aud: [aud, 'https://example.eu.auth0.com/userinfo'],
      sub: 'auth0|65a1',
      scope: 'openid profile',
      org_id: org,
      'https://example.com/roles': ['owner', 'member'],
    }),
    Clerk: (aud, org) => ({ aud, v: 2, sub: 'user_2x', sid: 'sess_2y', o: { id: org, rol: 'member', slg: 'acme' } }),
    Keycloak: (aud, org) => ({
      aud: [aud, 'account'],
      typ: 'Bearer',
      sub: '0b6c5d0e-6a52-4e0b-9d3a-3f1f2f6b7c11',
      organization: [org],
      realm_access: { roles: ['offline_access', 'default-roles-app', 'member'] },
    }),
    Cognito: (aud, org) => ({
      aud,
      token_use: 'id',
      sub: '7d8ca528-4931-4254-9273-ea5ee853f271',
      'custom:tenant': org,
      'cognito:groups': ['eu-west-1_example_Google', 'member'],
    }),
  };

  test.each(Object.entries(SHAPES))('lets in the tokens of %s', async (provider, shape) => {
    const { publicKey, privateKey } = await generateKeyPair('RS256');
    const keys = [{ ...(await exportJWK(publicKey)), kid: 'one', use: 'sig' }];
    const jwks = createServer((_, response) => response.end(JSON.stringify({ keys })));
    await once(jwks.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void jwks.close());
    const settings = { ...settingsOf(provider), TENANTQL_JWKS_URL: `http://127.0.0.1:${jwks.address().port}/` };
    for (const [name, value] of Object.entries(settings)) vi.stubEnv(name, value);
    const replica = await startServer({ dbPrefix: server.dbPrefix }).finally(() => vi.unstubAllEnvs());
    onTestFinished(() => replica.stop());
    const tenant = await replica.tenant(MODEL);
    await setExternalId(tenant, `org_${provider}`);
    await tenant.query(CREATE);

    const { TENANTQL_JWT_ISSUER: iss, TENANTQL_JWT_AUDIENCE: aud } = settings;
    const bearer = async (claims) =>
      tenant.as(await sign({ iss, ...claims }, privateKey, { alg: 'RS256', kid: 'one' }));
    const claims = shape(aud, `org_${provider}`);
    expect((await (await bearer(claims)).query(CREATE)).createNote.author).toBe(claims.sub);
    expect(await countFor(await bearer(claims))).toBe(1);
    const refusalOf = async (wrong) => (await (await bearer(wrong)).refusal(COUNT)).message;
    expect(await refusalOf(shape('another', `org_${provider}`))).toContain('"aud"');
    expect(await refusalOf(shape(aud, 'org_other'))).toContain(`"${settings.TENANTQL_JWT_TENANT_CLAIM}"`);
  });
});

describe('the tenant claim', () => {
  test('matches the external id, or the id of a tenant that has none', async () => {
    const tenant = await server.tenant(MODEL);
    const matches = async () => [await opens(tenant.id, tenant), await opens(4711, tenant)];
    expect(await matches()).toEqual([true, false]);
    expect(await setExternalId(tenant, '4711')).toEqual({ updateTenant: { externalId: '4711' } });
    expect(await setExternalId(tenant, undefined)).toEqual({ updateTenant: { externalId: '4711' } });
    expect(await matches()).toEqual([false, true]);
    await setExternalId(tenant, null);
    expect(await matches()).toEqual([true, false]);
  });

  test('never matches two tenants', async () => {
    const [first, second] = [await server.tenant(MODEL), await server.tenant(MODEL)];
    const codeOf = async ({ id }, to) => (await server.admin.send(UPDATE, { id, to })).errors?.[0].extensions.code;
    expect(await codeOf(first, second.id)).toBe('CONFLICT');
    const raced = await Promise.all([codeOf(first, 'contested'), codeOf(second, 'contested')]);
    expect(raced.toSorted()).toEqual(['CONFLICT', undefined]);
    const [holder, latecomer] = [raced[0] ? second : first, await server.tenant(MODEL, 'contested')];
    expect([await opens('contested', holder), await opens('contested', latecomer)]).toEqual([true, false]);
    await setExternalId(latecomer, 'its own');
    expect(await codeOf(latecomer, null)).toBe('CONFLICT');
  });

  test('is set by the admin key alone, to text that can be stored', async () => {
    const tenant = await server.tenant(MODEL);
    const owner = server.admin.as((await tenant.createKey()).key);
    expect((await owner.refusal(UPDATE, { id: tenant.id, to: 'mine' })).code).toBe('FORBIDDEN');
    expect((await server.admin.refusal(UPDATE, { id: 'nobody', to: 'x' })).code).toBe('NOT_FOUND');
    for (const to of ['', 'x'.repeat(257), '\ud800'])
      expect((await server.admin.refusal(UPDATE, { id: tenant.id, to })).code).toBe('BAD_USER_INPUT');
  });

  test('stops matching on another replica, where a subscription ends', async () => {
    const replica = await startServer({ jwt, dbPrefix: server.dbPrefix });
    onTestFinished(() => replica.stop());
    const tenant = await replica.tenant(MODEL);
    const subscription = await watch(tenant, 'Note', { key: await tokenOf(tenant.id) });
    await setExternalId(tenant, 'elsewhere');
    expect((await subscription.next()).error.code).toBe('FORBIDDEN');
  });

  test('goes with its tenant, and comes back from a backup as keys do', async () => {
    const tenant = await server.tenant(MODEL);
    await setExternalId(tenant, 'org_saved');
    const file = await backUp(server, tenant.id);
    const restored = async (id, query) => (await restore(server, id, file, query)).externalId.restored;
    expect(await restored('a-copy', '?withKeys')).toBe(false);
    await server.admin.query('mutation ($id: ID!) { deleteTenant(tenant: $id, confirm: $id) }', tenant);
    expect(await remainsOf(server, tenant.id)).toEqual([]);
    expect([await restored('keyless'), await restored(tenant.id, '?withKeys')]).toEqual([false, true]);
    expect(await opens('org_saved', tenant)).toBe(true);
  });

  test('that has outlived its tenant opens no later one of that id, and is free again', async () => {
    const [later, other] = [await server.tenant(MODEL), await server.tenant(MODEL)];
    const left = { _id: later.id, since: 0, externalId: 'org_left' };
    await server.mongo.db(server.dbPrefix).collection('externalIds').insertOne(left);
    expect(await opens('org_left', later)).toBe(false);
    await setExternalId(other, 'org_left');
    expect(await opens('org_left', other)).toBe(true);
  });

  test('finds a tenant in the admin API, as a part of its id does', async () => {
    await setExternalId(await server.tenant(MODEL, 'north-wind'), 'org.*');
    const owner = (await (await server.tenant(MODEL, 'south-wind')).createKey()).key;
    const found = async (search, admin = server.admin) => {
      const { tenants } = await admin.query('query ($search: String) { tenants(search: $search) { nodes { id } } }', {
        search,
      });
      return tenants.nodes.map(({ id }) => id);
    };
    expect(await found('TH-W')).toEqual(['north-wind', 'south-wind']);
    expect([await found('org.*'), await found('.*'), await found('\0')]).toEqual([['north-wind'], [], []]);
    expect(await found('wind', server.admin.as(owner))).toEqual(['south-wind']);
  });
});

describe('the role claim', async () => {
  const tenant = await server.tenant(MODEL);
  await tenant.query(CREATE);
  const holding = async (roles, headers = {}) => tenant.as(await tokenOf(tenant.id, { roles }), headers);

  test('gives the first role that the model has, or the one that X-Role names', async () => {
    const roles = ['billing', 'member', 'admin'];
    expect(await countFor(await holding(roles))).toBe(0);
    expect(await countFor(await holding(roles, { 'x-role': 'admin' }))).toBe(1);
    expect(await countFor(await holding('admin'))).toBe(1);
  });

  test.each([
    [['owner'], {}, 'FORBIDDEN', 'has none of the roles in the token\'s "roles" claim'],
    [['owner', 'member'], { 'x-role': 'owner' }, 'FORBIDDEN', 'has no role "owner"'],
    [['member'], { 'x-role': 'admin' }, 'FORBIDDEN', 'not in the token\'s "roles" claim'],
    [[], {}, 'FORBIDDEN', '"roles"'],
    [undefined, {}, 'UNAUTHENTICATED', '"roles"'],
    [{ admin: true }, {}, 'UNAUTHENTICATED', '"roles"'],
  ])('%j with %j is refused', async (roles, headers, code, message) => {
    expect(await (await holding(roles, headers)).refusal(COUNT)).toMatchObject({
      code,
      message: expect.stringContaining(message),
    });
  });

  test('opens nothing in the admin API, and nothing for several tenants', async () => {
    const admin = server.admin.as(await tokenOf(tenant.id, { roles: ['owner', 'admin'] }));
    expect((await admin.refusal('{ tenants { nodes { id } } }')).code).toBe('FORBIDDEN');
    expect((await tenant.as(await tokenOf([tenant.id, 'b'])).refusal(COUNT)).message).toContain('not several');
  });
});

test('text that is exactly a number fits one, and a whole number fits text', async () => {
  const tenant = await server.tenant(MODEL);
  const bearer = async (claims) => tenant.as(await tokenOf(tenant.id, claims));
  const [member, clerk] = [
    await bearer({ roles: 'member', sub: 17 }),
    await bearer({ roles: 'clerk', desk: '7', desks: ['7', 8] }),
  ];
  expect((await member.query(CREATE)).createNote).toEqual({ author: '17', desk: null });
  expect((await clerk.query(CREATE)).createNote).toEqual({ author: null, desk: 7 });
  expect([await countFor(member), await countFor(clerk)]).toEqual([1, 1]);
  for (const desk of ['07', '7.0', ' 7']) {
    const inexact = await bearer({ roles: 'clerk', desk, desks: [desk] });
    expect([await countFor(inexact), (await inexact.refusal(CREATE)).code]).toEqual([0, 'FORBIDDEN']);
  }
  expect((await (await bearer({ roles: 'member', sub: 1.5 })).refusal(CREATE)).code).toBe('FORBIDDEN');
});
