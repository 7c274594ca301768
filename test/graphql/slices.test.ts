import fc from 'fast-check';
import { buildSchema } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { ModelError } from '../../src/model/faults.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';
import { seededRandom } from '../bench/harness.ts';
import { fieldsOf, models } from '../support/arbitrary-models.ts';
import { operationsFor } from '../support/arbitrary-operations.ts';
import { folder } from '../support/command.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';

const FAMILIES = Number(process.env.RUNS ?? 5);
const SEED = Number(process.env.SEED ?? 4);

const plain = (value) => JSON.parse(JSON.stringify(value));

function isAccepted(value, base) {
  try {
    const bases = new Map([[value.extends, { label: 'base', value: base }]]);
    return Boolean(acceptModel({ label: 'model', value }, bases, resolveLimits()));
  } catch (error) {
    if (error instanceof ModelError) return false;
    throw error;
  }
}

/** Random bases, each with a tenant that adds nothing and two that add random fields. */
function makeFamilies() {
  const bases = fc
    .sample(models, { seed: SEED, numRuns: FAMILIES * 60 })
    .map(plain)
    .filter((base) => Object.keys(base.entities).length > 1 && isAccepted({ extends: 'b' }, base));
  return bases.slice(0, FAMILIES).map((base, n) => {
    const names = Object.keys(base.entities);
    const additions = fc.dictionary(fc.constantFrom(...names), fc.record({ fields: fieldsOf(names, 1) }), {
      minKeys: 1,
    });
    const own = fc
      .sample(additions, { seed: SEED + n, numRuns: 40 })
      .map((entities) => plain({ extends: `base${n}`, entities }))
      .filter((model) => isAccepted(model, base));
    return { name: `base${n}`, base, members: [{ extends: `base${n}` }, ...own.slice(0, 2)] };
  });
}

async function post(url, key, body) {
  const headers = { 'content-type': 'application/json', authorization: `Bearer ${key}` };
  const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) });
  return `${response.status} ${await response.text()}`;
}

test('every answer, errors included, is the one that the whole schema gives', async () => {
  const families = makeFamilies();
  expect(families).toHaveLength(FAMILIES);
  const schema = folder(
    Object.fromEntries(families.map(({ name, base }) => [`base/${name}.json`, JSON.stringify(base)])),
  );
  const server = await startServer({ schema, storage: 'pooled' });
  onTestFinished(() => server.close());
  const random = seededRandom(SEED);
  const seen = { answered: 0, records: 0, invalid: 0, refused: 0 };

  /** Twin tenants. One is sent each operation beside another that asks for introspection, and so for the whole schema. */
  async function callersOf(model) {
    const twins = [await server.tenant(model), await server.tenant(model)];
    const roleKeys = await Promise.all(twins.map(async (twin) => (await twin.createKey('some')).key));
    const callerOf = async (keys) => {
      const sdl = await fetch(`${twins[0].base}/schema.graphql`, { headers: { authorization: `Bearer ${keys[0]}` } });
      const ask = async ({ query, variables }) => {
        const body = { operationName: 'Asked', query, variables };
        const [sliced, whole] = await Promise.all([
          post(twins[0].url, keys[0], body),
          post(twins[1].url, keys[1], { ...body, query: `${query}\nquery Whole { __schema { __typename } }` }),
        ]);
        expect(sliced, JSON.stringify({ model, query, variables })).toBe(whole);
        if (!sliced.includes('"errors"')) seen.answered++;
        else seen[sliced.includes('GRAPHQL_VALIDATION_FAILED') ? 'invalid' : 'refused']++;
        if (/:"[123]"/.test(sliced)) seen.records++;
      };
      return { ask, operation: operationsFor(buildSchema(await sdl.text()), random) };
    };
    return [await callerOf([ADMIN_KEY, ADMIN_KEY]), await callerOf(roleKeys)];
  }

  for (const { members } of families) {
    const callers = [];
    for (const model of members) callers.push(...(await callersOf(model)));
    for (const { ask, operation } of callers.filter((_, n) => n % 2 === 0)) {
      for (let n = 0; n < 10; n++) await ask(operation('mutation', { only: /^create/ }));
    }
    // What suits one caller goes to them all, so that a schema which is shared wrongly shows.
    for (let n = 0; n < 18; n++) {
      const { operation } = callers[n % callers.length];
      const asked = operation(random() < 0.6 ? 'query' : 'mutation', { slips: random() < 0.25 ? 0.08 : 0 });
      for (const { ask } of callers) await ask(asked);
    }
  }
  if (process.env.RUNS) console.log(seen);
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(FAMILIES * 3);
}, 600_000);
