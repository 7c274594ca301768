// A release of a base, for tenants that have customised it.
import { buildSchema, findBreakingChanges } from 'graphql';
import { expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/server.ts';
import { addField, deploy, settingsOf, updateEntity, updateField } from './vendor.ts';

const crm = (deal, head = 'customize: { prefix: custom }') => ({
  crm: `${head}\nentities: { Company: { fields: { name: string } }, ${deal} }`,
});

test.concurrent("the tenant's source follows renames, and gives up only what no longer fits", async ({
  onTestFinished,
}) => {
  const vendor = await deploy(
    crm(
      'Deal: { fields: { name: string, size: int, old: int, stage: { type: enum, values: [new, won], extensible: true } } }',
    ),
  );
  onTestFinished(vendor.close);
  const read = { except: ['name', 'old'], where: { stage: { eq: 'new' } } };
  const roles = {
    guest: { Deal: { read } },
    agent: { Deal: { read: { where: { old: { eq: 1 } } }, update: true }, Company: { read: true } },
  };
  const tenant = await vendor.signUp('crm', { roles });
  await tenant.edit(
    updateField('Deal', 'name', { label: 'Subject' }),
    updateField('Deal', 'size', { label: 'Seats', max: 9, min: 1 }),
    updateField('Deal', 'old', { required: true }),
    updateField('Deal', 'stage', { values: ['new', 'On Hold'], default: 'new' }),
    addField('Deal', 'Probability', 'int'),
    updateEntity('Deal', { title: 'name', order: ['old', 'size'] }),
  );
  await tenant.add('Deal', { name: 'Roof', old: 1, stage: 'On Hold', customProbability: 60 });
  const stage = '{ type: enum, values: [{ value: open, renamedFrom: new }, on hold, won], extensible: true }';
  const fields = `topic: { type: string, renamedFrom: name }, size: { type: int, max: 99 }, probability: float, stage: ${stage}`;
  const moved = settingsOf(await vendor.release(crm(`Sale: { renamedFrom: Deal, fields: { ${fields} } }`)), tenant.id);
  expect(await moved.values('Sale')).toEqual([
    { topic: 'Roof', size: null, probability: null, stage: 'on hold', customProbability: 60 },
  ]);
  expect(await moved.model()).toEqual({
    extends: 'crm',
    entities: {
      Sale: {
        title: 'topic',
        order: ['size'],
        fields: {
          topic: { label: 'Subject' },
          size: { label: 'Seats', min: 1 },
          stage: { values: ['open', 'On Hold'], default: 'open' },
          customProbability: { type: 'int', label: 'Probability' },
        },
      },
    },
    roles: {
      guest: { Sale: { read: { except: ['topic'], where: { stage: { eq: 'open' } } } } },
      agent: { Sale: {}, Company: { read: true } },
    },
  });
});

test.concurrent('when a base gains a prefix, the names that a tenant has stay as they are', async ({
  onTestFinished,
}) => {
  const vendor = await deploy(crm('Deal: {}, Lead: {}', ''));
  onTestFinished(vendor.close);
  const ref = { type: 'ref', to: 'Company' };
  const entities = {
    Deal: { fields: { partner: ref, odds: { type: 'int', required: true } } },
    Lead: { fields: { customAgent: ref } },
    Site: { fields: { area: 'int' } },
  };
  const tenant = await vendor.signUp('crm', { entities });
  const before = buildSchema(await tenant.sdl());
  const moved = settingsOf(
    await vendor.release(crm('Deal: {}, Lead: {}', 'customize: { prefix: custom, maxFields: 2 }')),
    tenant.id,
  );
  expect([(await moved.status()).version, findBreakingChanges(before, buildSchema(await moved.sdl()))]).toEqual([
    2,
    [],
  ]);

  await moved.edit(updateField('Deal', 'odds', { max: 100 }), {
    renameField: { entity: 'Deal', name: 'partner', to: 'Ally' },
  });
  expect(await moved.query('{ deals { nodes { partner { id } customAlly { id } } } }')).toEqual({
    deals: { nodes: [] },
  });
  expect((await moved.refusalToEdit(addField('Deal', 'More'))).code).toBe('LIMIT_EXCEEDED');
  const model = await moved.model();
  model.entities.Lead.fields = { odds: 'int' };
  expect((await moved.refusalToApply(model)).message).toContain('must begin with "custom"');
});

/** A tenant with this model and one deal, after each of the `later` bases has been deployed. */
async function afterReleases({ onTestFinished }, [first, ...later], own, deal = {}) {
  const bases = (text) => ({ crm: `customize: { prefix: custom }\n${text}` });
  const vendor = await deploy(bases(first), { storage: 'pooled' });
  onTestFinished(vendor.close);
  let tenant = await vendor.signUp('crm', own);
  await tenant.add('Deal', { id: 1, ...deal });
  for (const next of later) {
    if (typeof next === 'function') await next(tenant);
    else tenant = settingsOf(await vendor.release(bases(next)), tenant.id);
  }
  return tenant;
}

const deal = (fields, more = '') => `entities: { Deal: { fields: { ${fields} } }, ${more} }`;
const dealWith = (fields) => ({ entities: { Deal: { fields } } });
const stage = (values) => `stage: { type: enum, values: [${values}], extensible: true }`;
const address = (zip) => `address: { type: object, fields: { city: string, zip: ${zip} } }`;

test.concurrent.for([
  {
    what: "a member's rule",
    bases: [deal(address('string')), deal(address('{ type: string, maxLength: 9 }'))],
    own: { address: { fields: { city: { label: 'Town' }, zip: { maxLength: 5, label: 'Code' } } } },
    left: { address: { fields: { city: { label: 'Town' }, zip: { label: 'Code' } } } },
  },
  {
    what: "a rule that the base's default breaks",
    bases: [deal('size: int'), deal('size: { type: int, default: 50 }')],
    own: { size: { max: 9, required: true } },
    record: { size: 1 },
    left: { size: { required: true } },
  },
  {
    what: "a rule that a role's set breaks",
    bases: [
      deal('source: string'),
      `${deal('source: string')}\nroles: { form: { Deal: { create: { set: { source: website } } } } }`,
    ],
    own: { source: { maxLength: 5, label: 'From' } },
    left: { source: { label: 'From' } },
  },
  {
    what: "a value's earlier name",
    bases: [deal(stage('new')), deal(stage('new, demo'))],
    own: { stage: { values: [{ value: 'trial', renamedFrom: 'demo' }] } },
    record: { stage: 'trial' },
    left: { stage: { values: [{ value: 'trial', renamedFrom: [] }] } },
  },
  {
    what: 'a member that refers to a removed entity',
    bases: [deal('', 'Firm: {}'), deal('')],
    own: { customLink: { type: 'object', fields: { note: 'string', firm: { type: 'ref', to: 'Firm' } } } },
    left: { customLink: { type: 'object', fields: { note: 'string' } } },
  },
])('a tenant gives up $what, and no more', async ({ bases, own, record, left }, context) => {
  const tenant = await afterReleases(context, bases, dealWith(own), record);
  expect([await tenant.heldBack(), (await tenant.model()).entities.Deal.fields]).toEqual([null, left]);
});

test.concurrent('a tenant stops implementing an interface that has gone', async (context) => {
  const own = { entities: { CustomSite: { implements: 'Noted', order: ['note'], fields: { customArea: 'int' } } } };
  const tenant = await afterReleases(
    context,
    [`${deal('')}\ninterfaces: { Noted: { fields: { note: string } } }`, deal('')],
    own,
  );
  expect((await tenant.model()).entities.CustomSite).toEqual({ implements: [], fields: { customArea: 'int' } });
});

test.concurrent("a value that only sounds like the base's new one stays apart from it", async (context) => {
  const bases = [deal(stage('new')), deal(stage('new, 买'))];
  const tenant = await afterReleases(context, bases, dealWith({ stage: { values: ['卖'] } }), { stage: '卖' });
  expect(await tenant.query('{ deal(id: 1) { stage _values } }')).toEqual({
    deal: { stage: 'MAI_OWN', _values: { stage: '卖' } },
  });
});

const SALARY = deal('name: string, margin: int', 'Salary: {}');

test.concurrent.for([
  {
    what: 'renames its parent',
    bases: [`${SALARY}\nroles: { rep: { Salary: {} } }`, `${SALARY}\nroles: { seller: { Salary: {} } }`],
    role: { _extends: 'rep', '*': { read: true }, Deal: { read: { fields: ['name'] } } },
  },
  {
    what: 'adds a role of its name',
    bases: [
      SALARY,
      `${deal('name: string, margin: int', 'Salary: {}, Bonus: {}')}\nroles: { guest: { '*': { read: true }, Salary: { read: true }, Bonus: { read: true } } }`,
    ],
    role: { Deal: { read: { except: ['margin'] } } },
  },
  {
    what: 'removes what it leaves out, and brings that back',
    bases: [
      SALARY,
      deal('name: string'),
      deal('name: string, margin: { type: int, renamedFrom: margin }', 'Salary: { renamedFrom: Salary }'),
    ],
    role: { '*': { read: true }, Salary: {}, Deal: { read: { except: ['margin'] } } },
  },
])("a tenant's role gains nothing when the base $what", async ({ bases, role }, context) => {
  const tenant = await afterReleases(context, bases, { roles: { guest: role } });
  const { _model } = await tenant
    .as(ADMIN_KEY, { 'x-role': 'guest' })
    .query('{ _model { entities { name fields { name } } } }');
  expect([await tenant.heldBack(), _model.entities]).toEqual([null, [{ name: 'Deal', fields: [{ name: 'name' }] }]]);
});

test.concurrent('a tenant that has missed a rename is held back, and does not lose the values', async (context) => {
  const mend = (tenant) => tenant.query('mutation { updateDeal(id: 1, input: { cost: 5 }) { id } }');
  const bases = [deal('cost: int'), deal('price: { type: int, renamedFrom: cost, max: 9 }'), mend, deal('price: int')];
  const tenant = await afterReleases(context, bases, {}, { cost: 50 });
  expect([await tenant.heldBack(), await tenant.values('Deal')]).toEqual([
    [expect.stringContaining('remove Deal.cost')],
    [{ cost: 5 }],
  ]);
});

test.concurrent("a rollback returns the tenant's own part, and leaves it on its base", async (context) => {
  const drop = (tenant) => tenant.edit({ removeField: { entity: 'Deal', name: 'Odds' } });
  const bases = [deal('size: int'), drop, deal(''), deal('size: string')];
  const tenant = await afterReleases(context, bases, dealWith({ customOdds: 'int' }), { size: 3, customOdds: 60 });
  await tenant.rollback(1);
  expect(await tenant.values('Deal')).toEqual([{ size: null, customOdds: 60 }]);
});

test.concurrent("a held-back tenant's role loses a rule that the new order of an enum changes", async (context) => {
  const base = (values, size) =>
    `${deal(`level: { type: enum, values: [${values}], ordered: true }, size: ${size}`, 'Note: {}')}
roles: { guest: { Note: { read: true }, Deal: { read: { where: { level: { lte: b } } } } } }`;
  const tenant = await afterReleases(
    context,
    [base('a, b', 'int'), base('b, a', '{ type: int, max: 1 }')],
    {},
    { level: 'a', size: 2 },
  );
  const { _model } = await tenant.as(ADMIN_KEY, { 'x-role': 'guest' }).query('{ _model { entities { name } } }');
  expect([(await tenant.heldBack()).length, _model.entities]).toEqual([1, [{ name: 'Note' }]]);
});
