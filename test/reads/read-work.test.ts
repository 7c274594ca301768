// These count what MongoDB reads, which unlike a time is the same on every machine.
import { describe, expect, test } from 'vitest';
import { fill, range } from '../support/fill.ts';
import { measure, useServer } from '../support/server.ts';

const server = await useServer();
const work = (tenant, query, variables = undefined) => measure(server.db(tenant), () => tenant.query(query, variables));

describe('among 10,000 records', async () => {
  const SIZE = 10_000;
  const tenant = await server.tenant(`
    entities:
      Row:
        fields:
          rank: { type: int, index: true }
          serial: { type: string, unique: true }
          name: { type: string, ignoreCase: true, index: true, search: true }
          body: { type: string, search: true }
          shade: string
          size: int
          level: { type: enum, values: [low, mid, high], ordered: true, index: true }
          marks: { type: int, list: true, index: true }
          parts: { type: object, list: true, fields: { weight: { type: int, index: true } } }
        indexes:
          - fields: [shade, -size]
          # MongoDB must not be led astray by indexes that begin alike.
          - fields: [shade]
          - fields: [rank, size]
          - { fields: [shade, serial], unique: true }
  `);
  await fill(server, tenant, 'Row', SIZE, (index) => {
    const scattered = (index * 7919) % SIZE;
    const body = ['common', `w${scattered}x`];
    return {
      _id: index % 2 ? index : `k${index}`,
      // A third have no rank, and the rest share three.
      ...(scattered % 3 && { rank: Math.floor(scattered / 3400) }),
      serial: `s${scattered}`,
      name: `${index % 2 ? 'N' : 'n'}${scattered}`,
      _lower_name: `n${scattered}`,
      _words_name: [`n${scattered}`],
      body: body.join(' '),
      _words_body: body,
      shade: ['red', 'blue'][index % 4 < 2 ? 0 : 1],
      ...(scattered % 5 && { size: scattered % 7 }),
      level: ['low', 'mid', 'high'][scattered % 3],
      _rank_level: 1 + (scattered % 3),
      marks: [scattered, scattered + SIZE],
      parts: [{ weight: scattered }, { weight: scattered + SIZE }],
    };
  });

  test.each([
    ['orderBy: { id: ASC }'],
    ['orderBy: { id: DESC }'],
    ['orderBy: { rank: ASC }'],
    ['orderBy: { rank: DESC }'],
    ['orderBy: { serial: ASC }'],
    ['orderBy: { name: DESC }'],
    ['orderBy: [{ shade: ASC }, { size: DESC }]'],
    ['orderBy: [{ shade: DESC }, { size: ASC }]'],
    ['where: { shade: { eq: "red" } }, orderBy: { size: DESC }'],
    ['where: { shade: { in: ["red", "blue"] } }, orderBy: { size: ASC }'],
    ['where: { shade: { eq: "red" } }, orderBy: { rank: ASC }'],
    ['where: { shade: { eq: "red" } }, orderBy: { serial: DESC }'],
    ['where: { body: { contains: "common" } }, orderBy: [{ shade: ASC }, { size: DESC }]'],
    ['orderBy: [{ shade: ASC }, { serial: ASC }]'],
    ['where: { rank: { gte: 1 } }, orderBy: { rank: DESC }'],
    ['where: { rank: { isNull: false } }, orderBy: { rank: ASC }'],
    ['where: { rank: { isNull: true } }'],
    ['where: { rank: { eq: 1 } }'],
    ['where: { name: { startsWith: "N" } }, orderBy: { name: ASC }'],
    ['orderBy: { level: DESC }'],
    ['where: { level: { gte: MID } }, orderBy: { level: ASC }'],
    ['where: { level: { eq: HIGH } }'],
    ['search: "common"'],
  ])('a page at any depth reads about as many keys as it has records, with %s', async (list) => {
    const { totalCount } = (await tenant.query(`{ rows(${list}) { totalCount } }`)).rows;
    const pages = `query ($after: String) {
      next: rows(${list}, first: 50, after: $after) { nodes { id } pageInfo { hasNextPage hasPreviousPage } }
      previous: rows(${list}, last: 50, before: $after) { nodes { id } pageInfo { hasNextPage hasPreviousPage } }
    }`;
    const first = await work(tenant, pages);
    for (const depth of [0.2, 0.5, 0.9]) {
      const skipping = `{ rows(${list}, offset: ${Math.floor(totalCount * depth)}, first: 1) { pageInfo { endCursor } } }`;
      const deep = await work(tenant, pages, { after: (await tenant.query(skipping)).rows.pageInfo.endCursor });
      expect([deep.result.next.nodes.length, deep.result.previous.nodes.length]).toEqual([50, 50]);
      expect(Math.max(first.keys, first.documents, deep.keys, deep.documents)).toBeLessThan(500);
    }
  });

  test.each([
    ['search: "W123X"', 1],
    ['search: "w123"', 11],
    ['search: "common n123"', 11],
    ['search: "n123 common"', 11],
    ['search: "nothing"', 0],
    ['where: { name: { eq: "N123" } }', 1],
    ['where: { name: { startsWith: "N123" } }', 11],
    ['where: { serial: { in: ["s1", "s2"] } }', 2],
    ['where: { marks: { some: { gte: 9995, lt: 10005 } } }', 10],
    ['where: { parts: { some: { weight: { gte: 9995, lt: 10005 } } } }', 10],
  ])('an index serves %s', async (list, count) => {
    const { result, keys, documents } = await work(tenant, `{ rows(${list}) { nodes { id } } }`);
    expect(result.rows.nodes).toHaveLength(count);
    expect(Math.max(keys, documents)).toBeLessThan(50);
  });
});

describe('with 100,000 books on one shelf', async () => {
  const [BIG, BOOKS, LOANS] = [100_000, 100_200, 2_000];
  const tenant = await server.tenant(`
    entities:
      Shelf: { fields: { name: { type: string, index: true } } }
      Book:
        fields: { shelf: { type: ref, to: Shelf }, code: { type: int, index: true } }
        indexes: [{ fields: [shelf, -code] }]
      Loan:
        fields:
          book: { type: ref, to: Book }
          extras: { type: ref, to: Book, list: true, inverse: extraLoans }
          desk: { type: int, index: true }
  `);
  await fill(server, tenant, 'Shelf', 21, (index) => ({ name: `s${index}` }));
  // Each of the other twenty shelves has ten books.
  await fill(server, tenant, 'Book', BOOKS, (index) => ({ shelf: index < BIG ? 0 : 1 + (index % 20), code: index }));
  await fill(server, tenant, 'Loan', LOANS, (index) => ({
    book: BOOKS - 1 - index * 50,
    extras: [index, BOOKS - 1 - index],
    desk: index,
  }));
  const BOOK_PAGE = 'nodes { id } pageInfo { endCursor hasNextPage hasPreviousPage }';

  describe.each(['{ id: ASC }', '{ code: DESC }'])('in the order %s', (order) => {
    const pages = ['first: 5', 'last: 5', 'first: 5, after: "$"', 'last: 5, before: "$"'];
    const cases = pages.flatMap((page) => [1, 21].map((shelves) => [page, shelves]));

    test.each(cases)('books(%s) of %i shelves cost no more than their pages', async (page, shelves) => {
      const middle = await tenant.query(`{ books(where: { id: { eq: 50000 } }, orderBy: ${order}) { ${BOOK_PAGE} } }`);
      const books = `books(orderBy: ${order}, ${page.replace('$', middle.books.pageInfo.endCursor)}) { ${BOOK_PAGE} }`;
      const { result, commands, keys, documents } = await work(
        tenant,
        `{ shelves(first: ${shelves}) { nodes { ${books} } } }`,
      );
      expect(result.shelves.nodes[0].books.nodes).toHaveLength(5);
      expect(commands).toBeLessThanOrEqual(4);
      expect(Math.max(keys, documents)).toBeLessThan(shelves * 15);
    });
  });

  test('commands grow with the depth of a query, and not with its rows', async () => {
    const query = `query ($first: Int) { loans(first: $first) { nodes {
      extras { code }
      book { shelf { books(first: 2) { nodes { loans { totalCount nodes { id } } extraLoans { nodes { id } } } } } }
    } } }`;
    const [few, many] = [await work(tenant, query, { first: 2 }), await work(tenant, query, { first: 500 })];
    expect(many.result.loans.nodes).toHaveLength(500);
    // Seven lists and references, two of them inverses that take a second command for a parent with many children.
    // The two references to books share a command while their ids are few.
    expect([few.commands, many.commands]).toEqual([8, 9]);
  });

  test.each([
    ['loans', `{ book: { code: { lt: ${BIG} } } }`, LOANS - 4],
    ['loans', `{ not: { book: { shelf: { name: { eq: "s0" } } } } }`, 4],
    ['loans', `{ extras: { every: { code: { lt: ${BIG} } } } }`, LOANS - 200],
    ['loans', `{ desk: { lt: 10 }, book: { code: { lt: ${BIG} } } }`, 6],
    ['shelves', `{ books: { some: { code: { lte: ${BIG} } } } }`, 2],
  ])('%s(where: %s) is right, though it matches them all', async (list, where, count) => {
    const { result } = await work(tenant, `{ list: ${list}(where: ${where}) { totalCount } }`);
    expect(result.list.totalCount).toBe(count);
  });

  test.each([
    ['loans', '{ book: { code: { eq: 249 } } }', 1, 20],
    ['loans', '{ extras: { some: { code: { lt: 3 } } } }', 3, 20],
    ['loans', '{ book: { shelf: { name: { eq: "s20" } } } }', 2, 50],
    ['books', '{ shelf: { name: { eq: "s3" } } }', 10, 50],
    ['books', '{ loans: { some: { desk: { lt: 3 } } } }', 3, 20],
    ['books', '{ loans: { some: { desk: { lt: 300 } } } }', 300, 2_000],
    ['shelves', '{ books: { some: { code: { eq: 7 } } } }', 1, 20],
    // Here the narrow side is the record's own, and the other side matches everything.
    ['loans', '{ desk: { eq: 7 }, book: { code: { gte: 0 } } }', 1, 120],
    ['shelves', '{ books: { some: { code: { gte: 0 } } } }', 21, 700],
  ])('%s(where: %s) reads keys in proportion to its answer', async (list, where, count, most) => {
    const query = `{ list: ${list}(where: ${where}, first: 1000) { nodes { id } } }`;
    const { result, keys, documents } = await work(tenant, query);
    expect(result.list.nodes).toHaveLength(count);
    expect(Math.max(keys, documents)).toBeLessThan(most);
  });
});

const FOLDERS =
  'entities: { Folder: { fields: { size: int } }, File: { fields: { folder: { type: ref, to: Folder }, text: string } } }';

test('a filter across a reference is right when the ids that it matches would not fit in a command', async () => {
  const tenant = await server.tenant(FOLDERS);
  const idAt = (index) => `${'😀'.repeat(120)}${index}`;
  await fill(server, tenant, 'Folder', 14_000, (index) => ({ _id: idAt(index), size: index }));
  await fill(server, tenant, 'File', 600, (index) => ({ folder: idAt(index) }));
  const { result, entries } = await work(tenant, '{ files(where: { folder: { size: { gte: 10 } } }) { totalCount } }');
  expect(result.files.totalCount).toBe(590);
  expect(entries.at(-1).command.pipeline.some((stage) => stage.$lookup)).toBe(true);
});

test('a page of more than 16 MB comes back whole, in an inverse too', async () => {
  const tenant = await server.tenant(FOLDERS);
  await fill(server, tenant, 'Folder', 2, () => ({}));
  await fill(server, tenant, 'File', 1_001, (index) => ({ folder: index ? 0 : 1, text: 'x'.repeat(18_000) }));
  const { files } = await tenant.query('{ files(first: 1000) { nodes { id text } pageInfo { hasNextPage } } }');
  expect(files.nodes.map(({ id, text }) => [id, text.length])).toEqual(range(1000).map((id) => [`${id}`, 18_000]));
  expect(files.pageInfo.hasNextPage).toBe(true);
  const { folders } = await tenant.query('{ folders { nodes { files(first: 1000) { nodes { id } } } } }');
  expect(folders.nodes.map(({ files }) => files.nodes.length)).toEqual([1000, 1]);
});
