import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { foldText } from '../../src/fields/collations.ts';
import { notes, seeded } from '../support/changes.ts';
import { files } from '../support/files.ts';
import { useServer } from '../support/server.ts';
import { stored } from '../support/stored.ts';

const server = await useServer();

const names = (options) => notes({ v: { type: 'string', ...options } });
const holding = (...texts) => texts.map((v) => ({ v }));
const FIND = 'query ($v: StringFilter) { notes(where: { v: $v }, orderBy: { v: ASC }) { nodes { v } } }';
const find = async (tenant, v) => (await tenant.query(FIND, { v })).notes.nodes.map((node) => node.v);

test('the stored form drops accents, and no mark that makes another letter', async () => {
  const forms = {
    'Crème BRÛLÉE': 'Creme BRULEE',
    'Cafe\u0301': 'Cafe',
    'Nguyễn Đức': 'Nguyen Duc',
    'Łódź Søren Ǿ Straße Æsir œuf Ħal İı Þórð': 'Lodz Soren O Strasse AEsir oeuf Hal Ii Þord',
    'Ἀθῆναι ΐ': 'Αθηναι ι',
    'Ёлка за\u0301мок ѝ': 'Елка замок и',
    'и\u0306 й ї ў ѓ': 'й й ї ў ѓ',
    שָׁלוֹם: 'שלום',
    'مُحَمَّد أ': 'محمد أ',
    'किताब कुल': 'किताब कुल',
    ไม้: 'ไม้',
    'か\u3099 ぱ': 'が ぱ',
    '\u1112\u1161\u11ab': '한',
    '≠ ❤️ ²': '≠ ❤️ ²',
  };
  const tenant = await seeded(server, names({ ignoreAccents: true }), holding(...Object.keys(forms)));
  expect((await stored(server, tenant)).note.documents.map(({ v, _plain_v }) => [v, _plain_v])).toEqual(
    Object.entries(forms),
  );
});

test.each(['plain', 'lowerplain'] as const)('%s text folds to itself, and as its other normal forms do', (form) => {
  const unit = fc.constantFrom(
    ...'aEßẞİıǾΣςᾼеЁиЙїשاか하=ⱥȺ\u0301\u0306\u0308\u0338\u0345\u034f\u05b8\u064e\u0654\u3099',
  );
  const holds = (text) => {
    const folded = foldText(form, text);
    for (const other of [folded, text.normalize('NFC'), text.normalize('NFD')])
      expect(foldText(form, other)).toBe(folded);
  };
  fc.assert(fc.property(fc.string({ unit }), holds), { seed: 1, numRuns: 5_000 });
});

describe.concurrent('ignoreAccents', () => {
  test('is turned on and off beside ignoreCase, and leaves nothing behind', async () => {
    const tenant = await seeded(server, names({ ignoreCase: true, index: true }), holding('Zoe', 'émile', 'Emile'));
    const { documents, indexes } = (await stored(server, tenant)).note;
    await tenant.apply(names({ ignoreCase: true, ignoreAccents: true, index: true }));
    expect(await find(tenant, { lt: 'F' })).toEqual(['émile', 'Emile']);
    expect(await find(tenant, { eq: 'émile', ignoreCase: false })).toEqual(['émile']);
    await tenant.apply(names({ ignoreAccents: true, index: true }));
    expect(await find(tenant, { startsWith: 'É' })).toEqual(['Emile']);
    expect(await find(tenant, { startsWith: 'É', ignoreCase: true })).toEqual(['Emile', 'émile']);
    await tenant.rollback(1);
    const { note } = await stored(server, tenant);
    expect([note.documents, note.indexes]).toEqual([documents, indexes]);
  });

  test('holds in a unique rule, for stored records, writes and imports', async () => {
    const tenant = await seeded(server, names({ unique: true }), holding('José', 'Jose'));
    const next = names({ unique: true, ignoreAccents: true });
    expect((await tenant.plan(next)).conflicts).toMatchObject([{ rule: 'unique', count: 2 }]);
    await tenant.update(2, { v: 'jose' });
    await tenant.apply(next);
    expect((await tenant.refusal('mutation { createNote(input: {v: "Jöse"}) { id } }')).code).toBe('CONFLICT');
    expect((await files(tenant).import('Note', 'v\nJòse\nAña\nAna\n')).faults).toEqual(['A2 unique', 'A4 unique']);
  });
});
