import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { buildSchema, execute, getIntrospectionQuery, parse, validate } from 'graphql';
import { buildExecutionContext } from 'graphql/execution/execute.js';
import { expect, test } from 'vitest';
import { executeByLevel } from '../../src/graphql/execute-by-level.ts';

const byLevel = (args) => executeByLevel(buildExecutionContext(args));

// The executor is held to graphql-js on a schema of its own, since a tenant's cannot be made to fail at every place.
const schema = buildSchema(`
  interface Named { name: String }
  input Ask { n: Int, text: String = "default", more: [Ask!] }
  enum Colour { RED GREEN }
  type Leaf implements Named { name: String, colour: Colour! }
  union Either = Node | Leaf
  type Node implements Named {
    name: String, sure: Int!, numbers: [Int], echo(ask: Ask, n: Int! = 1): String
    next: Node, must: Node!, some: [Node], all: [Node!]!, grid: [[Node!]], either: [Either!], named: Named
  }
  type Query { next: Node, all: [Node!]! }
  type Mutation { next: Node, all: [Node!]!, turn: Int }
`);

/** A value for any type, that depends only on where it is: now and then null, failed or late. */
function valueFor(type, seed, faults) {
  const roll = Math.abs(Math.imul(seed ^ (seed >>> 15), 2654435761) >> 8);
  if (roll % 100 < faults)
    return [null, new Error(`failed ${seed}`), 'no number or list'][
      type.toString().includes('Int') && !type.toString().includes('[') ? roll % 3 : roll % 2
    ];
  const inner = type.toString().endsWith('!') ? type.ofType : type;
  const value = inner.ofType
    ? Array.from({ length: roll % 3 }, (_, index) => valueFor(inner.ofType, seed * 7 + index + 1, faults))
    : ({ String: `s${seed}`, Int: roll, Colour: 'RED' }[inner.name] ?? {
        seed,
        __typename: inner.name === 'Node' || roll % 2 ? 'Node' : 'Leaf',
      });
  return roll % 5 ? value : Promise.resolve(value);
}

for (const type of ['Query', 'Mutation', 'Node', 'Leaf']) {
  for (const [index, field] of Object.values(schema.getType(type).getFields()).entries()) {
    field.resolve = ({ seed }, args, context) => {
      if (field.name === 'echo') return JSON.stringify(args);
      if (field.name === 'turn') return Promise.resolve().then(() => context.turns++);
      const value = valueFor(field.type, (seed * 31 + index + 1) | 0, context.faults);
      if (!(value instanceof Error)) return value;
      if (seed % 2) throw value;
      return Promise.reject(value);
    };
  }
}

const directive = fc.constantFrom('', '', '', '', ' @skip(if: $yes)', ' @include(if: $yes)', ' @include(if: $maybe)');
const { selection } = fc.letrec((tie) => {
  const parts = (...options) =>
    fc.array(fc.oneof({ maxDepth: 3, depthIdentifier: 'query' }, ...options), { minLength: 1, maxLength: 4 });
  const nested = (...names) =>
    fc
      .tuple(fc.constantFrom(...names), directive, tie('selection'))
      .map(([name, at, inner]) => `${name}${at} ${inner}`);
  const leaves = [
    'name',
    'sure',
    'numbers',
    '__typename',
    '__proto__: name',
    'echo(ask: {n: $n, more: [{text: $text}]})',
    'e: echo(n: $n)',
    '...Shared',
  ];
  return {
    selection: parts(
      fc.tuple(fc.constantFrom(...leaves), directive).map((pair) => pair.join('')),
      nested('next', 'must', 'some', 'all', 'grid', 'other: all', '... on Node'),
      fc
        .tuple(fc.constantFrom('either', 'named'), tie('selection'))
        .map(([name, inner]) => `${name} { ... on Leaf { colour } ... on Named { name } ... on Node ${inner} }`),
    ).map((all) => `{ ${all.join(' ')} }`),
  };
});

const VARIABLES = '($yes: Boolean!, $maybe: Boolean = true, $n: Int = 3, $text: String)';
const SHARED = 'fragment Shared on Node { name next { sure } }';
const documents = fc
  .tuple(fc.boolean(), selection, selection)
  .map(([isQuery, first, second]) =>
    parse(
      isQuery
        ? `query ${VARIABLES} { next ${first} all ${second} } ${SHARED}`
        : `mutation ${VARIABLES} { a: turn next ${first} b: turn all ${second} c: turn } ${SHARED}`,
    ),
  );
const variables = fc.record(
  { yes: fc.boolean(), maybe: fc.constantFrom(true, false, null), n: fc.constantFrom(1, null), text: fc.constant('t') },
  { requiredKeys: ['yes'] },
);

/** The place that an error made null. Of several failures that null one place, an executor may report any. */
function nulledBy({ path = [] }, data) {
  let value = data;
  return path
    .filter((key) => {
      const isInside = value !== null;
      value = value?.[key] ?? null;
      return isInside;
    })
    .join('.');
}

test('gives the answers that graphql-js gives, in the same order, with the same places made null', async () => {
  const arbitrary = fc.tuple(documents, variables, fc.nat(1000), fc.constantFrom(0, 3, 15));
  const samples = fc.sample(arbitrary, { seed: 9, numRuns: Number(process.env.RUNS ?? 400) });
  const answersOf = async (executor) => {
    const answers = [];
    for (const [document, variableValues, seed, faults] of samples) {
      const { data, errors = [] } = await executor({
        schema,
        document,
        variableValues,
        rootValue: { seed },
        contextValue: { faults, turns: 0 },
      });
      answers.push({ data: JSON.stringify(data), nulled: new Set(errors.map((error) => nulledBy(error, data))) });
    }
    await setImmediate();
    return answers;
  };
  const faults = samples.flatMap(([document]) => validate(schema, document));
  expect(faults.filter(({ message }) => !message.includes('never used'))).toEqual([]);
  // graphql-js leaves a list's other failures unhandled once one has nulled it. Ours must not, so it gets no such pardon.
  const pardon = () => {};
  process.on('unhandledRejection', pardon);
  const expected = await answersOf(execute);
  process.off('unhandledRejection', pardon);
  expect(expected.filter(({ nulled }) => nulled.size).length).toBeGreaterThan(samples.length / 10);
  for (const [index, answer] of (await answersOf(byLevel)).entries()) expect(answer).toEqual(expected[index]);
});

test.each([
  ['introspection', getIntrospectionQuery({ inputValueDeprecation: true }), {}],
  ['an error, with its place', 'query ($n: Int = 1) { next { name echo(n: $n) } }', { n: null }],
])('answers %s exactly as graphql-js does', async (_, text, variableValues) => {
  const args = { schema, document: parse(text), variableValues, rootValue: { seed: 1 }, contextValue: { faults: 0 } };
  expect(JSON.stringify(await byLevel(args))).toBe(JSON.stringify(await execute(args)));
});
