import { getIntrospectionQuery } from 'graphql';
import { MongoClient } from 'mongodb';
import { expect, inject, onTestFinished, test } from 'vitest';
import { startListening } from '../support/command.ts';
import { ADMIN_KEY, dropDatabases, newPrefix, reach } from '../support/server.ts';

const MIB = 1024 * 1024;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const repeat = (count, make) => times(count, make).join(' ');
const named = (count, prefix, value) => Object.fromEntries(times(count, (index) => [`${prefix}${index}x`, value]));

const MODEL = `
entities:
  Book: { fields: { text: string, extra: json, kind: { type: enum, values: [a, b] } } }
  Page:
    fields:
      n: int
      book: { type: ref, to: Book, onDelete: cascade, inverse: pages }
`;

const inPages = (selection) => `{ pages(first: 1000) { nodes { ${selection} } } }`;
const CREATE = 'mutation ($input: BookCreateInput!) { createBook(input: $input) { id } }';
const CREATE_MANY = 'mutation ($inputs: [PageCreateInput!]!) { createManyPages(inputs: $inputs) { id } }';
const doubling = (type, leaf, wrap = (spread) => `${spread} ${spread}`) =>
  `${repeat(40, (i) => `fragment F${i} on ${type} { ${wrap(`...F${i + 1}`)} }`)} fragment F40 on ${type} { ${leaf} }`;

/** What is sent, the limit that must refuse it, the query, and its variables. */
const QUERIES = [
  ['a deep query', 'DEPTH', `{ book(id: 1) { ${'pages { nodes { book { '.repeat(5)} id ${'} } } '.repeat(5)} } }`],
  [
    'depth through fragments',
    'DEPTH',
    `{ ...F0 } ${repeat(16, (i) => `fragment F${i} on Query { a { ...F${i + 1} } }`)} fragment F16 on Query { a }`,
  ],
  [
    'a long chain of fragments',
    'DEPTH',
    `{ ...F0 } ${repeat(2000, (i) => `fragment F${i} on Query { ...F${i + 1} }`)}`,
  ],
  ['brackets alone', 'DEPTH', `{ books(where: ${'['.repeat(19_000)}`],
  ['many tokens', 'TOKENS', `{ ${'a '.repeat(MIB)} }`],
  ['many comments', 'TOKENS', `${'#\n'.repeat(MIB)} { __typename }`],
  ['one field many times', 'TOKENS', inPages('id '.repeat(15_000))],
  ['one field with long arguments', 'TOKENS', `{ ${`book(id: "${'x'.repeat(30_000)}") { id } `.repeat(100)} }`],
  [
    'many fragments side by side',
    'TOKENS',
    `{ ${repeat(1500, (i) => `...F${i}`)} } ${repeat(1500, (i) => `fragment F${i} on Query { a${i} }`)}`,
  ],
  ['fragments that double', 'TOKENS', `{ __schema { types { ...F0 } } } ${doubling('__Type', 'name')}`],
  ['unused fragments that double', 'TOKENS', `{ __typename } ${doubling('Query', '__typename')}`],
  [
    'a long value spread many times',
    'BODY',
    `{ ${repeat(50, (i) => `a${i}: book(id: 1) { ...F }`)} } fragment F on Book { pages(after: "${'x'.repeat(MIB)}") { totalCount } }`,
  ],
  [
    'a long variable used many times',
    'BODY',
    `query ($id: ID!) { ${repeat(50, (i) => `a${i}: book(id: $id) { id }`)} }`,
    { id: 'x'.repeat(MIB) },
  ],
  ['many lists', 'RECORDS', `{ ${repeat(1000, (i) => `a${i}: pages(first: 1000) { nodes { id } }`)} }`],
  ['lists within lists', 'RECORDS', inPages('book { pages(first: 1000) { nodes { id } } }')],
  ['aliases of a value', 'RECORDS', inPages(repeat(6000, (i) => `a${i}: n`))],
  ['aliases of __typename', 'RECORDS', inPages(repeat(6000, (i) => `a${i}: __typename`))],
  ['aliases of a reference', 'RECORDS', inPages(repeat(3000, (i) => `a${i}: book { id }`))],
  ['aliases of a connection', 'RECORDS', inPages(`book { ${repeat(3000, (i) => `a${i}: pages { totalCount }`)} }`)],
  [
    'aliases of _model',
    'RECORDS',
    `{ _model { ${repeat(200, (i) => `a${i}: entities { ...E }`)} } } fragment E on _Entity { ${repeat(9, (i) => `a${i}: fields { name }`)} }`,
    undefined,
    'wide',
  ],
  [
    'aliases of introspection',
    'RECORDS',
    `{ __schema { ${repeat(1000, (i) => `a${i}: types { fields { args { name } type { name } } }`)} } }`,
    undefined,
    'wide',
  ],
  ['long aliases', 'RESPONSE', inPages(repeat(100, (i) => `${'a'.repeat(900)}${i}: n`))],
  ['a huge text for each record', 'RESPONSE', inPages('book { text }')],
  ['huge _values for each record', 'RESPONSE', inPages('book { _values }')],
  ['a huge record read many times', 'RESPONSE', `{ ${repeat(1000, (i) => `a${i}: books { nodes { text } }`)} }`],
  [
    'wide records that are stored as little',
    'RESPONSE',
    `{ ${repeat(200, (i) => `a${i}: _records(entity: "E0x", first: 1000) { nodes { _values } }`)} }`,
    undefined,
    'wide',
  ],
  ['a large page', 'PAGE', '{ pages(first: 1001) { totalCount } }'],
  ['a large batch', 'BATCH', CREATE_MANY, { inputs: times(100_000, () => ({})) }],
  ['a million empty objects', 'BODY', CREATE_MANY, { inputs: times(MIB, () => ({})) }],
  [
    'many conditions',
    'CONDITIONS',
    `{ pages(where: { or: [${repeat(201, (i) => `{ n: { eq: ${i} } }`)}] }) { totalCount } }`,
  ],
  ['a large record', 'RECORD_SIZE', CREATE, { input: { extra: times(MIB / 2, () => 1) } }],
  ['a deep JSON value', 'JSON_DEPTH', CREATE, { input: { extra: JSON.parse(`${'['.repeat(33)}${']'.repeat(33)}`) } }],
  ['a large cascade', 'WRITES', 'mutation { deleteBook(id: 1) { id } }'],
];

const nest = (depth) => (depth ? { type: 'object', fields: { a: nest(depth - 1), b: nest(depth - 1) } } : 'int');
const MODELS = [
  ['many entities', 'ENTITIES', { entities: named(201, 'E', { fields: { a: 'int' } }) }],
  ['many fields', 'FIELDS', { entities: { E: { fields: named(501, 'f', 'int') } } }],
  ['many entities with many fields', 'FIELDS', { entities: named(200, 'E', { fields: named(500, 'f', 'int') }) }],
  ['objects that double', 'FIELDS', { entities: { E: { fields: { a: nest(12) } } } }],
  [
    'many large enums',
    'FIELDS',
    { entities: { E: { fields: named(20, 'f', { type: 'enum', values: times(5000, (i) => `v${i}`) }) } } },
  ],
  [
    'an interface that multiplies',
    'FIELDS',
    { interfaces: { I: { fields: named(400, 'f', 'int') } }, entities: named(200, 'E', { implements: ['I'] }) },
  ],
  [
    'many indexes',
    'COLLECTIONS',
    { entities: named(5, 'E', { fields: named(20, 'f', { type: 'int', index: true }) }) },
  ],
];

test('input past each limit is refused under a 256 MiB heap, and the server goes on', {
  timeout: 180_000,
}, async () => {
  const [MONGODB_URI, prefix] = [inject('mongoUri'), newPrefix()];
  onTestFinished(async () => {
    const mongo = new MongoClient(MONGODB_URI);
    await dropDatabases(mongo, prefix).finally(() => mongo.close());
  });
  const limits = { TENANTQL_LIMIT_WRITES: '1000', TENANTQL_LIMIT_COLLECTIONS: '100' };
  const env = { MONGODB_URI, TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_DB_PREFIX: prefix, ...limits };
  const { url, output } = await startListening(['serve'], { env, node: ['--max-old-space-size=256'] });
  const server = reach(url);
  const tenants = {
    books: await server.tenant(MODEL),
    wide: await server.tenant({ entities: named(11, 'E', { fields: named(500, 'f', 'int') }) }),
  };
  const { books, wide } = tenants;
  await books.query(CREATE, { input: { id: 1, text: 'é\u0001'.repeat(MIB / 4) } });
  await books.query(CREATE_MANY, { inputs: times(1000, (n) => ({ n, bookId: 1 })) });

  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' };
  const post = async (url, body) => (await fetch(url, { method: 'POST', headers, body, duplex: 'half' })).text();
  await post(`${wide.base}/rest/E0x`, JSON.stringify(times(1000, () => ({}))));

  const refused = async (name, expected, asking) => {
    const answer = await asking.catch((error) =>
      Promise.reject(new Error(`${name}: ${output.stderr}`, { cause: error })),
    );
    expect.soft(JSON.stringify(answer).slice(0, 1000), name).toContain(expected);
    expect(await books.query('{ pages { totalCount } }'), name).toEqual({ pages: { totalCount: 1000 } });
  };
  for (const [name, limit, query, variables, tenant = 'books'] of QUERIES)
    await refused(name, `TENANTQL_LIMIT_${limit})`, tenants[tenant].refusal(query, variables));
  for (const [name, limit, model] of MODELS)
    await refused(name, `TENANTQL_LIMIT_${limit})`, server.client('new').refusalToApply(model));

  const chunked = (count) => ReadableStream.from(times(count, () => Buffer.alloc(MIB / 4, ' ')));
  for (const path of [books.url, `${books.base}/rest/books`]) {
    await refused('a declared body', 'LIMIT_BODY', post(path, ' '.repeat(4 * MIB + 1)));
    await refused('chunked bodies', 'LIMIT_BODY', Promise.all(times(10, () => post(path, chunked(20)))));
    await refused('a deep body', 'LIMIT_JSON_DEPTH', post(path, '['.repeat(4 * MIB)));
  }

  const deep = `query=query($w:PageWhere){pages(where:$w){totalCount}}&variables={"w":${'{"not":'.repeat(1000)}{}${'}'.repeat(1001)}`;
  await refused(
    'deep variables in a URL',
    'LIMIT_JSON_DEPTH',
    fetch(`${books.url}?${deep}`, { headers }).then((answer) => answer.text()),
  );

  // Within every limit, and costly to explain.
  const conflict = `{ a: book(id: 1) { ${'x: id '.repeat(200)} } a: book(id: 1) { ${'x: text '.repeat(200)} } }`;
  await refused('conflicts after much text', 'conflict', books.refusal(`${'#\n'.repeat(19_000)}${conflict}`));
  await refused('a long name', 'characters', books.refusal(`{ ${'a'.repeat(3 * MIB)} }`));
  await refused('a long enum value', 'kind: ', books.refusal(CREATE, { input: { kind: 'a'.repeat(3 * MIB) } }));
  await refused('many unknown keys', 'unknown', books.refusal(CREATE, { input: named(250_000, 'k', 1) }));

  const options = { specifiedByUrl: true, directiveIsRepeatable: true, inputValueDeprecation: true, oneOf: true };
  expect((await wide.query(getIntrospectionQuery(options))).__schema.queryType.name).toBe('Query');
  expect(output.stdout).not.toContain('Unexpected error');
});
