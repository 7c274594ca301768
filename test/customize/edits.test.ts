import { buildSchema, findBreakingChanges } from 'graphql';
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

const ENTITIES = `
interfaces:
  Tagged: { fields: { tag: { type: enum, values: [a], extensible: true } } }
entities:
  Company: { fields: { name: string } }
  Deal:
    implements: Tagged
    fields:
      name: string
      stage: { type: enum, values: [new, won], extensible: true }
      company: { type: ref, to: Company }
`;
const BASES = { crm: `customize: { prefix: custom }${ENTITIES}`, open: ENTITIES };
const vendor = await useVendor(BASES);

test('one call adds entities and fields under the prefix, and keeps the names as labels', async () => {
  const tenant = await vendor.signUp('crm');
  const version = await tenant.edit(
    addField('deals', 'Main site', { type: 'ref', to: 'Site' }),
    addEntity(
      'Site',
      { 'Street name': 'string', Größe: { type: 'int', label: 'Size' } },
      { title: 'Street name', indexes: [{ fields: ['-Größe'] }] },
    ),
    addField('Deal', 'customOdds', { type: 'int', required: true }),
    updateField('Deal', 'stage', { values: ['demo'], label: 'Step' }),
    updateField('Deal', 'tag', { values: ['b'], label: 'Mark' }),
    updateEntity('Deal', { label: 'Opportunity', order: ['Main site', 'name'] }),
  );
  expect([version, await tenant.model()]).toEqual([
    2,
    {
      extends: 'crm',
      interfaces: { Tagged: { fields: { tag: { values: ['b'] } } } },
      entities: {
        Deal: {
          label: 'Opportunity',
          order: ['customMainSite', 'name'],
          fields: {
            tag: { label: 'Mark' },
            stage: { values: ['demo'], label: 'Step' },
            customMainSite: { type: 'ref', to: 'CustomSite', label: 'Main site' },
            customOdds: { type: 'int', required: true },
          },
        },
        CustomSite: {
          label: 'Site',
          title: 'customStreetName',
          indexes: [{ fields: ['-customGrosse'] }],
          fields: {
            customStreetName: { type: 'string', label: 'Street name' },
            customGrosse: { type: 'int', label: 'Size' },
          },
        },
      },
    },
  ]);
  expect(
    findBreakingChanges(buildSchema(await (await vendor.signUp('crm')).sdl()), buildSchema(await tenant.sdl())),
  ).toEqual([]);
  expect((await tenant.refusal('mutation { createDeal(input: { tag: B }) { id } }')).issues).toMatchObject([
    { rule: 'required' },
  ]);

  await tenant.edit(
    updateField('Deal', 'stage', { values: null, label: null }),
    removeField('Deal', 'Main site'),
    { removeEntity: { name: 'Site' } },
    removeField('Deal', 'Odds'),
    updateEntity('Deal', { label: null }),
  );
  expect((await tenant.model()).entities).toEqual({ Deal: { order: ['name'], fields: { tag: { label: 'Mark' } } } });
});

test('a wrong call gets every fault with its path, and changes nothing', async () => {
  const tenant = await vendor.signUp('crm', {
    entities: { CustomSite: {}, Deal: { fields: { customSite: { type: 'ref', to: 'CustomSite' } } } },
  });
  const { code, issues } = await tenant.refusalToEdit(
    addField('Deal', 'Fine'),
    addField('Dael', 'Odds'),
    addField('Deal', 'Odds', { type: 'int', maxx: 1, default: 'x' }),
    addField('Deal', 'fine'),
    addField('Deal', '???'),
    addField('Deal', 'Agent', { type: 'ref', to: 'Nobody' }),
    removeField('Deal', 'name'),
    { renameEntity: { name: 'Deal', to: 'Bargain' } },
    updateEntity('Deal', { plural: 'Bargains', title: 'nmae', fields: {} }),
    updateField('Deal', 'name', { type: 'int' }),
    updateField('Deal', 'stage', 'label'),
    { removeEntity: { name: 'Site' } },
    addEntity('Visit', { When: 'dat' }),
  );
  expect(code).toBe('BAD_USER_INPUT');
  expect(issues.map(({ path, message }) => `${path.slice(1).join('.')}: ${message}`).sort()).toMatchInlineSnapshot(`
    [
      "1.addField.entity: unknown entity "Dael". Did you mean "Deal"?",
      "10.updateField.set: expected an object of options, got "label".",
      "11.removeEntity: Deal.customSite refers to it. Remove that first.",
      "12.addEntity.definition.fields.When.type: CustomVisit.customWhen: unknown type "dat". Did you mean "date"?",
      "2.addField.definition.default: Deal.customOdds.default: expected a whole number from -2147483648 to 2147483647, got "x".",
      "2.addField.definition.maxx: Deal.customOdds: unknown option "maxx". Did you mean "max"?",
      "3.addField.name: there is a "customFine" already.",
      "4.addField.name: expected a name of at most 200 characters, with a letter or a digit.",
      "5.addField.definition.to: unknown entity "Nobody".",
      "6.removeField.name: "name" comes from the base, so it stays. Give it a label instead.",
      "7.renameEntity.name: "Deal" comes from the base, so it stays. Give it a label instead.",
      "8.updateEntity.set.fields: use addField, or another edit of a field.",
      "8.updateEntity.set.plural: an entity of the base keeps its names. Give it a label instead.",
      "8.updateEntity.set.title: unknown field "nmae". Did you mean "name"?",
      "9.updateField.set.type: Deal.name: its option "type" differs from that of Deal.name (base crm). A field of the base can only gain rules, such as pattern or max. Match the base, or rename this.",
    ]
  `);
  expect((await tenant.status()).version).toBe(1);
});

test.for([
  ['no such tenant', { id: 'nobody', edits: [] }, 'NOT_FOUND'],
  ['another version', { edits: [addField('Deal', 'A')], ifVersion: 7 }, 'CONFLICT'],
  ['two kinds in one edit', { edits: [{ ...addField('Deal', 'A'), ...removeField('Deal', 'A') }] }, 'BAD_USER_INPUT'],
  ['too many values', { edits: [updateEntity('Deal', { order: Array(30_000).fill('name') })] }, 'LIMIT_EXCEEDED'],
  ['too many options', { edits: [updateEntity('Deal', { ...Array(20_000).fill(1) })] }, 'BAD_USER_INPUT'],
  ['too many edits', { edits: Array(501).fill(updateEntity('Deal', {})) }, 'LIMIT_EXCEEDED'],
  [
    'a deep definition',
    { edits: [updateEntity('Deal', { meta: JSON.parse(`${'['.repeat(70)}${']'.repeat(70)}`) })] },
    'BAD_USER_INPUT',
  ],
])('%s is refused', async ([, variables, code]) => {
  const { id } = await vendor.signUp('crm');
  expect((await vendor.admin.refusal(EDIT, { id, ...variables })).code).toBe(code);
});

test('edits cannot grow a model past BODY', async () => {
  const tenant = await vendor.signUp('crm');
  const long = (name) => addField('Deal', name, { type: 'int', description: 'x'.repeat(2_200_000) });
  await tenant.edit(long('A'));
  expect(await tenant.refusalToEdit(long('B'))).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('BODY'),
  });
});

test('edits at once, through two replicas, all land', async () => {
  const [tenant, other] = [await vendor.signUp('crm'), await vendor.release(BASES)];
  const pages = [tenant, settingsOf(other, tenant.id)];
  const versions = await Promise.all(
    ['A', 'B', 'C', 'D', 'E'].map((name, n) =>
      pages[n % 2].edit(addField('Deal', name, { type: 'int', index: n === 1 })),
    ),
  );
  expect(Math.max(...versions)).toBe(6);
  expect(
    Object.keys((await tenant.model()).entities.Deal.fields)
      .sort()
      .join(),
  ).toBe('customA,customB,customC,customD,customE');
});

test('two stages that are added at once both stay, and a later list can take one out', async () => {
  const tenant = await vendor.signUp('crm');
  const stages = async () => (await tenant.model()).entities.Deal.fields.stage.values.toSorted();
  // The first takes a migration, so the second arrives before it has ended.
  const add = (value, more = {}) => tenant.edit(updateField('Deal', 'stage', { values: ['new', value], ...more }));
  await Promise.all([add('demo', { index: true }), add('trial', { index: true })]);
  expect(await stages()).toEqual(['demo', 'new', 'trial']);
  await add('demo');
  expect(await stages()).toEqual(['demo', 'new']);
});

test('any two names can be had, and each finds its own field', async () => {
  const tenant = await vendor.signUp('crm');
  const names = ['买', '卖', 'Growth $', 'Growth %', 'Name', 'x'.repeat(200)];
  await tenant.edit(...names.map((name) => addField('Company', name)));
  await tenant.edit(
    ...names.map((name) => updateField('Company', name, { meta: name })),
    renameField('Company', 'Name', 'Custom thing'),
  );
  const { fields } = (await tenant.model()).entities.Company;
  expect(Object.keys(fields).slice(0, 5)).toEqual([
    'customMai',
    'customMai2',
    'customGrowth',
    'customGrowth2',
    'Custom thing',
  ]);
  expect(Object.values(fields).map(({ label, meta }) => [label, meta])).toEqual(
    names.map((name) => [name === 'Name' ? undefined : name, name]),
  );
});

test("a second reference leaves the first its target's list", async () => {
  const tenant = await vendor.signUp('crm');
  for (const name of ['Partner', 'Agent']) await tenant.edit(addField('Deal', name, { type: 'ref', to: 'Company' }));
  const { entities } = (await tenant.query('{ _model { entities { inverses { name field } } } }'))._model;
  expect(entities[0].inverses).toContainEqual({ name: 'customDeals', field: 'customPartnerId' });
});

describe.concurrent('stored values', () => {
  async function filled() {
    const tenant = await vendor.signUp('crm', {
      entities: { Deal: { fields: { customA: 'string', customB: { type: 'string', maxLength: 5 } } } },
    });
    await tenant.add('Deal', { id: 1, customA: 'a', customB: '2' });
    const own = async () =>
      Object.entries((await tenant.values('Deal'))[0]).filter(([name]) => name.startsWith('custom'));
    return { ...tenant, own: async () => Object.fromEntries(await own()) };
  }

  test.for([
    [
      'follow a swap of names',
      [renameField('Deal', 'A', 'C'), renameField('Deal', 'B', 'A'), renameField('Deal', 'C', 'B')],
      { customA: '2', customB: 'a' },
    ],
    [
      'do not pass to a new field of the old name',
      [renameField('Deal', 'A', 'C'), addField('Deal', 'A'), removeField('Deal', 'B'), addField('Deal', 'B')],
      { customA: null, customB: null, customC: 'a' },
    ],
    [
      'are converted by a retype, which drops the options of the old type',
      [updateField('Deal', 'B', { type: 'int' })],
      { customA: 'a', customB: 2 },
    ],
  ])('%s', async ([, edits, expected]) => {
    const tenant = await filled();
    await tenant.edit(...edits);
    expect(await tenant.own()).toEqual(expected);
  });

  test('stand in the way in the plan and in the refusal', async () => {
    const tenant = await filled();
    const retype = updateField('Deal', 'A', { type: 'int' });
    expect(await tenant.planEdits(retype)).toMatchObject({
      ok: false,
      changes: [{ kind: 'RETYPE_FIELD', path: 'Deal.customA' }],
      conflicts: [{ path: 'Deal.customA', sampleIds: ['1'] }],
    });
    expect(await tenant.refusalToEdit(retype)).toMatchObject({
      code: 'CONFLICT',
      issues: [{ path: ['Deal', 'customA'] }],
    });
  });

  test('answer to the old name, and come back when the owner asks for them', async () => {
    const tenant = await filled();
    await tenant.edit(renameField('Deal', 'A', 'New A'), removeField('Deal', 'B'));
    expect(await tenant.query('{ deal(id: 1) { customA customNewA } }')).toEqual({
      deal: { customA: 'a', customNewA: 'a' },
    });
    await tenant.edit(addField('Deal', 'B', { type: 'string', renamedFrom: 'customB' }));
    expect(await tenant.own()).toEqual({ customNewA: 'a', customB: '2' });
  });
});

test('a rename carries into grants, and a removal that a rule needs is refused', async () => {
  const entities = {
    Deal: { fields: { customFee: 'int', customNote: 'string' } },
    CustomSite: { fields: { area: 'string', deal: { type: 'ref', to: 'Deal' } } },
  };
  const guest = {
    deals: {
      read: { except: ['custom fee', 'customNote'], where: { customSites: { some: { area: { eq: 'north' } } } } },
    },
    CustomSite: { create: { set: { area: 'north' } } },
  };
  const tenant = await vendor.signUp('crm', { entities, roles: { guest } });
  for (const id of [1, 2]) await tenant.add('Deal', { id, customFee: 9 });
  await tenant.add('CustomSite', { area: 'north', dealId: 1 });
  await tenant.edit(
    renameField('Deal', 'Fee', 'Cost'),
    addField('Deal', 'Fee', 'int'),
    removeField('Deal', 'Note'),
    renameField('Site', 'area', 'Region'),
    { renameEntity: { name: 'Site', to: 'Place' } },
  );
  expect((await tenant.model()).roles.guest).toEqual({
    Deal: { read: { except: ['customCost'], where: { customPlaces: { some: { customRegion: { eq: 'north' } } } } } },
    CustomPlace: { create: { set: { customRegion: 'north' } } },
  });
  const { deals } = await tenant.as(ADMIN_KEY, { 'x-role': 'guest' }).query('{ deals { nodes { id _values } } }');
  expect(deals.nodes).toEqual([
    { id: '1', _values: { tag: null, name: null, stage: null, companyId: null, customFee: null } },
  ]);

  const { issues } = await tenant.refusalToEdit(removeField('Place', 'Region'), addField('Place', 'Region'));
  expect(issues).toEqual([
    { path: ['edits', 0, 'removeField'], rule: 'rule', message: expect.stringContaining('rule needs it') },
  ]);
});

test("with no prefix, a name is as it is given, and the base's operations stay valid all the same", async () => {
  const tenant = await vendor.signUp('open');
  await tenant.edit(
    addField('Deal', 'Close date', { type: 'date', required: true }),
    addField('Deal', 'Partner', { type: 'ref', to: 'Company' }),
  );
  expect(
    findBreakingChanges(buildSchema(await (await vendor.signUp('open')).sdl()), buildSchema(await tenant.sdl())),
  ).toEqual([]);
  expect((await tenant.refusal('mutation { createDeal(input: {}) { closeDate } }')).issues).toMatchObject([
    { rule: 'required' },
  ]);
  for (const edit of [addField('Company', 'Deals'), updateField('Deal', 'Partner', { inverse: 'deals' })])
    expect((await tenant.refusalToEdit(edit)).message).toContain('"deals" is a list of the base\'s');
});

test('a tenant with no base, and names that every object has', async () => {
  const tenant = settingsOf(vendor, (await vendor.tenant({ Entities: { Note: { Fields: { text: 'string' } } } })).id);
  await tenant.edit(
    addField('Note', '__proto__'),
    addField('Note', 'constructor'),
    renameField('Note', 'text', 'toString'),
  );
  await tenant.add('Note', { proto: 'a', constructor: 'b', text: 'c' });
  expect(await tenant.values()).toEqual([{ toString: 'c', proto: 'a', constructor: 'b' }]);
});
