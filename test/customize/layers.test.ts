// What a tenant's own model may say on top of its base.
import { buildSchema, findBreakingChanges } from 'graphql';
import { describe, expect, test } from 'vitest';
import { folder, runCommand } from '../support/command.ts';
import { ADMIN_KEY } from '../support/server.ts';
import { useVendor } from './vendor.ts';

const ENTITIES = `
interfaces:
  Tagged: { fields: { tag: { type: enum, values: [a], extensible: true }, note: string } }
entities:
  Company: { title: name, implements: Tagged, fields: { name: string, customer: boolean } }
  Customer: { fields: { name: string } }
  Deal:
    label: Opportunity
    meta: { icon: coin }
    title: name
    order: [stage, secret, name]
    implements: Tagged
    fields:
      name: { type: string, required: true, label: Deal name }
      stage: { type: enum, values: [new, won, lost], extensible: true }
      kind: { type: enum, values: [big, small] }
      amount: int
      secret: string
      company: { type: ref, to: Company }
      place: { type: object, fields: { land: { type: enum, values: [fi], extensible: true } } }
roles:
  rep: { Deal: { read: { except: [secret, name] }, create: { fields: [name] } } }
`;
const vendor = await useVendor({
  crm: `customize: { prefix: custom, maxFields: 4, maxEntities: 1 }${ENTITIES}`,
  open: ENTITIES.replace(/roles:.*/s, ''),
});
const deal = (fields, more = {}) => ({ entities: { Deal: { fields, ...more } } });
const refusalOf = (model, base = 'crm') => vendor.client('refused').refusalToApply({ extends: base, ...model });
const ref = (more = {}) => ({ type: 'ref', to: 'Company', ...more });

describe('under a prefix', () => {
  test.for([
    [
      deal({ probability: 'int' }),
      '"probability" is the tenant\'s own, so it must begin with "custom", as "customProbability" does',
    ],
    [deal({ customary: 'int' }), '"customary" is the tenant\'s own'],
    [deal({ customOdds: { type: 'int', apiName: 'odds' } }), '"odds" is the tenant\'s own'],
    [deal({ customOdds: { type: 'int', renamedFrom: 'odds' } }), '"odds" is the tenant\'s own'],
    [deal({ customPartner: ref({ inverse: 'partnered' }) }), '"partnered" is the tenant\'s own'],
    [{ entities: { Site: {} } }, 'as "CustomSite" does'],
    [{ entities: { CustomSite: { plural: 'Places' } } }, '"places" is the tenant\'s own'],
    [{ entities: { CustomSite: { implements: 'Tagged', fields: { size: 'int' } } } }, '"size" is the tenant\'s own'],
    [{ entities: { Customer: { implements: 'Tagged' } } }, '"tag" is the tenant\'s own'],
    [{ interfaces: { Named: {} } }, '"Named" is the tenant\'s own'],
    [deal({}, { apiName: 'CustomDeal' }), 'an entity of the base keeps its names'],
    [deal({}, { plural: 'Bargains' }), 'an entity of the base keeps its names'],
    [{ entities: { Company: { fields: { customEr: 'int' } } } }, 'are two spellings of one key'],
    [{ customize: { maxFields: 100 } }, 'only a base says how it may be customised'],
    [deal({ customScore: { type: 'int', required: true } }), 'the role "rep" creates records without it'],
  ])('%j is refused', async ([model, message]) => {
    expect(await refusalOf(model)).toMatchObject({ code: 'BAD_USER_INPUT', message: expect.stringContaining(message) });
  });

  test("a tenant's entity is not the base's that differs from it in case alone", async () => {
    const tenant = await vendor.signUp('crm', { entities: { CustomEr: { fields: { size: 'int' } } } });
    await tenant.add('CustomEr', { size: 1 });
    expect([await tenant.values('Customer'), await tenant.values('CustomEr')]).toEqual([[], [{ size: 1 }]]);
  });

  test("the limits count the tenant's own, members too", async () => {
    const three = { customA: 'int', customB: { type: 'object', fields: { c: 'int' } }, name: { label: 'Name' } };
    await vendor.signUp('crm', { entities: { Deal: { fields: three }, CustomSite: { fields: { d: 'int' } } } });
    const entities = { Deal: { fields: three }, CustomSite: { fields: { d: 'int', e: 'int' } }, CustomMore: {} };
    const { code, issues } = await refusalOf({ entities });
    expect([code, issues.map(({ rule }) => rule)]).toEqual(['LIMIT_EXCEEDED', ['maxEntities', 'maxFields']]);
  });

  test('check refuses a name with the prefix in a base, and one without in a file, by line', async () => {
    const cwd = folder({
      'schema/base/a.yaml':
        'customize: { prefix: own }\nentities:\n  Own: {}\n  Note:\n    fields: { owner: int, own text: int }',
      'schema/base/d.yaml': 'customize: { prefix: own }\nentities: { Note: {}, NoteOwner: {}, NoteOwnField: {} }',
      'schema/base/b.yaml': 'customize: { prefix: own }\nentities: { Note: {} }',
      'schema/base/c.yaml': 'customize: { prefix: my own }\nentities: { Note: {} }',
      'schema/acme.yaml': 'extends: b\nentities:\n  Note:\n    fields: { size: int }',
    });
    const { code, stderr } = await runCommand(['check'], { cwd });
    expect([code, stderr.trim().split('\n')]).toEqual([
      1,
      [
        expect.stringMatching(/acme.yaml:4 Note.size: .* as "ownSize" does/),
        expect.stringMatching(/a.yaml:3 Own: "Own" begins with "own"/),
        expect.stringMatching(/a.yaml:5 Note.own text: "own text" begins with "own"/),
        expect.stringMatching(/c.yaml:1 customize.prefix: expected one word/),
        expect.stringMatching(/d.yaml:2 NoteOwnField: the types of tenants' own fields of Note/),
      ],
    ]);
  });
});

test.for([
  ['crm', { customPartner: ref() }, ['deals:companyId', 'customDeals:customPartnerId']],
  ['open', { partner: ref() }, ['deals:companyId']],
  ['open', { partner: ref({ inverse: 'deals' }) }, ['deals:partnerId']],
])("on %s, a tenant's %j leaves Company %j", async ([base, fields, expected]) => {
  const tenant = await vendor.signUp(base, deal(fields));
  const { entities } = (await tenant.query('{ _model { entities { inverses { name field } } } }'))._model;
  expect(entities[0].inverses.map(({ name, field }) => `${name}:${field}`)).toEqual(expected);
});

describe("a tenant's changes to the base's fields", () => {
  test('hold at run time, and leave every operation of the base valid', async () => {
    const tenant = await vendor.signUp('open', {
      interfaces: { Tagged: { fields: { tag: { values: ['b'] } } } },
      ...deal({
        name: { default: 'Untitled' },
        Stage: { values: ['new', 'demo'], default: 'demo' },
        amount: { required: true },
        note: { required: true },
        place: { fields: { land: { values: ['se'] } } },
      }),
    });
    const [base, own] = [buildSchema(await (await vendor.signUp('open')).sdl()), buildSchema(await tenant.sdl())];
    expect(findBreakingChanges(base, own)).toEqual([]);
    expect(String(own.getType('Deal').getFields().amount.type)).toBe('Int');
    expect(
      own
        .getType('DealStageEnum')
        .getValues()
        .map(({ name }) => name),
    ).toEqual(['NEW', 'DEMO', 'WON', 'LOST']);

    const { issues } = await tenant.refusal('mutation { createDeal(input: { name: "A" }) { id } }');
    expect(issues.map(({ path, rule }) => `${path.at(-1)} ${rule}`)).toEqual(['note required', 'amount required']);
    const { createDeal } = await tenant.query(`mutation {
      createCompany(input: {}) { id }
      createDeal(input: { amount: 1, note: "n", tag: B, place: { land: SE } }) { name stage ... on Tagged { tag note } }
    }`);
    expect(createDeal).toEqual({ name: 'Untitled', stage: 'DEMO', tag: 'B', note: 'n' });
  });

  test.for([
    [{ kind: { values: ['huge'] } }, 'The base has not made it extensible'],
    [{ name: { required: false } }, 'its option "required" differs'],
    [{ amount: { unique: true } }, 'its option "unique" differs'],
    [{ amount: { default: 'many' } }, 'Deal.amount.default: expected a whole number'],
    [{ amont: { label: 'Sum' } }, 'the field has no type'],
    [{ place: { fields: { town: 'string' } } }, 'has no such member'],
    [{ note: { maxLength: 3 } }, 'unknown option "maxLength"'],
  ])('%j is refused', async ([fields, message]) => {
    expect((await refusalOf(deal(fields), 'open')).message).toContain(message);
  });

  test.for([
    [['z'], 'new won lost z'],
    [['z', 'won'], 'new z won lost'],
    [['lost', 'y', 'new', 'z'], 'new z won lost y'],
    [['WON'], 'new won lost'],
  ])('the values %j give %s', async ([values, expected]) => {
    const tenant = await vendor.signUp('open', deal({ stage: { values } }));
    const { __type } = await tenant.query('{ __type(name: "DealStageEnum") { enumValues { name } } }');
    expect(__type.enumValues.map(({ name }) => name.toLowerCase()).join(' ')).toBe(expected);
  });
});

describe('labels and titles', () => {
  const fields = {
    amount: { label: 'Value', meta: [1] },
    stage: { values: [{ value: 'won', label: 'Signed' }] },
    customOdds: { type: 'int', label: 'Name' },
    customRisk: { type: 'int', label: 'Risk (%)' },
  };

  test('are in _model, as far as the role sees them', async () => {
    const tenant = await vendor.signUp('crm', { entities: { ...deal(fields).entities, CustomSite: {} } });
    const query = `{ _model { entities { name label meta custom title order
      fields { name label meta custom values { label } } } } }`;
    const { entities } = (await tenant.query(query))._model;
    expect(entities.slice(2)).toMatchObject([
      {
        label: 'Opportunity',
        meta: { icon: 'coin' },
        custom: false,
        title: 'name',
        order: ['stage', 'secret', 'name'],
      },
      { label: 'CustomSite', meta: null, custom: true, title: null, order: null },
    ]);
    expect(entities[2].fields.filter(({ name }) => name in fields)).toEqual([
      {
        name: 'stage',
        label: 'stage',
        meta: null,
        custom: false,
        values: ['new', 'Signed', 'lost'].map((label) => ({ label })),
      },
      { name: 'amount', label: 'Value', meta: [1], custom: false, values: null },
      { name: 'customOdds', label: 'Name', meta: null, custom: true, values: null },
      { name: 'customRisk', label: 'Risk (%)', meta: null, custom: true, values: null },
    ]);
    const rep = tenant.as(ADMIN_KEY, { 'x-role': 'rep' });
    expect((await rep.query(query))._model.entities).toMatchObject([{ title: null, order: ['stage', 'name'] }]);
  });

  test("_title is each tenant's own, and null where it is hidden", async () => {
    const tenants = [await vendor.signUp('crm'), await vendor.signUp('crm', deal(fields, { title: 'stage' }))];
    const query = '{ deals { nodes { _title company { _title } } } _records(entity: "Deal") { nodes { _title } } }';
    for (const [tenant, _title] of [
      [tenants[0], 'Roof'],
      [tenants[1], 'Signed'],
    ]) {
      await tenant.add('Company', { id: 1, name: 'Acme' });
      await tenant.add('Deal', { name: 'Roof', stage: 'won', companyId: 1 });
      expect(await tenant.query(query)).toEqual({
        deals: { nodes: [{ _title, company: { _title: 'Acme' } }] },
        _records: { nodes: [{ _title }] },
      });
    }
    const rep = tenants[0].as(ADMIN_KEY, { 'x-role': 'rep' });
    expect(await rep.query('{ deals { nodes { _title } } }')).toEqual({ deals: { nodes: [{ _title: null }] } });
    expect((await refusalOf(deal({}, { title: 'place' }))).message).toContain('place cannot name a record');
    expect((await refusalOf(deal({}, { order: ['nmae'] }))).message).toContain('Did you mean "name"?');
  });

  test("a file's header may give a label, unless it fits two fields", async () => {
    const tenant = await vendor.signUp('crm', deal(fields));
    const load = async (body, type = 'text/csv', query = '') => {
      const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': type };
      return (await fetch(`${tenant.base}/import/deals${query}`, { method: 'POST', headers, body })).json();
    };
    await load('DEAL NAME,value,Risk (%)\nA,1,2\n');
    await load('name,customOdds\nB,3\n');
    await load('[{"Deal name": "C", "Value": 4}]', 'application/json');
    expect(await tenant.values('Deal')).toMatchObject([
      { name: 'A', amount: 1, customRisk: 2 },
      { name: 'B', customOdds: 3 },
      { name: 'C', amount: 4 },
    ]);
    const refused = await load('Name,value\nD,1\n', 'text/csv', '?ignoreUnknown=true');
    expect(JSON.stringify(refused)).toContain('could be name or customOdds');
  });
});
