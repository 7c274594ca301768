import { expect, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const MODEL = `
entities:
  Company: { fields: { name: { type: string, required: true } } }
  Deal:
    fields:
      code: { type: string, immutable: true }
      stage: { type: enum, values: [in talks, won], default: in talks }
      amount: { type: decimal, scale: 2, min: 0 }
      company: { type: ref, to: Company }
      site: { type: object, fields: { city: string } }
roles:
  viewer: { Deal: { read: true } }
  drop: { Company: { create: true } }
  form: { Company: { create: true }, Deal: { read: true } }`;
const CREATE = `mutation ($entity: String!, $values: JSON!) {
  record: _createRecord(entity: $entity, values: $values) { __typename id _version _values }
}`;
const UPDATE = `mutation ($id: ID!, $values: JSON!, $ifVersion: Int) {
  record: _updateRecord(entity: "Deal", id: $id, values: $values, ifVersion: $ifVersion) {
    _version _values ... on Deal { stage company { name } }
  }
}`;
const DELETE = `mutation ($id: ID!, $ifVersion: Int) {
  record: _deleteRecord(entity: "deals", id: $id, ifVersion: $ifVersion) { __typename _values }
}`;

const server = await useServer();
const tenant = await server.tenant(MODEL);
const create = async (entity, values, client = tenant) => (await client.query(CREATE, { entity, values })).record;

test('a record is created, updated and deleted in the spelling of _values', async () => {
  const company = await create('companies', { name: 'Acme' });
  const values = { code: 'a', stage: 'in talks', amount: '1.50', companyId: company.id, site: { city: 'Oslo' } };
  const { id, ...deal } = await create('Deal', values);
  expect(deal).toEqual({ __typename: 'Deal', _version: 1, _values: values });

  const won = { ...deal._values, stage: 'won' };
  const { record } = await tenant.query(UPDATE, { id, values: won, ifVersion: 1 });
  expect(record).toEqual({ _version: 2, _values: won, stage: 'WON', company: { name: 'Acme' } });
  expect((await tenant.refusal(UPDATE, { id, values: {}, ifVersion: 1 })).code).toBe('CONFLICT');
  expect((await tenant.refusal(DELETE, { id, ifVersion: 1 })).code).toBe('CONFLICT');
  expect((await tenant.query(DELETE, { id })).record).toEqual({ __typename: 'Deal', _values: won });
  expect((await tenant.refusal(DELETE, { id })).code).toBe('NOT_FOUND');
});

test.each([
  ['Deal', { amout: 1, stage: 'lost', site: { city: 1 } }, ['amout', 'site.city', 'stage']],
  ['Deal', [], ['']],
  ['Deal', 'text', ['']],
  ['Dael', {}, ['entity']],
])('%s with %j gets every fault with its path', async (entity, values, paths) => {
  const { code, issues } = await tenant.refusal(CREATE, { entity, values });
  expect([code, issues.map(({ path }) => path.join('.')).sort()]).toEqual(['BAD_USER_INPUT', paths]);
});

test('@atomic holds for them', async () => {
  const both = `mutation @atomic {
    a: _createRecord(entity: "Company", values: { id: "gone", name: "A" }) { id }
    b: _createRecord(entity: "Deal", values: { amount: -1 }) { id }
  }`;
  expect((await tenant.refusal(both)).code).toBe('BAD_USER_INPUT');
  expect(await tenant.query('{ company(id: "gone") { id } }')).toEqual({ company: null });
});

test('a role has only those that it may use, on the entities that it may write', async () => {
  const [viewer, form] = await Promise.all(
    ['viewer', 'form'].map(async (role) => tenant.as((await tenant.createKey(role)).key)),
  );
  expect(await create('Company', { name: 'Hidden' }, form)).toEqual({
    __typename: 'Company',
    id: expect.any(String),
    _version: 1,
    _values: {},
  });
  expect((await form.refusal(CREATE, { entity: 'Deal', values: {} })).code).toBe('FORBIDDEN');
  expect((await form.refusal(DELETE, { id: '1' })).message).toContain('Cannot query field "_deleteRecord"');
  expect((await viewer.refusal(CREATE, { entity: 'Deal', values: {} })).message).toContain('no mutation');
});

test.each([
  ['viewer', 'mutation { deleteDeal(id: 1) { id } }'],
  ['viewer', 'mutation @atomic { __typename }'],
  ['drop', 'subscription { dealChanged { id } }'],
])('a role that has no operation of a kind is refused with a code: %s, %s', async (role, query) => {
  const refusal = await tenant.as(ADMIN_KEY, { 'x-role': role }).refusal(query);
  expect(refusal.code).toBe('GRAPHQL_VALIDATION_FAILED');
});
