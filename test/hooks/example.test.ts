import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { useServer } from '../support/server.ts';

const page = readFileSync(new URL('../../docs/hooks.md', import.meta.url), 'utf8');
const [, options] = /createTenantQL\((\{.*?^\})\);/ms.exec(page);
const server = await useServer(new Function(`return ${options}`)());

test("the docs' example does what it says", async () => {
  const api = rest(
    await server.tenant(`
entities:
  Desk: { fields: { opened: int } }
  Ticket: { fields: { title: string, status: string, priority: int, desk: { type: ref, to: Desk } } }`),
  );
  const desk = await api.post('desks', {
    tickets: { create: [{ id: '1', title: 'An outage', status: 'closed' }, {}] },
  });
  expect([desk.body.opened, (await api.get('tickets/1')).body.priority]).toEqual([2, 1]);
  const { detail, issues } = (await api.patch('tickets/1', { status: 'open' })).body;
  expect([detail, issues[0].path]).toEqual(['A closed ticket cannot change.', ['status']]);
});
