// Requests whose weight is in their answer.
import { getIntrospectionQuery } from 'graphql';
import { fill, LARGEST_MODEL, WIDE_MODEL } from './records.ts';
import { call, graphql, named, repeat, rest, times } from './requests.ts';

const texts = () => fill('books', 1_000, () => ({ text: `€${'x'.repeat(30_000)}` }));
const numbers = () => fill('books', 1_000, () => ({ extra: times(3_000, () => 1) }));
const objects = () => fill('books', 1_000, () => ({ extra: times(3_000, () => ({})) }));
const wideRecords = () => fill('rows', 1_000, () => named(500, 'f', 1));
const booksWithPages = () => [
  ...fill('books', 1_000, (id) => ({ id })),
  ...fill('pages', 98_000, (n) => ({ n, bookId: n % 1_000 })),
];
const page = (selection) => graphql(`{ books(first: 1000) { nodes { ${selection} } } }`);
const everyField = repeat(500, (n) => `f${n}`);
const exported = (query) => call('GET', `/t/{tenant}/export/${query}`);

export const READS = [
  { name: 'page-texts', seed: texts, request: () => page('text') },
  { name: 'page-json-numbers', seed: numbers, request: () => page('extra') },
  { name: 'page-json-objects', seed: objects, request: () => page('extra') },
  {
    name: 'page-large-records',
    seed: () => fill('books', 8, () => ({ extra: times(330_000, () => 1) })),
    request: () => page('extra'),
  },
  {
    name: 'page-lists',
    seed: () => fill('books', 1_000, () => ({ parts: times(450, () => ({ a: 1 })) })),
    request: () => page('parts { a }'),
  },
  {
    name: 'page-wide',
    model: WIDE_MODEL,
    seed: wideRecords,
    request: () => graphql(`{ ${repeat(3, (n) => `a${n}: rows(first: 1000) { nodes { ${everyField} } }`)} }`),
  },
  {
    name: 'page-repeats',
    seed: () => [
      ...fill('books', 1, () => ({ id: 1, extra: times(10_000, () => ({})) })),
      ...fill('pages', 1_000, () => ({ bookId: 1 })),
    ],
    request: () => graphql('{ pages(first: 1000) { nodes { book { extra } } } }'),
  },
  { name: 'page-nested', seed: booksWithPages, request: () => page('pages(first: 98) { nodes { id n _createdAt } }') },
  {
    name: 'aggregates',
    model: WIDE_MODEL,
    seed: () => fill('rows', 1_000, (n) => named(500, 'f', n)),
    request: () =>
      graphql(
        `{ rowsGroups(by: [{ field: f0 }], first: 1000) { ${['sum', 'avg', 'min'].map((of) => `${of} { ${everyField} }`)} } }`,
      ),
  },
  { name: 'introspection', model: LARGEST_MODEL, request: () => graphql(getIntrospectionQuery()) },
  {
    name: 'first-request',
    model: LARGEST_MODEL,
    request: () => graphql('{ _records(entity: "E0") { nodes { _values } } }'),
  },
  { name: 'wrong-name', model: LARGEST_MODEL, request: () => graphql('{ nothing }') },
  { name: 'sdl', model: LARGEST_MODEL, request: () => call('GET', '/t/{tenant}/schema.graphql') },
  { name: 'openapi', model: LARGEST_MODEL, request: () => call('GET', '/t/{tenant}/openapi.json') },
  { name: 'rest-page-texts', seed: texts, request: () => rest('GET', 'books?_limit=1000') },
  { name: 'rest-page-json-objects', seed: objects, request: () => rest('GET', 'books?_limit=1000') },
  { name: 'rest-page-wide', model: WIDE_MODEL, seed: wideRecords, request: () => rest('GET', 'rows?_limit=1000') },
  { name: 'export-texts', seed: texts, request: () => exported('books') },
  { name: 'export-json-objects', seed: objects, request: () => exported('books?format=json') },
  { name: 'export-wide', model: WIDE_MODEL, seed: wideRecords, request: () => exported('rows') },
];
