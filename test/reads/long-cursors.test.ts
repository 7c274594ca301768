import { createHash } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { rest } from '../support/rest.ts';
import { connect, useServer } from '../support/server.ts';
import { clear } from '../support/stored.ts';

const server = await useServer();
const MODEL = `
entities:
  Topic: { fields: { text: string } }
  Note:
    fields:
      body: string
      title: { type: string, ignoreCase: true }
      rank: int
      topic: { type: ref, to: Topic, inverse: notes }
roles:
  guest:
    Note: { read: { where: { rank: { lt: 100 } } } }
`;
const IDS = [...'012345678'];
const LONGEST = 1_400;
const noise = (seed, length) =>
  createHash('shake256', { outputLength: length / 2 })
    .update(seed)
    .digest('hex');
const TEXTS = {
  'differ at once': (id) => id + noise(id, 13_000),
  'differ only at the end': (id) => noise('', 13_000) + id,
  'are equal': () => noise('', 13_000),
  'are not ASCII': (id) => `${'Ж😀"\u0001'.repeat(3_000)}${id}`,
  'grow from short to long': (id) => 'X'.repeat(150 * (Number(id) + 1)),
};

const tenant = await server.tenant(MODEL);
const api = rest(tenant);

/** Leaves only notes whose order by any of their texts is that of their ids. */
async function fillNotes(textOf) {
  await clear(server, tenant, 'note', 'topic');
  await api.post(
    'topics',
    IDS.map((id) => ({ id, text: textOf(id) })),
  );
  const note = (id) => ({ id, body: textOf(id), title: textOf(id), rank: 1, topic: id });
  expect((await api.post('notes', IDS.map(note))).status).toBe(201);
}

async function page(sort, after = '', limit = 3) {
  const { status, body } = await api.get(`notes?_sort=${sort}&_limit=${limit}&_fields=rank&_after=${after}`);
  expect(status).toBe(200);
  expect(body.pageInfo.endCursor?.length ?? 0).toBeLessThan(LONGEST);
  return { ids: body.data.map(({ id }) => id).join(''), ...body.pageInfo };
}

describe.each(Object.entries(TEXTS))('among long texts that %s', (_, textOf) => {
  test('pages follow one another through a URL, in any order', async () => {
    await fillNotes(textOf);
    for (const sort of ['body', '-title', 'rank,title,body,topic.text', '-topic.text']) {
      const first = await page(sort);
      const second = await page(sort, first.endCursor);
      const third = await page(sort, second.endCursor);
      expect(first.ids + second.ids + third.ids).toBe(sort.startsWith('-') ? '876543210' : '012345678');
      expect([second.hasPreviousPage, second.hasNextPage, third.hasNextPage]).toEqual([true, true, false]);
    }
    const { edges } = (await tenant.query('{ notes(orderBy: { body: ASC }) { edges { cursor } } }')).notes;
    const between = `orderBy: { body: ASC }, after: "${edges[1].cursor}", before: "${edges[5].cursor}"`;
    const query = `{ notes(${between}) { nodes { id } } topic(id: 3) { notes(${between}) { nodes { id } } } }`;
    const response = await fetch(`${tenant.url}?${new URLSearchParams({ query })}`, {
      headers: { authorization: `Bearer ${(await tenant.createKey()).key}` },
    });
    expect((await response.json()).data).toEqual({
      notes: { nodes: [{ id: '2' }, { id: '3' }, { id: '4' }] },
      topic: { notes: { nodes: [{ id: '3' }] } },
    });
  });

  test.each([
    ['body', '012', '345'],
    ['-body', '876', '543'],
  ])('by %s, a page follows one whose records change or go', async (sort, shown, next) => {
    await fillNotes(textOf);
    const { ids, endCursor } = await page(sort);
    expect(ids).toBe(shown);
    await api.patch(`notes/${shown[2]}`, { rank: 2 });
    expect((await page(sort, endCursor)).ids).toBe(next);
    await api.patch(`notes/${shown[2]}`, { body: sort === 'body' ? '' : '😀' });
    expect((await page(sort, endCursor)).ids).toBe(next);
    for (const id of [...shown].reverse()) {
      await api.delete(`notes/${id}`);
      expect((await page(sort, endCursor)).ids).toBe(next);
    }
    await api.delete(`notes/${next[0]}`);
    expect((await page(sort, endCursor, 2)).ids).toBe(next.slice(1));
  });

  test('the page before a deleted record is whole, and has the right flags', async () => {
    await fillNotes(textOf);
    const list = async (args) => {
      const info = 'pageInfo { startCursor hasNextPage hasPreviousPage }';
      const { notes } = await tenant.query(`{ notes(orderBy: { title: ASC }, ${args}) { nodes { id } ${info} } }`);
      return { ids: notes.nodes.map(({ id }) => id).join(''), ...notes.pageInfo };
    };
    const before = `before: "${(await list('last: 2')).startCursor}"`;
    for (const id of [7, 8]) {
      await api.delete(`notes/${id}`);
      const hasNextPage = id === 7;
      expect(await list(`last: 3, ${before}`)).toMatchObject({ ids: '456', hasNextPage, hasPreviousPage: true });
      expect(await list(`first: 9, ${before}`)).toMatchObject({ ids: '0123456', hasNextPage, hasPreviousPage: false });
    }
  });
});

describe('a cursor among long texts', () => {
  const textOf = TEXTS['differ only at the end'];
  let [endCursor, signature, bookmark] = ['', '', {}];
  beforeAll(async () => {
    await fillNotes(textOf);
    ({ endCursor } = await page('body'));
    [signature, bookmark] = JSON.parse(Buffer.from(endCursor, 'base64url').toString());
  });
  const pack = (...values) => Buffer.from(JSON.stringify([signature, ...values])).toString('base64url');
  const next = 'query ($after: String) { notes(orderBy: { body: ASC }, first: 1, after: $after) { nodes { id } } }';

  test('may hold the whole text, as those of earlier releases do', async () => {
    expect((await tenant.query(next, { after: pack(textOf('2'), '2') })).notes.nodes).toEqual([{ id: '3' }]);
  });

  test.each([{}, { lead: [] }, { lead: [1] }, { lead: ['a', 'b'] }, { anchors: [] }, { anchors: [{ id: {} }] }])(
    'is refused when it is broken: %j',
    async (fault) => {
      const after = pack(Object.keys(fault).length ? { ...bookmark, ...fault } : fault);
      expect((await tenant.refusal(next, { after })).message).toContain('not a cursor');
    },
  );

  test('is not found through records that the role cannot read, and then repeats rather than skips', async () => {
    for (const id of [1, 2, 3]) await api.patch(`notes/${id}`, { rank: 100 });
    const guest = connect(tenant.url, (await tenant.createKey('guest')).key);
    expect((await guest.query(next, { after: endCursor })).notes.nodes).toEqual([{ id: '0' }]);
  });
});
