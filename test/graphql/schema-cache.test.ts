import { getIntrospectionQuery } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { folder } from '../support/command.ts';
import { range } from '../support/fill.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';

const BASE = `
entities:
  Company: { fields: { name: { type: string, search: true } } }
  Deal:
    fields:
      title: { type: string, required: true }
      stage: { type: enum, values: [open, won], default: open }
      amount: int
      company: { type: ref, to: Company }
roles:
${range(7)
  .map((n) => `  role${n}: { Deal: { read: { except: [${n % 2 ? 'amount' : 'stage'}] } } }`)
  .join('\n')}`;
const LIST = 'query ($where: DealWhere) { deals(where: $where) { nodes { title company { name } _values } } }';
const CREATE = 'mutation ($input: DealCreateInput!) { createDeal(input: $input) { title } }';

async function serve(limits = {}) {
  const server = await startServer({ schema: folder({ 'base/crm.yaml': BASE }), storage: 'pooled', limits });
  onTestFinished(() => server.close());
  const metric = async (name) => {
    const response = await fetch(`${server.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
    return Number(new RegExp(`^${name} (\\d+)`, 'm').exec(await response.text())[1]);
  };
  return {
    metric,
    adding: (fields) => server.tenant({ extends: 'crm', entities: { Deal: { fields } } }),
    plain: () => server.tenant({ extends: 'crm' }),
    async compiles(action) {
      const before = await metric('tenantql_schemas_compiled_total');
      await action();
      return (await metric('tenantql_schemas_compiled_total')) - before;
    },
  };
}

test("tenants with different fields share the schemas of the base's operations, and keep their own answers", async () => {
  const { adding, plain, compiles } = await serve();
  const tenants = await Promise.all(range(4).map((n) => adding({ [`own${n}`]: { type: 'int', default: n } })));
  const useEach = async () => {
    for (const [n, tenant] of tenants.entries()) {
      await tenant.query(CREATE, { input: [{ title: 'a' }, { TITLE: 'a', amount: 1 }][n % 2] });
      const { deals } = await tenant.query(LIST, { where: [{ title: { eq: 'a' } }, { stage: { eq: 'OPEN' } }][n % 2] });
      const _values = { title: 'a', stage: 'open', amount: n % 2 || null, companyId: null, [`own${n}`]: n };
      expect(deals.nodes).toEqual([{ title: 'a', company: null, _values }]);
    }
  };
  expect(await compiles(useEach)).toBe(2);
  expect(await compiles(() => tenants[1].query(LIST, { where: { own_1: { eq: 1 } } }))).toBe(1);
  // The base was compiled at start-up.
  expect(await compiles(async () => (await plain()).query(getIntrospectionQuery()))).toBe(0);
});

test("a schema is not shared where a tenant's own field changes what is valid", async () => {
  const { adding, plain } = await serve();
  const input = { title: 'a', AMOUNT: 1 };
  await (await plain()).query(CREATE, { input });
  const required = await adding({ region: { type: 'string', required: true } });
  expect((await required.refusal(CREATE, { input })).issues).toMatchObject([{ path: ['region'], rule: 'required' }]);
  const ambiguous = await adding({ Amount: { type: 'int', apiName: 'total' } });
  expect((await ambiguous.refusal(CREATE, { input })).issues).toMatchObject([{ path: ['AMOUNT'], rule: 'unknown' }]);

  const [loose, strict] = [await adding({ code: 'string' }), await adding({ code: { type: 'string', maxLength: 1 } })];
  const rulesBroken = async (tenant) =>
    (await tenant.refusal(CREATE, { input: { code: 'long' } })).issues.map(({ rule }) => rule);
  expect(await rulesBroken(loose)).toEqual(['required']);
  expect(await rulesBroken(strict)).toEqual(['required', 'maxLength']);
});

test('relative and nested writes are compiled for their slice, which has all that a child requires', async () => {
  const { adding, compiles } = await serve();
  const tenants = await Promise.all(range(3).map((n) => adding({ [`own${n}`]: 'int' })));
  const nested = 'mutation ($input: CompanyCreateInput!) { createCompany(input: $input) { id } }';
  const useEach = async () => {
    for (const tenant of tenants) {
      await tenant.query(nested, { input: { deals: { create: [{ id: '1', title: 'a' }] } } });
      await tenant.query('mutation { updateDeal(id: "1", increment: { amount: 1 }) { amount } }');
    }
  };
  expect(await compiles(useEach)).toBe(2);
  const { message } = await tenants[0].refusal('mutation { createCompany(input: { deals: { create: {} } }) { id } }');
  expect(message).toContain('_CompanyDealsCreate.title');
});

test('a wrong name is corrected from the whole schema', async () => {
  const tenant = await (await serve()).adding({ probability: 'int' });
  expect((await tenant.refusal('{ deals { nodes { probabilty } } }')).message).toContain('Did you mean "probability"?');
  const { message } = await tenant.refusal(CREATE, { input: { title: 'a', probabilty: 1 } });
  expect(message).toContain('Did you mean "probability"?');
});

test('roles that take turns compile nothing again, and no role is given the fields of another', async () => {
  const { adding, compiles } = await serve({ SCHEMAS: 1 });
  const tenant = await adding(Object.fromEntries(range(100).map((n) => [`f${n}`, 'string'])));
  await tenant.query(CREATE, { input: { title: 'a', amount: 5 } });
  const roles = await Promise.all(range(7).map(async (n) => tenant.as((await tenant.createKey(`role${n}`)).key)));
  const inTurn = async () => {
    for (const [n, role] of roles.entries()) {
      const { deals } = await role.query(`{ deals { nodes { title _values ${n % 2 ? '' : 'amount'} } } }`);
      expect('amount' in deals.nodes[0]._values).toBe(n % 2 === 0);
    }
  };
  expect([await compiles(inTurn), await compiles(inTurn)]).toEqual([2, 0]);
  expect((await roles[1].refusal('{ deals { nodes { title _values amount } } }')).message).toContain('"amount"');
});

test("a tenant that compiles without end pushes out its own schemas, and not another's", async () => {
  const { adding, compiles, metric } = await serve({ SCHEMAS: 4 });
  const quiet = await adding({ own: 'int' });
  const ask = () => quiet.query('{ deals { nodes { own } } }');
  await ask();
  const busy = await adding(Object.fromEntries(range(200).map((n) => [`f${n}`, 'string'])));
  const churn = async () => {
    await busy.query(getIntrospectionQuery());
    for (const n of range(60)) await busy.query(`{ deals { nodes { f${n} } } }`);
  };
  expect(await compiles(churn)).toBe(61);
  expect(await metric('tenantql_schemas')).toBeLessThan(30);
  expect(await compiles(ask)).toBe(0);
});

test('requests that need one large schema at once compile it once', async () => {
  const { adding, compiles } = await serve();
  const tenant = await adding(Object.fromEntries(range(400).map((n) => [`f${n}`, 'string'])));
  const askAtOnce = () => Promise.all(range(6).map(() => tenant.query('{ __type(name: "Deal") { name } }')));
  expect(await compiles(askAtOnce)).toBe(1);
});
