// Requests whose weight is in their body or their document.
import { once } from 'node:events';
import { create, fill, WIDE_MODEL } from './records.ts';
import { call, FULL, graphql, named, open, repeat, rest, times } from './requests.ts';

const nested = (depth) => (depth ? [nested(depth - 1)] : 1);
const tinyObjects = () => times(130_000, () => ({ a: 1 }));
const withExtra = (json) => call('POST', '/t/{tenant}/rest/books?_fields=id', `{"extra":${json}}`);
const CREATE_WIDE = 'mutation ($inputs: [RowCreateInput!]!) { createManyRows(inputs: $inputs) { id } }';
const wideRecords = () => times(700, () => named(500, 'f', 1));

/** Four other tenants each hold two chunked bodies that never end. */
async function stallBodies(url, tenants) {
  const stalled = tenants
    .slice(-4)
    .flatMap((tenant) => times(2, () => open(url, tenant, graphql('')).on('error', () => {})));
  await Promise.all(stalled.map((request) => request.write(' '.repeat(70_000)) || once(request, 'drain')));
  await new Promise((resolve) => setTimeout(resolve, 500));
  return () => stalled.map((request) => request.destroy());
}

export const BODIES = [
  { name: 'body-objects', request: () => create({ extra: tinyObjects() }) },
  { name: 'body-numbers', request: () => create({ extra: times(FULL / 2, () => 1) }) },
  { name: 'body-keys', request: () => create({ extra: named(FULL / 14, 'k', 1) }) },
  { name: 'body-capital-keys', request: () => create({ extra: named(FULL / 14, 'K', 1) }) },
  { name: 'body-shapes', request: () => create({ extra: times(110_000, (n) => ({ [`k${n}`]: 1, [`l${n}`]: 1 })) }) },
  { name: 'body-deep', request: () => create({ extra: times(4_200, () => nested(31)) }) },
  { name: 'body-text', request: () => create({ text: `é${'x'.repeat(FULL - 1_000)}` }) },
  { name: 'body-words', request: () => create({ words: repeat(150_000, (n) => `é${n.toString(36)}`) }) },
  { name: 'body-long-numbers', request: () => withExtra(`[0.12345678901234567890,${times(FULL / 2 - 20, () => 1)}]`) },
  { name: 'body-list', request: () => create({ numbers: times(FULL / 2, () => 1) }) },
  { name: 'body-list-of-objects', request: () => create({ parts: tinyObjects() }) },
  { name: 'body-unknown-keys', request: () => create(named(FULL / 13, 'k', 1)) },
  { name: 'body-wrong-values', request: () => create({ numbers: times(FULL / 4, () => 'x') }) },
  { name: 'body-wide', model: WIDE_MODEL, request: () => graphql(CREATE_WIDE, { inputs: wideRecords() }) },
  {
    name: 'body-wide-and-empty',
    model: WIDE_MODEL,
    request: () => graphql(CREATE_WIDE, { inputs: times(130_000, () => ({})) }),
  },
  {
    name: 'body-filter',
    request: () =>
      graphql('query ($in: [Int!]) { books(where: { n: { in: $in } }) { totalCount } }', {
        in: times(99_000, (n) => n),
      }),
  },
  { name: 'rest-body-objects', request: () => withExtra(JSON.stringify(tinyObjects())) },
  { name: 'rest-body-wide', model: WIDE_MODEL, request: () => rest('POST', 'rows', wideRecords()) },
  { name: 'stalled-bodies', beside: stallBodies, request: () => create({ text: 'x'.repeat(100_000) }) },
  {
    name: 'document-text',
    request: () => graphql(`{ books(where: { text: { eq: "${'\\n'.repeat(FULL / 3)}" } }) { totalCount } }`),
  },
  {
    name: 'document-values',
    request: () => graphql(`{ books(where: { n: { in: [${times(19_900, (n) => n)}] } }) { totalCount } }`),
  },
  {
    name: 'document-empty-objects',
    model: WIDE_MODEL,
    request: () => graphql(`mutation { createManyRows(inputs: [${'{}'.repeat(9_900)}]) { id } }`),
  },
  { name: 'document-repeats', request: () => graphql(`{ books { nodes { ${'id '.repeat(620)} } } }`) },
  {
    name: 'document-fragments',
    request: () =>
      graphql(
        `{ ${repeat(350, (n) => `...F${n}`)} } ${repeat(350, (n) => `fragment F${n} on Query { a${n}: __typename }`)}`,
      ),
  },
  {
    name: 'document-unknown-fields',
    model: WIDE_MODEL,
    request: () => graphql(`{ row(id: 1) { ${repeat(19_000, (n) => `${'f'.repeat(200)}${n}`)} } }`),
  },
  {
    name: 'aliases-of-queries',
    seed: () => fill('books', 1_000, (id) => ({ id })),
    request: () => graphql(`{ ${repeat(1_800, (n) => `a${n}: book(id: ${n}) { id }`)} }`),
  },
  {
    name: 'aliases-of-values',
    seed: () => fill('books', 300, (n) => ({ n })),
    request: () => graphql(`{ books(first: 300) { nodes { ${repeat(6_500, (n) => `a${n}: n`)} } } }`),
  },
];
