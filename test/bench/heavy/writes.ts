// Each request writes records of its own, those of its `lane`, so that none is cut short by a conflict.
import { fill } from './records.ts';
import { FULL, graphql, repeat, rest, times } from './requests.ts';

const books = (count) => (lane) => fill('books', count, () => ({ lane }));
const inLane = (lane) => `where: { lane: { eq: ${lane} } }`;
const updateMany = (lane, input) =>
  graphql(`mutation ($input: BookUpdateInput!) { updateManyBooks(${inLane(lane)}, input: $input) { count } }`, {
    input,
  });
const fullBatch = () => times(1_000, (n) => ({ n, text: 'x'.repeat(FULL / 1_000 - 30) }));

/** `count` aliases of `createMany`, each with inputs of its own. */
function createManyTimes(count, inputs, directive = '') {
  const variables = repeat(count, (n) => `$v${n}: [BookCreateInput!]!`);
  const fields = repeat(count, (n) => `a${n}: createManyBooks(inputs: $v${n}) { id }`);
  return graphql(
    `mutation (${variables}) ${directive} { ${fields} }`,
    Object.fromEntries(times(count, (n) => [`v${n}`, inputs])),
  );
}

const bookWithPages = (lane) => [
  ...fill('books', 1, () => ({ id: lane })),
  ...fill('pages', 9_999, () => ({ bookId: lane })),
];

export const WRITES = [
  { name: 'create-many', request: () => createManyTimes(1, fullBatch()) },
  {
    name: 'create-many-patterns',
    request: () =>
      createManyTimes(
        12,
        times(4, () => ({ mail: `${'a'.repeat(7_499)}@` })),
      ),
  },
  {
    name: 'upserts',
    request: (lane) =>
      graphql(
        `mutation @atomic { ${repeat(1_000, (n) => `a${n}: upsertBook(input: { id: "${lane}-${n}" }) { id }`)} }`,
      ),
  },
  {
    name: 'atomic',
    request: () =>
      createManyTimes(
        10,
        times(1_000, (n) => ({ n, text: 'x'.repeat(380) })),
        '@atomic',
      ),
  },
  { name: 'update-many', seedLane: books(10_000), request: (lane) => updateMany(lane, { n: 1 }) },
  {
    name: 'update-many-text',
    seedLane: books(1_000),
    request: (lane) => updateMany(lane, { title: 'X'.repeat(600_000) }),
  },
  {
    name: 'update-many-json',
    seedLane: books(10_000),
    request: (lane) => updateMany(lane, { extra: times(400, (a) => ({ a })) }),
  },
  {
    name: 'delete-many',
    seedLane: books(10_000),
    request: (lane) => graphql(`mutation { deleteManyBooks(${inLane(lane)}) { nodes { id } } }`),
  },
  {
    name: 'cascade',
    seedLane: bookWithPages,
    request: (lane) => graphql(`mutation { deleteBook(id: ${lane}) { id } }`),
  },
  { name: 'rest-create-many', request: () => rest('POST', 'books', fullBatch()) },
  { name: 'rest-cascade', seedLane: bookWithPages, request: (lane) => rest('DELETE', `books/${lane}`) },
];
