import { appendFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useBrowser } from '../support/browser.ts';
import { folder, ROOT, startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const open = useBrowser();
const ownDatabases = useOwnDatabases();
const server = await useServer();
const tenant = await server.tenant({ entities: { Secret: { fields: { word: 'string' } } } });

test('under dev, each tenant opens on a query that works, and follows its model file', async (context) => {
  const schema = folder();
  cpSync(join(ROOT, 'schema'), schema, { recursive: true });
  const { url } = await startListening(['dev', '--schema', schema], { env: ownDatabases() });
  const { page, ready, query, run, response, docs, setQuery } = await open(context, `${url}/t/acme/graphql`);
  await run();
  await expect.poll(response).toContain('"name": "Sample Alder"');
  expect(await page.title()).toBe('acme');

  // GraphiQL remembers what was typed, and tenants share an origin.
  await setQuery('{ patient(id: 2) { ward } }');
  await run();
  await expect.poll(response).toContain('"ward": "south"');
  await expect.poll(() => page.evaluate(() => JSON.stringify(localStorage))).toContain('patient(id: 2)');
  await page.goto(`${url}/t/ledger/graphql`);
  await ready();
  await expect.poll(query).toContain('accounts(first: 10)');
  await run();
  await expect.poll(response).toContain('"accountName": "Bank"');

  appendFileSync(join(schema, 'ledger.yaml'), '  budget:\n    fields: { year: int }\n');
  await expect.poll(async () => (await fetch(`${url}/t/ledger/schema.graphql`)).text()).toContain('type Budget');
  await page.evaluate(() => dispatchEvent(new Event('focus')));
  await expect.poll(docs).toContain('BudgetWhere');
}, 120_000);

test('under serve, the page shows a schema and records only once a key is entered', async (context) => {
  const { key } = await tenant.createKey();
  await tenant.query('mutation { createSecret(input: { word: "swordfish" }) { id } }');
  const { page, run, response, docs, setHeaders, setQuery } = await open(context, tenant.url);
  await expect.poll(response).toContain('Send a credential');
  expect(await docs()).not.toContain('Secret');

  await setHeaders({ Authorization: `Bearer ${key}` });
  await expect.poll(docs).toContain('SecretWhere');
  await run();
  await expect.poll(response).toContain('"name": "Secret"');
  await setQuery('{ secrets { nodes { word } } }');
  await run();
  await expect.poll(response).toContain('swordfish');

  const stored = () => page.evaluate(() => JSON.stringify(localStorage));
  await expect.poll(stored).toContain('secrets');
  expect(await stored()).not.toContain(key);
});

test('under serve, the admin API works with the admin key', async (context) => {
  const { run, response } = await open(context, server.admin.url, { key: ADMIN_KEY });
  await run();
  await expect.poll(response).toContain(`"id": "${tenant.id}"`);
});

test('under serve, the page is the same whether or not the tenant exists', async () => {
  const get = async (url) => {
    const response = await fetch(url, { headers: { accept: 'text/html' } });
    return {
      status: response.status,
      policy: response.headers.get('content-security-policy'),
      page: await response.text(),
    };
  };
  const real = await get(tenant.url);
  expect(real).toMatchObject({ status: 200, policy: expect.stringContaining("default-src 'self'") });
  expect(await get(server.client('nobody').url)).toEqual(real);
});

test('the script is compressed for those who accept that, and is not sent twice', async () => {
  const get = (headers) => fetch(`${server.url}/graphiql.js`, { headers });
  const [packed, plain] = await Promise.all(['gzip', 'identity'].map((each) => get({ 'accept-encoding': each })));
  expect([packed, plain].map(({ headers }) => headers.get('content-encoding'))).toEqual(['gzip', null]);
  expect((await plain.text()) === (await packed.text())).toBe(true);
  expect((await get({ 'if-none-match': packed.headers.get('etag') })).status).toBe(304);
});
