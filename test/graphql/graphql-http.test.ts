import { serverAudits } from 'graphql-http';
import { describe, expect, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer();
const tenant = await server.tenant({ entities: { Note: { fields: { text: 'string' } } } });

const fetchFn = (url, init = {}) =>
  fetch(url, { ...init, headers: { ...init.headers, authorization: `Bearer ${ADMIN_KEY}` } });

describe.each([
  ["a tenant's API", tenant.url],
  ['the admin API', server.admin.url],
])('%s follows GraphQL over HTTP', (_, url) => {
  test.each(serverAudits({ url, fetchFn }))('$id $name', async ({ fn }) => {
    const { status, reason } = await fn();
    expect({ status, reason }).toEqual({ status: 'ok' });
  });
});
