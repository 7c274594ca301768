// A small tenant, and every kind of request to it.
import { manage } from '../support/changes.ts';
import { range } from '../support/fill.ts';
import { rest } from '../support/rest.ts';
import { ADMIN_KEY } from '../support/server.ts';

export const modelWith = (more = {}) => ({
  entities: {
    Rack: { fields: { name: { type: 'string', unique: true } } },
    Book: {
      fields: {
        rack: { type: 'ref', to: 'Rack', onDelete: 'cascade' },
        also: { type: 'ref', to: 'Rack', list: true, onDelete: 'setNull', inverse: 'guests' },
        code: { type: 'int', index: true },
        title: { type: 'string', search: true },
        pages: 'int',
        ...more,
      },
      indexes: [{ fields: ['rack', '-code'] }],
    },
  },
});

export const READS = [
  '{ book(id: 3) { id code rack { name } also { name } } }',
  '{ books(first: 5) { totalCount nodes { id } pageInfo { hasNextPage } } }',
  '{ books(last: 5, orderBy: { code: DESC }) { nodes { id } } }',
  '{ books(orderBy: { pages: ASC }, offset: 2) { nodes { id } } }',
  '{ books(orderBy: { rack: { name: DESC } }) { nodes { id } } }',
  '{ books(where: { code: { gt: 4 } }) { totalCount } }',
  '{ books(where: { code: { isNull: true } }) { totalCount } }',
  '{ books(where: { id: { gt: 4 } }) { totalCount } }',
  '{ books(where: { not: { code: { lt: 4 } } }) { totalCount } }',
  '{ books(where: { or: [{ code: { eq: 1 } }, { rackId: { eq: 2 } }, { id: { eq: 9 } }] }) { nodes { id } } }',
  '{ books(where: { or: [{ code: { eq: 1 } }, { pages: { eq: 2 } }] }) { nodes { id } } }',
  '{ books(where: { title: { contains: "1" } }) { totalCount } }',
  '{ books(search: "title t1") { nodes { id } } }',
  '{ books(where: { rack: { name: { startsWith: "s" } } }) { totalCount nodes { id } } }',
  '{ racks(where: { books: { some: { pages: { gt: 3 } } } }) { totalCount nodes { id } } }',
  '{ racks { nodes { books(first: 2, orderBy: { code: DESC }) { totalCount nodes { id } } guests { totalCount nodes { id } } } } }',
  '{ booksAggregate { count sum { pages } } booksGroups(by: [{ field: rackId }]) { count } }',
];

export const WRITES = [
  'createRack(input: { id: 9, name: "new" }) { id }',
  'createBook(input: { id: 99, rackId: 9, alsoIds: [1] }) { id }',
  'updateBook(id: 3, input: { code: 77 }) { _version }',
  'upsertRack(input: { id: 2, name: "renamed" }) { _version }',
  'updateManyBooks(all: true, input: { pages: 1 }) { count }',
  'deleteRack(id: 1) { id }',
  'deleteManyBooks(where: { code: { gt: 10 } }) { count }',
];

export async function library(server) {
  const tenant = manage(server, (await server.tenant(modelWith())).id);
  await tenant.create(
    range(3).map((n) => ({ name: `s${n}` })),
    'Rack',
  );
  const book = (n) => ({
    rackId: n % 5 ? 1 + (n % 3) : null,
    alsoIds: [1 + (n % 2)],
    code: n,
    title: `Title t${n}`,
    pages: n % 7,
  });
  await tenant.create(range(20).map(book), 'Book');
  return tenant;
}

/** Gives the answers, and ends by deleting the tenant. */
export async function doEverything(tenant) {
  const answers = [];
  for (const query of READS) answers.push(await tenant.query(query));
  for (const field of WRITES) answers.push(await tenant.query(`mutation { ${field} }`));
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'text/csv' };
  const imported = await fetch(`${tenant.base}/import/racks`, {
    method: 'POST',
    headers,
    body: 'id,name\n50,a\n2,b',
  });
  const exported = await fetch(`${tenant.base}/export/racks?format=json`, { headers });
  answers.push(
    imported.status,
    (await exported.json()).map(({ id, name }) => [id, name]),
  );
  answers.push((await rest(tenant).get('books?_fields=code&_sort=-code')).body.data);
  await tenant.apply(modelWith({ title: { type: 'string', unique: true }, pages: { type: 'float', index: true } }));
  await tenant.apply({ entities: { Rack: modelWith().entities.Rack } });
  await tenant.purge();
  answers.push(await tenant.values('Rack'));
  await tenant.delete();
  return answers;
}
