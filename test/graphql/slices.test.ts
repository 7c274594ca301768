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
import { changeCursor } from '../support/subscriptions.ts';

const FAMILIES = Number(process.env.RUNS ?? 5);
const SEED = Number(process.env.SEED ?? 4);

const WHOLE = '\nquery Whole { __schema { __typename } }';

/** Few random models have children to write, or numbers to increment. */
const NESTING = {
  entities: {
    Order: { fields: { total: 'int', tags: { type: 'string', list: true } } },
    Line: {
      fields: {
        order: { type: 'ref', to: 'Order', required: true, onDelete: 'cascade' },
        parent: { type: 'ref', to: 'Line', inverse: 'parts' },
        price: { type: 'decimal', required: true },
        code: { type: 'string', immutable: true },
      },
    },
  },
  roles: { some: { Order: { read: true, create: true, update: true }, Line: { read: true, update: true } } },
};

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
  return [...bases.slice(0, FAMILIES - 1), NESTING].map((base, n) => {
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

async function firstEvent(url, query, variables) {
  const headers = {
    'content-type': 'application/json',
    accept: 'text/event-stream',
    authorization: `Bearer ${ADMIN_KEY}`,
  };
  const body = JSON.stringify({ operationName: 'Asked', query, variables });
  let text = '';
  for await (const chunk of (await fetch(url, { method: 'POST', headers, body })).body.pipeThrough(
    new TextDecoderStream(),
  )) {
    text += chunk;
    const event = /^data: (.+)\n/m.exec(text);
    if (event) return event[1];
  }
  return text;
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
  const seen = { answered: 0, records: 0, invalid: 0, refused: 0, events: 0, nested: 0, relative: 0 };

  /** Twin tenants. One is sent each operation beside another that asks for introspection, and so for the whole schema. */
  async function callersOf(model) {
    const twins = [await server.tenant(model), await server.tenant(model)];
    const roleKeys = await Promise.all(twins.map(async (twin) => (await twin.createKey('some')).key));
    const beginnings = await Promise.all(twins.map((twin) => changeCursor(twin)));
    const callerOf = async (keys) => {
      const sdl = await fetch(`${twins[0].base}/schema.graphql`, { headers: { authorization: `Bearer ${keys[0]}` } });
      const ask = async ({ query, variables }) => {
        const body = { operationName: 'Asked', query, variables };
        const [sliced, whole] = await Promise.all([
          post(twins[0].url, keys[0], body),
          post(twins[1].url, keys[1], { ...body, query: query + WHOLE }),
        ]);
        expect(sliced, JSON.stringify({ model, query, variables })).toBe(whole);
        if (!sliced.includes('"errors"')) seen.answered++;
        else seen[sliced.includes('GRAPHQL_VALIDATION_FAILED') ? 'invalid' : 'refused']++;
        if (/\b(create|update|delete)"?:/i.test(JSON.stringify([query, variables]))) seen.nested++;
        if (/\b(increment|add|remove)"?:/i.test(JSON.stringify([query, variables]))) seen.relative++;
        if (/:"[123]"/.test(sliced)) seen.records++;
      };
      const schema = buildSchema(await sdl.text());
      const operation = operationsFor(schema, random);
      /** Compares the first event of each entity that has had one. */
      const replay = async () => {
        for (const { name, type } of Object.values(schema.getSubscriptionType().getFields())) {
          const entity = type.ofType.getFields().record.type.name;
          if (!(await twins[0].query(`{ _records(entity: "${entity}") { totalCount } }`))._records.totalCount) continue;
          const rootArguments = ['after: "BEGINNING"\n'];
          const { query, variables } = operation('subscription', { only: new RegExp(`^${name}$`), rootArguments });
          const [sliced, whole] = await Promise.all(
            ['', WHOLE].map((more, n) =>
              firstEvent(twins[n].url, query.replace('BEGINNING', beginnings[n]) + more, variables),
            ),
          );
          expect(sliced, JSON.stringify({ model, query, variables })).toBe(whole);
          if (sliced.startsWith('{"data"')) seen.events++;
        }
      };
      return { ask, operation, replay };
    };
    return [await callerOf([ADMIN_KEY, ADMIN_KEY]), await callerOf(roleKeys)];
  }

  for (const { members } of families) {
    const callers = [];
    for (const model of members) callers.push(...(await callersOf(model)));
    const owners = callers.filter((_, n) => n % 2 === 0);
    for (const { ask, operation } of owners) {
      for (let n = 0; n < 10; n++) await ask(operation('mutation', { only: /^create/ }));
      for (let n = 0; n < 3; n++) await ask(operation('mutation', { only: /^update/ }));
    }
    // What suits one caller goes to them all, so that a schema which is shared wrongly shows.
    for (let n = 0; n < 18; n++) {
      const { operation } = callers[n % callers.length];
      const asked = operation(random() < 0.6 ? 'query' : 'mutation', { slips: random() < 0.25 ? 0.08 : 0 });
      for (const { ask } of callers) await ask(asked);
    }
    for (const { replay } of owners) await replay();
  }
  if (process.env.RUNS) console.log(seen);
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(FAMILIES * 3);
}, 600_000);
