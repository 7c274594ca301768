import { describe, expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { measure, useServer } from '../support/server.ts';

const server = await useServer({ limits: { RESPONSE: 200_000 } });
const tenant = await server.tenant(`
  entities:
    Folder: { fields: { name: string, cover: string } }
    File:
      fields:
        n: int
        body: { type: string, ignoreCase: true, search: true }
        folder: { type: ref, to: Folder, inverse: files }
        meta: { type: object, fields: { size: int, dump: string, folder: { type: ref, to: Folder, inverse: notes } } }
        pages: { type: object, list: true, fields: { number: int, scan: string } }
  roles:
    lister:
      File: { read: { except: [body, meta, pages] } }
`);
const LARGE = 'x'.repeat(30_000);
const api = rest(tenant);
for (let id = 0; id < 10; id++) {
  await api.post('folders', { id, name: `f${id}`, cover: LARGE });
  const [meta, pages] = [{ size: id, dump: LARGE, folder: id }, [{ number: 1, scan: LARGE }, { scan: LARGE }]];
  await api.post('files', { id, n: id, body: LARGE + id, folder: id, meta, pages });
}

/** The answer, which MongoDB must have sent none of the large fields for. */
async function lightly(action) {
  const { result, entries } = await measure(server.db(tenant), action);
  expect(entries.reduce((sum, { responseLength }) => sum + responseLength, 0)).toBeLessThan(LARGE.length);
  return result;
}

describe('a large field that is not sent is not read', () => {
  test.each([
    ['files?_fields=n', { n: 0 }],
    ['files?_fields=n&_sort=body', { n: 0 }],
    ['files?_fields=n&_sort=meta.size', { n: 0 }],
    ['files?_fields=n&_sort=folder.name', { n: 0 }],
    ['files?_fields=n&_sort=folder.cover', { n: 0 }],
    ['files?_fields=folder.name', { folder: { id: '0', name: 'f0' } }],
    ['files?_fields=meta.size,pages.number', { meta: { size: 0 }, pages: [{ number: 1 }, { number: null }] }],
    ['files?_fields=meta.folder.name', { meta: { folder: { id: '0', name: 'f0' } } }],
    ['files?_fields=folder.name&_expand=folder', { folder: { id: '0', name: 'f0' } }],
  ])('by REST %s', async (path, first) => {
    const { body } = await lightly(() => api.get(path));
    expect([body.data.length, body.data[0]]).toEqual([10, { id: '0', ...first }]);
  });

  test('by REST for one record, which still has its ETag', async () => {
    const { body, headers } = await lightly(() => api.get('files/3?_fields=n'));
    expect([body, headers.get('etag')]).toEqual([{ id: '3', n: 3 }, '"1"']);
  });

  test.each([
    ['_records(entity: "file") { nodes { id _version __typename } }', { _version: 1, __typename: 'File' }],
    ['_records(entity: "File") { nodes { ... on File { n } ... on Folder { cover } } }', { n: 0 }],
    ['files(orderBy: { folder: { name: ASC } }) { nodes { n } pageInfo { endCursor } }', { n: 0 }],
    ['files(orderBy: { body: ASC }) { nodes { n } edges { cursor } }', { n: 0 }],
    ['files { nodes { meta { size } meta { folder { name } } } }', { meta: { size: 0, folder: { name: 'f0' } } }],
    ['files { nodes { pages { number } } }', { pages: [{ number: 1 }, { number: null }] }],
    ['folders { nodes { notes { nodes { n } } } }', { notes: { nodes: [{ n: 0 }] } }],
    ['folders { nodes { files(orderBy: { body: DESC }) { nodes { n } } } }', { files: { nodes: [{ n: 0 }] } }],
  ])('by %s', async (query, first) => {
    const { list } = await lightly(() => tenant.query(`{ list: ${query} }`));
    expect(list.nodes).toHaveLength(10);
    expect(list.nodes[0]).toMatchObject(first);
  });

  test('for a role from which it is hidden', async () => {
    const { key } = await tenant.createKey('lister');
    expect((await lightly(() => rest(tenant, key).get('files'))).body.data).toHaveLength(10);
    const { files } = await lightly(() => tenant.as(key).query('{ files { nodes { _values } } }'));
    expect(files.nodes).toHaveLength(10);
    const headers = { authorization: `Bearer ${key}` };
    const file = await lightly(async () =>
      (await fetch(`${tenant.base}/export/files?format=json`, { headers })).json(),
    );
    expect(file).toHaveLength(10);
  });
});

test("a whole record is read without the copies that serve its fields' searches", async () => {
  const { status, body } = await api.get('files?_limit=0');
  expect([status, body.pageInfo.hasNextPage]).toEqual([200, true]);
  expect((await api.get('files/1')).body.body).toBe(`${LARGE}1`);
});
