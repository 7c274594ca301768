import { expect, test } from 'vitest';
import { useServer } from '../support/server.ts';

const server = await useServer();

const MODEL = 'entities: { Note: { fields: { text: string, parent: { type: ref, to: Note } } } }';

test('two tenants with one model and one query text, asked at once, each get only their own records', async () => {
  const tenants = [await server.tenant(MODEL), await server.tenant(MODEL)];
  for (const tenant of tenants) {
    const inputs = [
      { id: '1', text: tenant.id },
      { id: '2', text: tenant.id, parent: '1' },
    ];
    await tenant.query('mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }', {
      inputs,
    });
  }
  const ask = async (_, index) => {
    const { id: text, query } = tenants[index % 2];
    expect(await query('{ note(id: 2) { text parent { text } } notes { totalCount nodes { text } } }')).toEqual({
      note: { text, parent: { text } },
      notes: { totalCount: 2, nodes: [{ text }, { text }] },
    });
  };
  await Promise.all(Array.from({ length: 200 }, ask));
});

test('a query that is valid for one tenant is still refused for another', async () => {
  const [notes, other] = [
    await server.tenant(MODEL),
    await server.tenant('entities: { Note: { fields: { title: string } } }'),
  ];
  await notes.query('{ notes { nodes { text } } }');
  expect((await other.refusal('{ notes { nodes { text } } }')).message).toContain('Cannot query field "text"');
});
