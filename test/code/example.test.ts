import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { ConfigFile } from '../../src/cli/load-config.ts';
import { folder, ROOT } from '../support/command.ts';
import { useServer } from '../support/server.ts';

const textOf = (path) => readFileSync(join(ROOT, path), 'utf8');
const EXAMPLE = 'test/code/example/tenantql.config.ts';
const page = textOf('docs/your-code.md');

const schema = folder({ 'base/crm.yaml': textOf('schema/base/crm.yaml') }, afterAll);
const server = await useServer({ ...(await new ConfigFile(join(ROOT, EXAMPLE)).load()), schema });

test('the examples in the docs do what they say', async () => {
  expect(page).toContain(textOf(EXAMPLE));
  const [, calls] = /await createTenantQL\(config\);(.*?)```/s.exec(page);
  const AsyncFunction = (async () => {}).constructor;
  const result = await AsyncFunction('tenantql', `${calls}; return { data, errors };`)(server.handler);
  expect(result).toEqual({ data: { closeDeal: { stage: 'WON' } } });

  const manager = (await server.client('initech').createKey('manager')).key;
  const tenant = server.client('initech').as(manager);
  await server
    .client('initech')
    .query('mutation { createCompany(input: { name: "a", deals: { create: { id: 1, name: "b" } } }) { id } }');
  expect(await tenant.query('{ companies { nodes { openDeals } } }')).toEqual({
    companies: { nodes: [{ openDeals: 1 }] },
  });
  expect((await tenant.refusal('mutation { closeDeal(id: 1) { id } }')).message).toBe('Give the deal an amount first.');
  const edit =
    'mutation { editModel(tenant: "initech", edits: { addEntity: { name: "Site", definition: { fields: { a: int } } } }) { id } }';
  expect((await server.admin.as(manager).refusal(edit)).message).toBe('Your plan has no custom entities.');
});
