import { describe, expect, test } from 'vitest';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';
import { ENTRANCES } from '../support/entrances.ts';
import { useServer } from '../support/server.ts';
import { collectionOf } from '../support/stored.ts';

const server = await useServer();

const BSON_TYPES = {
  int32: 'int',
  int64: 'long',
  decimal128: 'decimal',
  day: 'date',
  instant: 'date',
  embedded: 'object',
};

const cases = FIELD_TYPES.flatMap((type) =>
  type.examples.map((example, index) => ({ type, example, title: `${type.name} ${index + 1}` })),
);

async function tenantFor({ type, example }, list) {
  const isReference = type.storage === 'id';
  const fields = { value: { type: type.name, ...example.options, list } };
  const tenant = await server.tenant({ entities: { Sample: { fields }, ...(isReference && { Target: {} }) } });
  if (isReference) {
    const inputs = example.values.map((id) => ({ id }));
    await tenant.query('mutation ($inputs: [TargetCreateInput!]!) { createManyTargets(inputs: $inputs) { id } }', {
      inputs,
    });
  }
  return { tenant, name: isReference ? `valueId${list ? 's' : ''}` : 'value' };
}

const clear = (tenant) => tenant.query('mutation { deleteManySamples(all: true) { count } }');
const byPosition = (values) => Object.fromEntries(values.map((value, index) => [String(index), value]));

test('every type has examples', () => {
  for (const { examples } of FIELD_TYPES) expect(examples.length).toBeGreaterThan(0);
});

describe.concurrent.each(cases)('$title', (each) => {
  const { type, example } = each;
  const { values, accepted = [], refused } = example;

  test('each entrance gives back what it took, and refuses the rest by rule', async () => {
    const { tenant, name } = await tenantFor(each, false);
    for (const entrance of ENTRANCES) {
      const pairs = [...values.map((value) => [value, value]), ...accepted, [null, null]];
      for (const [index, [input]] of pairs.entries()) {
        expect(await entrance.write(tenant, String(index), input, 'VALUE'), entrance.name).toEqual([]);
      }
      for (const [input, rule] of refused) {
        expect(
          await entrance.write(tenant, 'refused', input, 'VALUE'),
          `${entrance.name} ${JSON.stringify(input)}`,
        ).toContain(rule);
      }
      expect(await entrance.read(tenant, name), entrance.name).toEqual(byPosition(pairs.map(([, value]) => value)));
      await clear(tenant);
    }
  });

  test('it can be a list', async () => {
    const { tenant, name } = await tenantFor(each, true);
    for (const entrance of ENTRANCES) {
      for (const [index, list] of [values, []].entries()) {
        expect(await entrance.write(tenant, String(index), list, 'value'), entrance.name).toEqual([]);
      }
      expect(await entrance.read(tenant, name), entrance.name).toEqual(byPosition([values, []]));
      await clear(tenant);
    }
  });

  test('it is stored as its type, found by equality and paged in order', async () => {
    const { tenant, name } = await tenantFor(each, false);
    // Ids run against the values, so that an order by id cannot pass for an order by value.
    const ids = values.map((_, index) => String(values.length - index));
    for (const [index, value] of values.entries()) await ENTRANCES[0].write(tenant, ids[index], value, name);
    if (type.storage !== 'json' && type.storage !== 'id') {
      const stored = { value: { $type: BSON_TYPES[type.storage] ?? type.storage } };
      expect(await (await collectionOf(server, tenant, 'sample')).all(stored)).toHaveLength(values.length);
    }
    const LIST = `query ($where: JSON, $orderBy: JSON, $first: Int, $after: String) {
      _records(entity: "Sample", where: $where, orderBy: $orderBy, first: $first, after: $after) { edges { cursor node { id } } }
    }`;
    const list = async (variables) => (await tenant.query(LIST, variables))._records.edges;
    for (const [index, eq] of type.operators === 'members' ? [] : values.entries()) {
      expect((await list({ where: { [name]: { eq } } })).map(({ node }) => node.id)).toEqual([ids[index]]);
    }
    if (!type.compare) return;
    expect(values.toSorted(type.compare)).toEqual(values);
    let after: string | undefined;
    for (const id of [...ids, undefined]) {
      const [edge] = await list({ orderBy: { [name]: 'ASC' }, first: 1, after });
      expect(edge?.node.id).toBe(id);
      after = edge?.cursor;
    }
  });
});
