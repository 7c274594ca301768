// A release of a base, for tenants that have customised it.
import fc from 'fast-check';
import { buildSchema, findBreakingChanges, isObjectType } from 'graphql';
import { expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/server.ts';
import { Chance, editOf, releaseAfter, valuesOf } from './arbitrary-vendor.ts';
import { addField, deploy, EDIT, settingsOf, updateEntity, updateField } from './vendor.ts';

const SEED = Number(process.env.SEED ?? 17);
const RUNS = Number(process.env.RUNS ?? 3);

const MODEL =
  '{ _model { entities { name description custom fields { name description type custom default values { value } } } } }';
const entitiesOf = async (tenant) => (await tenant.query(MODEL))._model.entities;

/** Each stored value, by what its entity and field are and not by what they are called. */
async function meanings(tenant) {
  const found = new Map();
  for (const { name, description, fields } of await entitiesOf(tenant)) {
    const [values = {}] = await tenant.values(name);
    for (const field of fields)
      found.set(`${description} ${field.description}`, { value: values[field.name] ?? null, field });
  }
  return found;
}

function expectSameMeanings(before, after) {
  const plain = (value) => String(value).toLowerCase().replace('fresh', 'new');
  for (const [key, { value, field }] of after) {
    const was = before.get(key)?.value ?? null;
    expect(was === null ? [null, field.default].map(plain) : [plain(was)], `${key} ${field.name}`).toContain(
      plain(value),
    );
  }
}

async function expectServesBase(tenant, plain, roles) {
  for (const role of ['owner', ...roles]) {
    const [base, own] = [buildSchema(await plain.sdl(role)), buildSchema(await tenant.sdl(role))];
    expect(findBreakingChanges(base, own), role).toEqual([]);
    // A non-null type in place of a nullable one is no breaking change, but fragments may then fail to merge.
    for (const type of Object.values(base.getTypeMap()).filter(isObjectType)) {
      const typesIn = (schema) =>
        Object.keys(type.getFields()).map((name) => String(schema.getType(type.name).getFields()[name].type));
      expect(typesIn(own), type.name).toEqual(typesIn(base));
    }
  }
}

async function customise(tenant, chance, tally) {
  for (const _ of chance.times(5, () => {}).concat(0, 0, 0)) {
    const [entities, before] = [await entitiesOf(tenant), await meanings(tenant)];
    const { errors } = await tenant.admin.send(EDIT, { id: tenant.id, edits: [editOf(entities, chance)] });
    expect(['BAD_USER_INPUT', 'CONFLICT', 'LIMIT_EXCEEDED', undefined]).toContain(errors?.[0].extensions.code);
    tally.edits += errors ? 0 : 1;
    expectSameMeanings(before, await meanings(tenant));
  }
  const entities = await entitiesOf(tenant);
  const write = (kind, id) =>
    `mutation ($entity: String!, $values: JSON!) { ${kind}(entity: $entity, ${id} values: $values) { id } }`;
  for (const { name } of entities) await tenant.send(write('_createRecord', ''), { entity: name, values: { id: 1 } });
  for (const entity of entities)
    await tenant.send(write('_updateRecord', 'id: 1,'), { entity: entity.name, values: valuesOf(entity, chance) });

  const { name, fields } = chance.pick(entities);
  const [hidden, ruled] = [chance.pick(fields), chance.pick(fields)];
  if (!hidden) return undefined;
  const read = { except: [hidden.name], where: { [ruled.name]: { isNull: false } } };
  await tenant.apply({ ...(await tenant.model()), roles: { guest: { [name]: { read } } } });
  return hidden.description;
}

test('whatever a tenant has done, it serves the base, takes each release, and keeps what its values mean', async () => {
  const tally = { edits: 0, applied: 0, refused: 0 };
  const property = fc.asyncProperty(fc.infiniteStream(fc.noBias(fc.nat())), async (numbers) => {
    const chance = new Chance((below) => numbers.next().value % (below || 1));
    let base = releaseAfter(undefined, chance);
    const vendor = await deploy({ crm: base }, { storage: chance.pick(['pooled', 'pooled', 'dedicated']) });
    try {
      let tenant = await vendor.signUp('crm');
      for (let release = 0; release < 3; release++) {
        const hidden = await customise(tenant, chance, tally);
        const [before, next] = [await meanings(tenant), releaseAfter(base, chance)];
        const replica = await vendor.release({ crm: next });
        const reasons = await tenant.heldBack();
        tally[reasons ? 'refused' : 'applied']++;
        if (reasons) {
          for (const reason of reasons) expect(reason).toMatch(/\d in the way: "1"$/);
          break;
        }
        [base, tenant] = [next, settingsOf(replica, tenant.id)];
        const after = await meanings(tenant);
        expectSameMeanings(before, after);
        // An own field goes only with its entity, or with its target.
        const lost = [...before].filter(([key, { field }]) => field.custom && field.type !== 'ref' && !after.has(key));
        expect(lost.filter(([key]) => JSON.stringify(base).includes(`"${key.split(' ')[0]}"`))).toEqual([]);
        await expectServesBase(
          tenant,
          settingsOf(replica, (await replica.tenant({ extends: 'crm' })).id),
          Object.keys(base.roles),
        );
        if (hidden)
          expect(JSON.stringify(await tenant.as(ADMIN_KEY, { 'x-role': 'guest' }).query(MODEL))).not.toContain(
            `"${hidden}"`,
          );
      }
    } finally {
      await vendor.close();
    }
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  expect(Math.min(tally.edits / 3, tally.applied)).toBeGreaterThan(RUNS);
}, 0);

const crm = (deal, head = 'customize: { prefix: custom }') => ({
  crm: `${head}\nentities: { Company: { fields: { name: string } }, ${deal} }`,
});

test("the tenant's source follows renames, and gives up only what no longer fits", async ({ onTestFinished }) => {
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

test('when a base gains a prefix, the names that a tenant has stay as they are', async ({ onTestFinished }) => {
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
