import { describe, expect, test } from 'vitest';
import { measure, useServer } from '../support/server.ts';
import { collectionIn } from '../support/wire.ts';

const SLOW = { type: 'string', pattern: '[a-z]{1,255}@' };
const MODEL = {
  entities: {
    Folder: { fields: { name: 'string' } },
    Note: {
      fields: {
        n: 'int',
        body: 'string',
        title: { type: 'string', ignoreCase: true },
        meta: 'json',
        code: SLOW,
        codes: { ...SLOW, list: true },
        about: { type: 'object', fields: { code: SLOW, n: 'int' } },
        folder: { type: 'ref', to: 'Folder', onDelete: 'setNull' },
      },
    },
  },
};
const CREATE = 'mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }';
const UPDATE_ALL = 'mutation ($input: NoteUpdateInput!) { updateManyNotes(all: true, input: $input) { count } }';
// The pattern takes a tenth of a second over it.
const COSTLY = `${'a'.repeat(7_499)}@`;

const server = await useServer({ limits: { DB_TIME: 60 } });

async function withNotes(count, input = (_) => ({}), perRequest = 1_000) {
  const tenant = await server.tenant(MODEL);
  await tenant.query('mutation { createFolder(input: { id: 1 }) { id } }');
  for (let from = 0; from < count; from += perRequest)
    await tenant.query(CREATE, {
      inputs: Array.from({ length: perRequest }, (_, n) => ({ id: from + n, ...input(from + n) })),
    });
  return tenant;
}

describe('one input for many records', async () => {
  const tenant = await withNotes(1_000, (n) => ({ about: { n } }));
  const note = async () => (await tenant.query('{ note(id: 999) { _version title code about { n code } meta } }')).note;

  test('is refused past WRITE_SIZE, with nothing written', async () => {
    expect(await tenant.refusal(UPDATE_ALL, { input: { title: 'X'.repeat(600_000) } })).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('TENANTQL_LIMIT_WRITE_SIZE'),
    });
    expect(await note()).toMatchObject({ _version: 1, title: null });
  });

  test('is checked against a pattern once, also inside an object', async () => {
    await tenant.query(UPDATE_ALL, { input: { code: COSTLY, about: { code: COSTLY } } });
    expect(await note()).toMatchObject({ _version: 2, code: COSTLY, about: { n: 999, code: COSTLY } });
  });

  test('is sent once', async () => {
    const meta = Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`key${n}`, 'ten letters']));
    const { entries } = await measure(server.db(tenant), () => tenant.query(UPDATE_ALL, { input: { meta } }));
    expect(entries.filter((entry) => entry.op === 'update' && collectionIn(entry) === 'note')).toHaveLength(1);
    expect(await note()).toMatchObject({ _version: 3, meta });
  });
});

describe('patterns', () => {
  test('have one budget for a whole request', async () => {
    const tenant = await withNotes(0);
    const inputs = Array.from({ length: 3 }, (_, n) => ({ code: COSTLY.slice(n) }));
    const fields = Array.from({ length: 100 }, (_, n) => `w${n}: createManyNotes(inputs: $inputs) { id }`);
    const { data, errors } = await tenant.send(`mutation ($inputs: [NoteCreateInput!]!) { ${fields.join(' ')} }`, {
      inputs,
    });
    expect(errors.at(-1)).toMatchObject({ path: ['w99'], message: expect.stringContaining('patterns takes too long') });
    const made = Object.values(data).filter(Boolean).flat().length;
    expect(await tenant.query('{ notes { totalCount } }')).toEqual({ notes: { totalCount: made } });
  });

  test('still hold for the values whose check gave way to other requests', async () => {
    const tenant = await withNotes(0);
    const codes = [COSTLY, 'a@', 'no', 'b@', 'nor this'];
    const { issues } = await tenant.refusal(CREATE, { inputs: [{ codes, code: 'no' }, { code: 'no' }] });
    expect(issues.map(({ path }) => path.join('.')).sort()).toEqual(['0.code', '0.codes.2', '0.codes.4', '1.code']);
  });
});

describe('a write to more bytes of records than RESPONSE allows reads only what it needs', async () => {
  const tenant = await withNotes(360, (n) => ({ n, folderId: 1, body: 'x'.repeat(100_000) }), 30);
  const count = async (where) => (await tenant.query(`{ notes(where: ${where}) { totalCount } }`)).notes.totalCount;

  test('updateMany', async () => {
    const { updateManyNotes } = await tenant.query(
      'mutation { updateManyNotes(all: true, input: { title: "Seen" }) { count nodes { n title folder { id } } } }',
    );
    expect(updateManyNotes.count).toBe(360);
    expect(updateManyNotes.nodes[7]).toEqual({ n: 7, title: 'Seen', folder: { id: '1' } });
    expect(await count('{ title: { eq: "seen" }, body: { startsWith: "x" } }')).toBe(360);
  });

  test('but what it leaves unread still counts towards RECORD_SIZE', async () => {
    const update =
      'mutation ($code: JSON) { updateManyNotes(where: { n: { eq: 1 } }, input: { meta: $code }) { count } }';
    expect((await tenant.refusal(update, { code: 'y'.repeat(4_150_000) })).message).toContain(
      'TENANTQL_LIMIT_RECORD_SIZE',
    );
  });

  test('setNull', async () => {
    await tenant.query('mutation { deleteFolder(id: 1) { id } }');
    expect(await count('{ folderId: { isNull: true }, body: { startsWith: "x" } }')).toBe(360);
  });

  test('deleteMany', async () => {
    const { deleteManyNotes } = await tenant.query('mutation { deleteManyNotes(all: true) { count nodes { n } } }');
    expect(deleteManyNotes).toMatchObject({ count: 360, nodes: expect.arrayContaining([{ n: 359 }]) });
  });
});
