// A role with `_customize` gains nothing by an edit.
import { describe, expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/server.ts';
import {
  addEntity,
  addField,
  EDIT,
  removeField,
  renameField,
  settingsOf,
  updateEntity,
  updateField,
  useVendor,
} from './vendor.ts';

const vendor = await useVendor({
  crm: `
customize: { prefix: custom }
interfaces: { Noted: { fields: { note: string } } }
entities:
  Company: { implements: Noted, fields: { name: string } }
  Payroll: { implements: Noted, fields: { sum: int } }
  Deal:
    fields: { name: string, owner: string, margin: int, stage: { type: enum, values: [new, won], extensible: true } }
roles:
  rep: { Deal: { read: true } }
  manager: { _customize: true, Company: { read: true }, Payroll: {} }
`,
});

const OWN = {
  entities: {
    Deal: {
      fields: {
        ...{ customTeam: 'string', customCode: 'string', customBonus: 'int', customOld: 'string', customBy: 'string' },
        customShown: { type: 'enum', values: ['public', 'private'], ordered: true },
        customFixed: { type: 'int', immutable: true },
        customLock: { type: 'ref', to: 'Company' },
      },
      indexes: [{ fields: ['customBonus', 'customCode'], unique: true }],
    },
    CustomVault: { fields: { customOpen: 'boolean' } },
  },
  roles: {
    anonymous: {
      Deal: {
        read: { where: { customShown: { lte: 'public' }, customLockId: { isNull: true } } },
        create: { set: { customBy: 'web' } },
      },
    },
    manager: {
      CustomVault: { read: { where: { customOpen: { eq: true } } } },
      Deal: {
        read: { where: { customTeam: { eq: '$claims.team' } }, except: ['margin', 'customBonus'] },
        update: { where: { stage: { eq: 'new' } }, except: ['owner'] },
        delete: { where: { stage: { eq: 'new' } } },
      },
    },
  },
};

const owner = await vendor.signUp('crm', OWN);
await owner.add('Deal', { id: 'seen', customTeam: 'a', customCode: 'x1', name: 'Short', customOld: 'gone' });
await owner.add('Deal', { id: 'unseen', customTeam: 'A', customCode: 'topsecret', name: 'Short', margin: 5 });
await owner.edit(removeField('Deal', 'customOld'));
const manager = await owner.under('manager', { team: 'a' });
const HIDDEN = /unseen|topsecret|margin|bonus|payroll|\brep\b/i;

test.for([
  'query ($id: ID!) { tenant(id: $id) { model } }',
  'query ($id: ID!) { tenant(id: $id) { versions { version } } }',
  'query ($id: ID!) { tenant(id: $id) { keys { id } } }',
  'query ($id: ID!) { tenant(id: $id) { usage { records } } }',
  'query ($id: ID!) { tenant(id: $id) { storage } }',
  '{ tenants { nodes { id } } }',
  '{ tenant(id: "another") { id } }',
  '{ planEdits(tenant: "another", edits: []) { ok } }',
  'query ($id: ID!) { planModel(tenant: $id, model: {}) { ok } }',
  'mutation ($id: ID!) { editModel(tenant: $id, edits: []) { model } }',
  'mutation ($id: ID!) { applyModel(tenant: $id, model: {}) { id } }',
  'mutation ($id: ID!) { rollbackModel(tenant: $id, toVersion: 1) { id } }',
  'mutation ($id: ID!) { purge(tenant: $id) { id } }',
  'mutation ($id: ID!) { createApiKey(tenant: $id) { key } }',
  'mutation { revokeApiKey(id: "a") }',
])('it may not ask %s', async (query) => {
  expect((await manager.admin.refusal(query, { id: owner.id })).code).toBe('FORBIDDEN');
});

test('another role may ask nothing, and the admin key acts as either', async () => {
  const query = ['query ($id: ID!) { tenant(id: $id) { id version migration { done } } }', { id: owner.id }];
  expect(await manager.admin.query(...query)).toEqual({ tenant: { id: owner.id, version: 2, migration: null } });
  expect((await (await owner.under('rep')).admin.refusal(...query)).code).toBe('FORBIDDEN');
  const acting = (role) => settingsOf(vendor, owner.id, ADMIN_KEY, { 'x-role': role });
  expect((await acting('rep').refusalToEdit(addField('Deal', 'A'))).code).toBe('FORBIDDEN');
  expect((await acting('manager').refusalToEdit(updateField('Deal', 'margin', {}))).message).toContain('unknown field');
});

describe('what is hidden is refused as if it were not there', () => {
  test.for([
    (name) => updateField('Deal', name, { label: 'A' }),
    (name) => removeField('Deal', name),
    (name) => updateEntity('Deal', { title: name }),
    (name) => updateEntity('Deal', { order: [name] }),
    (name) => updateEntity('Deal', { indexes: [{ fields: [`_${name}`] }, { fields: [`name.${name}`] }] }),
    (name) => updateEntity('Deal', { indexes: { fields: [name] } }),
    (name) => updateEntity('Deal', { indexes: [{ fields: [name], unique: true }] }),
  ])('field %#', async (edit) => {
    const [hidden, absent] = [await manager.refusalToEdit(edit('margin')), await manager.refusalToEdit(edit('margim'))];
    expect(JSON.stringify(absent)).not.toMatch(HIDDEN);
    expect(JSON.stringify(hidden).replaceAll('margin', 'margim')).toBe(JSON.stringify(absent));
  });

  test.for([
    (name) => addField(name, 'A'),
    (name) => addField('Deal', 'A', { type: 'ref', to: name }),
    (name) => addField('Deal', 'A', { type: 'object', fields: { b: { type: 'ref', to: name } } }),
  ])('entity %#', async (edit) => {
    const [hidden, absent] = [
      await manager.refusalToEdit(edit('Payroll')),
      await manager.refusalToEdit(edit('Payrolk')),
    ];
    expect(JSON.stringify(absent)).not.toMatch(HIDDEN);
    expect(JSON.stringify(hidden).replaceAll('Payroll', 'Payrolk')).toBe(JSON.stringify(absent));
  });
});

test.for([
  [addField('Deal', 'Old', { type: 'string', renamedFrom: 'customOld' }), 'this role may not set it'],
  [addField('Deal', 'Bonus'), 'this name cannot be used'],
  [addField('Deal', 'Extra', { type: 'int', apiName: 'customBonus' }), 'this name cannot be used'],
  [updateField('Deal', 'owner', { default: 'me' }), 'may not write the field'],
  [updateField('Deal', 'owner', { required: true }), 'may not write the field'],
  [addField('Company', 'Rank', { type: 'int', default: 1 }), 'may not write the field'],
  [
    addField('Company', 'Spot', { type: 'object', fields: { a: { type: 'int', required: true } } }),
    'may not write the field',
  ],
  [addField('Deal', 'Firm', { type: 'ref', to: 'Company', onDelete: 'cascade' }), 'make a delete cascade'],
  [addEntity('Site', { Firm: { type: 'ref', to: 'Company', onDelete: 'cascade' } }), 'make a delete cascade'],
  [updateField('Deal', 'Team', { ignoreCase: true }), "a role's rule covers"],
  [updateField('Deal', 'Team', { default: 'a' }), "a role's rule covers"],
  [updateField('Deal', 'stage', { required: true, default: 'new' }), "a role's rule covers"],
  [updateField('Deal', 'Shown', { values: ['private', 'public'] }), "a role's rule covers"],
  [updateField('Deal', 'Shown', { values: [{ value: 'public', renamedFrom: 'private' }] }), "a role's rule covers"],
  [
    updateField('Deal', 'Shown', { values: ['public', { value: 'private', apiName: 'OTHER' }] }),
    "a role's rule covers",
  ],
  [updateField('Deal', 'Lock', { onDelete: 'setNull' }), "a role's rule covers"],
  [updateField('Deal', 'Fixed', { immutable: null }), 'a fixed value'],
  [
    addField('Deal', 'Safe', { type: 'ref', to: 'Vault', required: true, default: 'guess' }),
    'every record of the target',
  ],
  [updateField('Deal', 'Code', { type: 'ref', to: 'Vault' }), 'every record of the target'],
  [updateField('Company', 'note', { maxLength: 1 }), 'it comes from an interface'],
  [{ removeEntity: { name: 'Vault' } }, 'does not read all of it'],
  [removeField('Deal', 'By'), 'rule needs it'],
  [removeField('Deal', 'Team'), 'rule needs it'],
])('%j is refused', async ([edit, message]) => {
  const refusal = await manager.refusalToEdit(edit);
  expect(refusal.message).toContain(message);
  expect(JSON.stringify(refusal)).not.toMatch(HIDDEN);
});

test('a removed member of an object stays removed', async () => {
  const members = (fields) => ({ type: 'object', fields });
  const tenant = await vendor.signUp('crm', {
    entities: { Company: { fields: { customSpot: members({ a: 'int', b: 'int' }) } } },
  });
  await tenant.edit(updateField('Company', 'Spot', members({ a: 'int' })));
  const restore = updateField('Company', 'Spot', members({ a: 'int', b: { type: 'int', renamedFrom: 'b' } }));
  expect((await (await tenant.under('manager')).refusalToEdit(restore)).message).toContain('bring removed data back');
});

test('plans and refusals count and list only the records that it reads', async () => {
  const retype = updateField('Deal', 'Code', { type: 'int' });
  const plan = await manager.planEdits(retype, removeField('Deal', 'Code'), addField('Deal', 'Code'));
  expect(plan.changes.map(({ kind }) => kind)).toEqual(['ADD_FIELD', 'REMOVE_FIELD']);
  expect((await owner.planEdits(retype)).conflicts).toMatchObject([{ count: 2 }]);
  expect((await manager.planEdits(retype)).conflicts).toMatchObject([{ count: 1, sampleIds: ['seen'] }]);
  expect((await manager.refusalToEdit(retype)).message).toMatch(/1 in the way: "seen"$/);

  // Whether or not the hidden record would pass.
  for (const edit of [
    updateField('Deal', 'Code', { maxLength: 2 }),
    updateField('Deal', 'Code', { maxLength: 99 }),
    updateField('Deal', 'Code', { ignoreCase: true }),
    updateEntity('Deal', { indexes: [{ fields: ['name'], unique: true }] }),
  ]) {
    const told = [await manager.planEdits(edit), await manager.refusalToEdit(edit)];
    expect(told).toMatchObject([
      { ok: false, conflicts: [{ path: 'Deal', rule: 'role', count: 0, sampleIds: [] }] },
      { code: 'CONFLICT', issues: [{ rule: 'role' }] },
    ]);
    expect(JSON.stringify(told)).not.toMatch(HIDDEN);
  }
});

test('a change that tests no value goes ahead beside hidden records, unless they cannot have it', async () => {
  const tenant = await vendor.signUp('crm', OWN);
  await tenant.add('Deal', { id: 'unseen' });
  const page = await tenant.under('manager', { team: 'a' });
  expect(await page.edit(addField('Deal', 'Odds', { type: 'int', required: true, default: 0 }))).toBe(2);
  await tenant.apply({ ...(await tenant.model()), roles: { manager: OWN.roles.manager } });
  const refusal = await page.refusalToEdit(addField('Deal', 'Size', { type: 'int', required: true }));
  expect(refusal).toMatchObject({
    code: 'CONFLICT',
    message: expect.stringMatching(/^Records that this role cannot read/),
  });
});

test('it makes the usual edits, and what it cannot see stays as it was', async () => {
  const tenant = await vendor.signUp('crm', OWN);
  const page = await tenant.under('manager', { team: 'a' });
  await page.edit(
    updateField('Deal', 'stage', { values: ['demo'], default: 'demo' }),
    addField('Deal', 'Odds', { type: 'int', required: true, default: 0 }),
    renameField('Deal', 'Team', 'Squad'),
    updateEntity('Deal', { indexes: [{ fields: ['name'] }] }),
    addEntity('Site', { City: { type: 'string', required: true } }),
  );
  const { entities, roles } = await tenant.model();
  expect(entities.Deal.indexes).toEqual([{ fields: ['name'] }, ...OWN.entities.Deal.indexes]);
  expect(roles.manager.Deal.read.where).toEqual({ customSquad: { eq: '$claims.team' } });

  await tenant.apply({ ...(await tenant.model()), roles: { manager: { _customize: false } } });
  expect((await page.admin.refusal(EDIT, { id: tenant.id, edits: [] })).code).toBe('FORBIDDEN');
});
