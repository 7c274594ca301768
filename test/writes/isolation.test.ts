import fc from 'fast-check';
import { afterAll, expect, inject, test } from 'vitest';
import { startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

const MODEL = {
  entities: {
    Switch: { fields: { on: 'boolean' } },
    Lamp: { fields: { on: 'boolean', switch: { type: 'ref', to: 'Switch', inverse: 'lamps' } } },
  },
};

const server = await useServer();
const link = await openSlowLink(inject('mongoUri'));
const slow = await startServer({ mongodbUri: link.uri, dbPrefix: server.dbPrefix });
afterAll(() => slow.stop().finally(link.close));
const tenant = await server.tenant(MODEL);

const STATE = '{ switches { nodes { id on } } lamps { nodes { id on } } }';
const set = (entity, id, on) => `update${entity}(id: "${id}", input: { on: ${on} }) { id }`;
const atomic = (...fields) => `mutation @atomic { ${fields.map((field, index) => `f${index}: ${field}`).join(' ')} }`;

async function reset([a, b, lamp]) {
  await tenant.query(`mutation @atomic {
    deleteManyLamps(all: true) { count }
    deleteManySwitches(all: true) { count }
    createManySwitches(inputs: [{ id: "a", on: ${a} }, { id: "b", on: ${b} }]) { id }
    createLamp(input: { id: "a", on: ${lamp}, switchId: "a" }) { id }
  }`);
}

async function inTurn(start, mutations) {
  await reset(start);
  const answers = [];
  for (const mutation of mutations) answers.push(await tenant.query(mutation));
  return { answers, state: await tenant.query(STATE) };
}

/** Runs `second` while `first` has done all but commit, and expects what one order of the two gives. */
async function expectSerial(start, first, second) {
  const [forward, backward] = [await inTurn(start, [first, second]), await inTurn(start, [second, first])];
  backward.answers.reverse();
  await reset(start);
  const stalled = link.stallAt(/commitTransaction/);
  const one = slow.client(tenant.id).query(first);
  const release = await stalled;
  const other = tenant.query(second);
  // If the second has met the first, it keeps trying until the first has committed.
  await Promise.race([other, new Promise((resolve) => setTimeout(resolve, 100))]);
  release();
  const answers = await Promise.all([one, other]);
  expect([forward, backward]).toContainEqual({ answers, state: await tenant.query(STATE) });
}

const CLEAR = 'updateManySwitches(all: true, input: { on: false }) { count }';
const FLIP = (from) =>
  `mutation { updateManySwitches(where: { on: { eq: ${from} } }, input: { on: ${!from} }) { count } }`;
const upsert = (id, on) => `upsertSwitch(input: { id: "${id}", on: ${on} }) { id }`;
const ADD = (id) => `createSwitch(input: { id: "${id}", on: true }) { id }`;

test.each([
  [
    'updates that change nothing',
    [true, false, true],
    ...[true, false].map((on) => atomic(set('Switch', 'a', on), set('Switch', 'b', on))),
  ],
  [
    'the same in two entities',
    [true, false, false],
    ...[true, false].map((on) => atomic(set('Switch', 'a', on), set('Lamp', 'a', on))),
  ],
  [
    'upserts that change nothing',
    [true, false, true],
    ...[true, false].map((on) => atomic(upsert('a', on), upsert('b', on))),
  ],
  [
    'a flag that is cleared, then set',
    [false, false, true],
    ...['a', 'b'].map((id) => atomic(CLEAR, set('Switch', id, true))),
  ],
  ['a flag that is cleared, then created', [false, false, true], ...['c', 'd'].map((id) => atomic(CLEAR, ADD(id)))],
  [
    'a delete of none, then a create',
    [false, false, true],
    ...['c', 'd'].map((id) => atomic('deleteManySwitches(where: { on: { eq: true } }) { count }', ADD(id))),
  ],
  ['two plain updateMany', [true, false, true], FLIP(true), FLIP(false)],
  [
    'filters across a reference',
    [true, true, true],
    'mutation { updateManyLamps(where: { switch: { on: { eq: true } } }, input: { on: false }) { count } }',
    'mutation { updateManySwitches(where: { lamps: { some: { on: { eq: true } } } }, input: { on: false }) { count } }',
  ],
])('two writes at once give the result of one order: %s', (_, start, first, second) =>
  expectSerial(start, first, second),
);

test('so do any two', async () => {
  const field = fc.oneof(
    fc
      .tuple(fc.constantFrom(['Switch', 'a'], ['Switch', 'b'], ['Lamp', 'a']), fc.boolean())
      .map(([[entity, id], on]) => set(entity, id, on)),
    fc.tuple(fc.constantFrom('a', 'c'), fc.boolean()).map(([id, on]) => upsert(id, on)),
    fc
      .tuple(fc.constantFrom('Switches', 'Lamps'), fc.boolean(), fc.boolean())
      .map(
        ([entity, from, to]) => `updateMany${entity}(where: { on: { eq: ${from} } }, input: { on: ${to} }) { count }`,
      ),
  );
  const mutation = fc.array(field, { minLength: 2, maxLength: 3 }).map((fields) => atomic(...fields));
  const start = fc.tuple(fc.boolean(), fc.boolean(), fc.boolean());
  await fc.assert(fc.asyncProperty(start, mutation, mutation, expectSerial), { seed: 14, numRuns: 20 });
});
