// Random releases of a base, for tenants that have customised it at random.
import fc from 'fast-check';
import { buildSchema, findBreakingChanges, isObjectType } from 'graphql';
import { expect, test } from 'vitest';
import { ADMIN_KEY } from '../support/server.ts';
import { Chance, editOf, releaseAfter, valuesOf } from './arbitrary-vendor.ts';
import { deploy, EDIT, settingsOf } from './vendor.ts';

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
