import { expect, test } from 'vitest';
import { ADMIN_KEY, measure, useServer } from '../support/server.ts';
import { together } from '../support/together.ts';

const server = await useServer({ limits: { RESPONSE: 200_000 } });

const MODEL = `
entities:
  Note:
    fields: { text: string, body: string, ward: { type: string, renamedFrom: unit }, parent: { type: ref, to: Note } }
roles:
  north: { Note: { read: { where: { ward: { eq: north } } } } }
`;

async function tenantWith(inputs) {
  const tenant = await server.tenant(MODEL);
  await tenant.query('mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }', { inputs });
  return tenant;
}

const notes = (length, more) => Array.from({ length }, (_, n) => ({ id: `${n}`, text: `note ${n}`, ...more(n) }));
const GET = 'query ($id: ID!) { note(id: $id) { text } }';

test('requests that arrive together share a lookup, which never crosses a row rule', async () => {
  const all = notes(30, (n) => ({ ward: n % 2 ? 'north' : 'south' }));
  const tenant = await tenantWith(all);
  const north = tenant.as((await tenant.createKey('north')).key);
  const ask = (client) => Promise.all(all.map(async ({ id }) => (await client.query(GET, { id })).note?.text));
  const texts = all.map(({ text }) => text);
  expect(await Promise.all([ask(tenant), ask(north)])).toEqual([
    texts,
    texts.map((text, n) => (n % 2 ? text : undefined)),
  ]);
  const askTogether = async () => Promise.all(await together(server, all, ({ id }) => tenant.query(GET, { id })));
  expect((await measure(server.db(tenant), askTogether)).commands).toBeLessThan(all.length);
});

test('a read sees every write that was answered before it was sent, whatever it shares', async () => {
  const tenant = await tenantWith(notes(8, () => ({})));
  const writeThenRead = async (_, id) => {
    for (let round = 0; round < 15; round++) {
      const text = `${id} ${round}`;
      await tenant.query('mutation ($id: ID!, $text: String) { updateNote(id: $id, input: {text: $text}) { id } }', {
        id,
        text,
      });
      const answers = await Promise.all([id, (id + 1) % 8].map((id) => tenant.query(GET, { id })));
      expect(answers[0].note.text).toBe(text);
    }
  };
  await Promise.all(Array.from({ length: 8 }, writeThenRead));
});

test('a shared lookup that is too large for one response fails only those whose own part is', async () => {
  const all = notes(20, (n) => ({ text: 'x'.repeat(n ? 50_000 : 250_000) }));
  const tenant = await tenantWith(all);
  const answers = await Promise.all(all.map(({ id }) => tenant.send(GET, { id })));
  expect(answers.map(({ data, errors }) => errors?.[0].extensions.code ?? data.note.text.length)).toEqual([
    'LIMIT_EXCEEDED',
    ...Array(19).fill(50_000),
  ]);
});

test("a reader is charged for its own records' bytes, not for a share of others'", async () => {
  const tenant = await tenantWith(
    notes(41, (n) => (n ? {} : { text: 'x'.repeat(150_000), body: 'x'.repeat(150_000) })),
  );
  const small = (field) => Array.from({ length: 40 }, (_, n) => `${field}${n}: note(id: ${n + 1}) { ${field} }`);
  const queries = [`{ ${small('text')} ${small('body')} }`, '{ note(id: 0) { text } }', '{ note(id: 0) { body } }'];
  for (const _ of [1, 2, 3, 4, 5]) {
    const answers = await Promise.all(queries.map((query) => tenant.send(query)));
    expect(answers.flatMap(({ errors }) => errors ?? [])).toEqual([]);
  }
});

test('only selected fields are fetched, however they are selected', async () => {
  const tenant = await tenantWith(notes(3, (n) => ({ body: 'x'.repeat(150_000), ward: `${9 - n}`, parentId: '0' })));
  const { notes: page } = await tenant.query(`
    { notes(first: 2, orderBy: {ward: ASC}) { ...Page edges { cursor node { ... on _Record { _version } } } } }
    fragment Page on NoteConnection { nodes { a: parent { text } b: parent { unit notes { nodes { id } } } } }`);
  expect(page.nodes[0]).toEqual({
    a: { text: 'note 0' },
    b: { unit: '9', notes: { nodes: [{ id: '0' }, { id: '1' }, { id: '2' }] } },
  });
  expect(page.edges[1].node).toEqual({ _version: 1 });
  const rest = await tenant.query(
    'query ($after: String) { notes(after: $after, orderBy: {ward: ASC}) { nodes { id } } }',
    { after: page.edges[1].cursor },
  );
  expect(rest.notes.nodes).toEqual([{ id: '0' }]);
  expect((await tenant.refusal('{ notes { nodes { _values } } }')).code).toBe('LIMIT_EXCEEDED');
});

test('one fragment merged with different neighbours gets the fields of each', async () => {
  const tenant = await tenantWith(notes(2, () => ({ ward: 'w', parentId: '0' })));
  const { a, b } = await tenant.query(`
    { a: note(id: 0) { ...Children } b: note(id: 0) { ...Children notes(first: 1) { nodes { ward } } } }
    fragment Children on Note { notes(first: 1) { nodes { text } } }`);
  expect([a.notes.nodes, b.notes.nodes]).toEqual([[{ text: 'note 0' }], [{ text: 'note 0', ward: 'w' }]]);
});

test('objects that are sent or stored as almost nothing count for the fields that they have', async () => {
  const fields = Object.fromEntries(Array.from({ length: 400 }, (_, n) => [`f${n}`, 'int']));
  const tenant = await server.tenant({
    entities: { Box: { fields: { items: { type: 'object', list: true, fields } } } },
  });
  const CREATE = 'mutation ($items: [BoxItemsObjectInput!]) { createBox(input: {items: $items}) { id } }';
  const tooMany = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining('TENANTQL_LIMIT_RESPONSE') };
  expect(await tenant.refusal(CREATE, { items: Array(1_000).fill({}) })).toMatchObject(tooMany);
  for (const _ of [1, 2, 3]) await tenant.query(CREATE, { items: Array(25).fill({}) });
  expect(await tenant.refusal('{ boxes { nodes { _values } } }')).toMatchObject(tooMany);
  expect((await tenant.query('{ boxes { nodes { items { f0 } } } }')).boxes.nodes).toHaveLength(3);
  const exported = await fetch(`${tenant.base}/export/Box?format=jsonl`, {
    headers: { authorization: `Bearer ${ADMIN_KEY}` },
  });
  expect((await exported.text()).trim().split('\n')).toHaveLength(3);
});

test('the figures of groups count as fields that are read, even those with no value', async () => {
  const names = Array.from({ length: 40 }, (_, n) => `f${n}`);
  const tenant = await server.tenant(`entities: { Row: { fields: { ${names.map((name) => `${name}: int`)} } } }`);
  const inputs = Array.from({ length: 200 }, (_, f0) => ({ f0 }));
  await tenant.query('mutation ($inputs: [RowCreateInput!]!) { createManyRows(inputs: $inputs) { id } }', { inputs });
  const groups = (first) =>
    `{ rowsGroups(by: [{ field: f0 }], first: ${first}) { min { ${names} } max { ${names} } } }`;
  expect((await tenant.query(groups(100))).rowsGroups).toHaveLength(100);
  expect((await tenant.refusal(groups(200))).message).toContain('reads more fields');
});

test('every read carries DB_TIME to MongoDB', async () => {
  const tenant = await tenantWith(notes(3, () => ({ parentId: '0' })));
  const query = '{ note(id: 0) { id } notes { totalCount nodes { notes(offset: 1) { nodes { id } } } } }';
  const { entries } = await measure(server.db(tenant), () => tenant.query(query));
  expect(entries.map(({ command }) => command.maxTimeMS)).toEqual([10_000, 10_000, 10_000, 10_000]);
});
