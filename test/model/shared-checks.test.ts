import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { FieldSet } from '../../src/fields/field.ts';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';
import { Precedents } from '../../src/model/check/precedents.ts';
import { EntityKeys } from '../../src/model/entity-keys.ts';
import { ModelError } from '../../src/model/faults.ts';
import { entityOf } from '../../src/model/model.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';
import { crmBase, crmTenant } from '../bench/crm.ts';
import { ENTITIES, extensionsOf, models } from '../support/arbitrary-models.ts';

const LIMITS = resolveLimits();

function accept(base, value, setting = {}, limits = LIMITS) {
  const bases = new Map([['crm', { label: 'base', value: base }]]);
  return acceptModel({ label: 'model', value: { extends: 'crm', ...value } }, bases, limits, setting).model;
}

function outcomeOf(check) {
  try {
    return { model: check() };
  } catch (error) {
    if (error instanceof ModelError) return { refusal: [error.code, error.message] };
    throw error;
  }
}

/** All of a model but its functions. Other code tells fields and interfaces apart by identity, so that counts too. */
function portraitOf({ model, refusal }) {
  const numbers = new Map();
  return JSON.stringify(model ?? refusal, (_, value) => {
    if (value instanceof Map || value instanceof Set) return [...value];
    if (value instanceof FieldSet) return value.all;
    if (value instanceof EntityKeys) return [...value.names, ...ENTITIES].map((name) => value.get(name)?.name);
    if (FIELD_TYPES.includes(value)) return value.name;
    const isField = FIELD_TYPES.includes(value?.type);
    const isInterface = value?.name && value.fields instanceof FieldSet && !value.names;
    if (!isField && !isInterface) return value;
    if (numbers.has(value)) return numbers.get(value);
    numbers.set(value, numbers.size);
    return value;
  });
}

const asJson = (value) => JSON.parse(JSON.stringify(value));
const RULE = { read: { where: { b: { c: { eq: 1 } } } }, update: { where: { people: { some: { c: { eq: 1 } } } } } };
// Random bases seldom have rules across references, or a reference that spells its target loosely.
const RELATED = {
  interfaces: { Shared: { fields: { key: { type: 'enum', values: ['x'] } } } },
  entities: {
    A: { implements: 'Shared', fields: { b: { type: 'ref', to: 'person' }, a: { type: 'string', unique: true } } },
    Person: { fields: { c: 'int', a: { type: 'ref', to: 'As' } }, indexes: [{ fields: ['c', '-a'] }] },
    News: { fields: { a: { type: 'ref', to: 'A', inverse: 'values' }, bC: { type: 'object', fields: { c: 'int' } } } },
  },
  roles: { some: { a: RULE, People: { read: true, create: { fields: ['c'] } }, News: { read: { except: ['bC'] } } } },
};

test('a model that shares the check of its base is the one that a check of its own gives, faults included', () => {
  const numRuns = Number(process.env.RUNS ?? 60);
  const seen = { accepted: 0, refused: 0, shared: 0 };
  const sound = models.map(asJson).filter((base) => outcomeOf(() => accept(base, {})).model !== undefined);
  const cases = fc
    .oneof(sound, fc.constant(RELATED), models.map(asJson))
    .chain((base) => fc.tuple(fc.constant(base), fc.array(extensionsOf(base), { minLength: 8, maxLength: 8 })));
  const property = fc.property(
    cases,
    fc.constantFrom(LIMITS, LIMITS, resolveLimits({ FIELDS: 4 })),
    (drawn, limits) => {
      const [base, tenants] = asJson(drawn);
      const precedents = new Precedents(limits);
      const plain = outcomeOf(() => accept(base, {}, { precedents }, limits)).model;
      let current = plain;
      // The last adds nothing, and so shows whatever the others have done to the base.
      for (const tenant of [...tenants, {}]) {
        const shared = outcomeOf(() => accept(base, tenant, { current, precedents }, limits));
        expect(portraitOf(shared)).toBe(portraitOf(outcomeOf(() => accept(base, tenant, { current }, limits))));
        seen[shared.model ? 'accepted' : 'refused']++;
        if (shared.model?.entities.some((entity) => plain?.entities.includes(entity))) seen.shared++;
        current = shared.model ?? current;
      }
    },
  );
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns, endOnFailure: true });
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(numRuns);
});

test("tenants share each entity that they leave alone, for each role, and the base's fields of the others", () => {
  const precedents = new Precedents(LIMITS);
  const tenants = [0, 13].map((n) => accept(crmBase(), crmTenant(n), { precedents }));
  for (const [one, other] of [tenants, tenants.map(({ roles }) => roles.get('rep'))]) {
    const own = one.entities.filter((entity) => !other.entities.includes(entity));
    expect(own.map(({ name }) => name)).toEqual(['Team', 'Company', 'Deal']);
    const ownFields = entityOf(one, 'Deal').fields.all.filter((field) => !entityOf(other, 'Deal').fields.has(field));
    expect(ownFields.map(({ name }) => name)).toEqual(['customPartner0']);
  }
});
