import { expect, test } from 'vitest';
import { manage, notes } from '../support/changes.ts';
import { fill } from '../support/fill.ts';
import { useServer } from '../support/server.ts';

const server = await useServer({ storage: 'pooled' });

test("pooled records that would fill MongoDB's cache are purged of a field, and then whole", {
  timeout: 240_000,
}, async () => {
  const tenant = manage(server, (await server.tenant(notes({ text: 'string', n: 'int' }))).id);
  const text = 'x'.repeat(2_000_000);
  await fill(server, tenant, 'Note', 200, (n) => ({ text, n }));
  for (const model of [notes({ text: 'string' }), { entities: { Other: { fields: { n: 'int' } } } }]) {
    await tenant.apply(model);
    await tenant.purge();
  }
  expect((await server.admin.query(`{ tenant(id: "${tenant.id}") { usage { bytes } } }`)).tenant.usage.bytes).toBe(0);
});
