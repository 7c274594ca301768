import { describe, expect, test } from 'vitest';
import { files } from '../support/files.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { STYLE, workbookParts, xlsx, zip } from '../support/xlsx.ts';

const server = await useServer({ limits: { IMPORT: 3_000_000, RECORD_SIZE: 100_000 } });
const tenant = await server.tenant(`
entities:
  Item:
    fields: { name: string, price: { type: decimal, scale: 2 }, born: date, active: boolean, zip: string }
  Value:
    fields: { text: string, int: int, float: float, date: date, moment: datetime, flag: boolean, json: json, list: { type: int, list: true } }
`);
const api = files(tenant);
const clear = () =>
  tenant.query('mutation { deleteManyItems(all: true) { count } deleteManyValues(all: true) { count } }');

const ITEMS = [
  { id: '1', name: 'Zoë “Z” Müller', price: '1234.50', born: '2024-03-25', active: true, zip: '00501' },
  { id: '2', name: 'Smith, J; "Jr"', price: '3.75', born: '2024-01-02', active: false, zip: null },
];
const [HEADER, FIRST, SECOND] = [
  ['id', 'name', 'price', 'born', 'active', 'zip'],
  ['1', 'Zoë “Z” Müller', '1234.5', '2024-03-25', 'true', '00501'],
  ['2', '"Smith, J; ""Jr"""', '3.75', '2024-01-02', 'false', ''],
];
const table = (separator = ',', end = '\n') => [HEADER, FIRST, SECOND].map((row) => row.join(separator) + end).join('');
const CLEAN = table();
const utf16 = (text) => Buffer.from(text, 'utf16le');
const windows = (text) => Buffer.from(text.replace('“', '\x93').replace('”', '\x94'), 'latin1');

const dated = (serial) => [`s="${STYLE.date}"`, `<v>${serial}</v>`];
const sheetOf = (days = 0) => [
  ['Stock list'],
  [],
  ['ID', ' Name ', 'Price', 'Born', 'Active', 'Zip'],
  [
    1,
    'Zoë “Z” Müller',
    [`s="${STYLE.money}"`, '<f>A1*2</f><v>1234.4999999999998</v>'],
    dated(45376 - days),
    true,
    [`s="${STYLE.zip}"`, '<v>501</v>'],
  ],
  [],
  [
    2,
    ['t="inlineStr"', '<is><r><t>Smith, J;</t></r><r><t>_x0020_"Jr"</t></r><rPh><t>aid</t></rPh></is>'],
    '3,75',
    dated(45293 - days),
    'no',
    ['t="str"', '<f>""</f><v></v>'],
  ],
];

describe('a file gives the same records as the clean one', () => {
  test.each([
    ['clean', CLEAN],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16', utf16(`\ufeff${table('\t', '\r\n')}`)],
    ['UTF-16 without a mark', utf16(CLEAN)],
    ['UTF-16, big end first', utf16(`\ufeff${CLEAN}`).swap16()],
    ['Windows-1252', windows(CLEAN)],
    ['semicolons', table(';')],
    ['bars', table('|')],
    ['a sep= line', `sep=~\r\n${table('~', '\r\n')}`],
    ['old Mac line ends', table(',', '\r')],
    ['mixed line ends, and none at the end', CLEAN.replace('\n', '\r\n').trimEnd()],
    ['a title', `Stock list, March\nName:,Someone\n\n${table(';')}`],
    ['empty rows and columns', `${table(',', ',,\n,,,\n \n\n')}`],
    ['a code fence', `\`\`\`csv\n${CLEAN}\`\`\`\n`],
    ['padded cells', table(' , ', ' \n')],
    ['other headers', CLEAN.replace(HEADER.join(), 'Item ID,NAME,_price,Born ,ACTIVE,Zip')],
    ['yes and 0', CLEAN.replace('true', 'YES').replace('false', '0')],
    ['decimal commas', table(';').replace('1234.5', '1.234,5').replace('3.75', '3,75')],
    ['thousands commas', CLEAN.replace('1234.5', '"1,234.50"')],
    ['days first', CLEAN.replace('2024-03-25', '25/03/2024').replace('2024-01-02', '02/01/2024')],
    ['months first', CLEAN.replace('2024-03-25', '3/25/24').replace('2024-01-02', '1/2/24')],
    ['JSON', `\ufeff${JSON.stringify(ITEMS, null, 2)}`],
    ['JSON Lines', utf16(`\ufeff${ITEMS.map((item) => JSON.stringify(item)).join('\r\n\r\n')}`)],
    ['xlsx', xlsx({ Sheet1: sheetOf() })],
    ['xlsx from 1904', xlsx({ Sheet1: sheetOf(1462) }, { isFrom1904: true })],
    ['xlsx with empty and hidden sheets', xlsx({ A: [], B: [['x']], C: sheetOf() }, { hidden: ['B'] })],
    ['xlsx with a sheet named for the entity', xlsx({ Notes: [['x']], Items: sheetOf() })],
    ['xlsx with one sheet that has its headers', xlsx({ Notes: [['x']], March: sheetOf() })],
    ['xlsx and --sheet', xlsx({ April: [['name']], March: sheetOf() }), { sheet: 'march' }],
  ])('%s', async (_, content, options = {}) => {
    await clear();
    expect((await api.import('items', content, options)).detail).toBeUndefined();
    expect(await api.records('items')).toEqual(ITEMS);
  });
});

test('a file from a European spreadsheet updates its records, and a day that does not exist is a row error', async () => {
  await clear();
  await api.import('items', 'id,name\n1,old\n');
  const file = '\ufeffid;name;price;zip;born\n1;pen;3,75;00501;\n2;1e5;;;25-12-2024\n3;ink;;;31-02-2024\n';
  expect(await api.import('items', file, { skipBad: true })).toMatchObject({ faults: ['E4 type'] });
  expect(await api.records('items')).toMatchObject([
    { id: '1', name: 'pen', price: '3.75', zip: '00501' },
    { id: '2', name: '1e5', born: '2024-12-25' },
  ]);
});

describe('a column is read as a whole', () => {
  const read = async (field, cells, options = {}, separator = ';') => {
    await clear();
    const lines = [`id${separator}${field}`, ...cells.map((cell, index) => `${index}${separator}${cell}`)];
    const { detail, faults } = await api.import('values', lines.join('\n'), options);
    return detail ? { detail, faults } : (await api.records('values')).map((record) => record[field]);
  };

  test.each([
    [
      'text',
      ['00501', '1e5', '3,75', '" a "', "'=1", "'tis", '5" nail'],
      ['00501', '1e5', '3,75', ' a ', '=1', "'tis", '5" nail'],
    ],
    ['float', ['3,75', '1,234', '1 234,5', '−2', '1,5E3'], [3.75, 1.234, 1234.5, -2, 1500]],
    ['float', ['1,234', '1,234,567', "1'234.5", '1,23,456', '１２'], [1234, 1234567, 1234.5, 123456, 12]],
    ['float', ['0,125', '1.234'], [0.125, 1234]],
    ['float', ['1,234'], [1.234], { decimal: 'comma' }],
    ['float', ['1.234'], [1.234], {}, ','],
    ['int', ['1.234', '12'], [1234, 12]],
    ['date', ['03/04/2024'], ['2024-03-04'], { 'date-order': 'mdy' }],
    [
      'date',
      ['03.04.2024', '2024/4/3', '20240403', '3-Apr-24', '"April 3rd, 2024"', 'Wed 3 April 2024'],
      Array(6).fill('2024-04-03'),
    ],
    [
      'moment',
      ['1/31/2024 12:05 AM', '2/1/2024 1:05:09 pm', '2024-01-31 9:30 +01:00'],
      ['2024-01-31T00:05:00.000Z', '2024-02-01T13:05:09.000Z', '2024-01-31T08:30:00.000Z'],
    ],
    ['flag', ['TRUE', 'yes', '1', 'No', 'f', ''], [true, true, true, false, false, null]],
    ['json', ['"{""A"": [1]}"', '5', 'words'], [{ a: [1] }, 5, 'words']],
    ['list', ['[1, 2]', '[]'], [[1, 2], []]],
  ])('%s %j', async (field, cells, values, options = {}, separator = ';') => {
    expect(await read(field, cells, options, separator)).toEqual(values);
  });

  test.each([
    ['date', ['03/04/2024', '05/06/2024'], /"03\/04\/2024" in row 2 may be 2024-04-03 or 2024-03-04.*--date-order/],
    ['date', ['13/01/2024', '01/13/2024'], /two ways.*--date-order/],
    ['float', ['1,234', '5'], /may be 1234 or 1.234.*--decimal/],
    ['float', ['1.234'], /--decimal/],
    ['float', ['3,75', '3.75'], /two ways.*--decimal/],
    ['float', ['3.75'], /row 2, column B \(float\): expected a number with a decimal comma/, { decimal: 'comma' }],
    ['float', ['5 kg', '10²', 'NaN'], /row 2.*\n.*row 3.*\n.*row 4/],
    ['date', ['25-12-2024', '31-02-2024'], /^Value, row 3, column B \(date\): .*"31-02-2024"/],
    ['date', ['45376'], /expected a date/],
    ['list', ['a b'], /a list in JSON/],
    ['json', ['{a'], /expected JSON/],
  ])('%s %j is refused', async (field, cells, message, options = {}) => {
    expect((await read(field, cells, options)).detail).toMatch(message);
  });

  test('text is whole wherever the file is cut into pieces', async () => {
    const cells = ['😀'.repeat(20_000), `a${'😀'.repeat(20_000)}`];
    expect(await read('text', cells)).toEqual(cells);
  });

  test('one column settles another', async () => {
    await clear();
    await api.import('values', 'date,moment\n03/04/2024,25/04/2024 10:00\n');
    expect(await api.records('values')).toMatchObject([{ date: '2024-04-03' }]);
  });

  test('a table of one column keeps its decimal commas', async () => {
    await clear();
    await api.import('values', 'float\n3,75\n4,5\n');
    expect(await api.records('values')).toMatchObject([{ float: 3.75 }, { float: 4.5 }]);
  });
});

describe('a file that cannot be read is refused, naming the cause', () => {
  const cyrillic = Buffer.concat([Buffer.from('name\n'), Buffer.from([0xcc, 0xee, 0xf1, 0xea, 0xe2, 0xe0])]);
  const parts = workbookParts({ Sheet1: sheetOf() });
  test.each([
    ['nothing', '', /is empty/],
    ['blank rows', ' \n\n', /is empty/],
    ['another code page', cyrillic, /--encoding/],
    ['Korean', Buffer.from('name\n\xbf\xc8\xb0\xb7', 'latin1'), /--encoding/],
    ['Japanese', Buffer.from('name\n\x83M\x83C', 'latin1'), /--encoding/],
    ['Polish', Buffer.from('name\nWroc\xb3aw', 'latin1'), /--encoding/],
    ['UTF-8 with a stray byte', Buffer.concat([Buffer.from('name\nZoë\nRen'), Buffer.from([0xe9])]), /--encoding/],
    ['an unknown encoding', CLEAN, /"klingon" is unknown/, { encoding: 'klingon' }],
    ['an unknown option', CLEAN, /Did you mean "dryRun"/, { dryrn: '' }],
    ['another entity', 'a,b\n1,2\n', /no row has the headers of Item/],
    ['an open quote', 'id,name\n1,a\n2,"b\n3,c\n', /row 3 has a quote that is never closed/],
    ['an endless row', `id,name\n1${','.repeat(1_200_000)}`, /row 2 is too long.*RECORD_SIZE/],
    ['an unquoted decimal comma', 'name,price\npen,3,75\n', /row 2, column C: "75" stands beyond the last header/],
    ['a row of totals', 'name,price\npen,3\nTotal,3\n', /row 3: this looks like a row of totals/],
    ['two columns for one field', 'name,NAME\na,b\n', /"name" and "NAME" both give name/],
    ['JSON that is cut short', '[{"name":"a"},{"name"', /cut short/],
    [
      'a bad line of JSON',
      '{"name":"a"}\n\n{"name":}\n[]',
      /row 3: The text is not valid JSON.*\n.*row 4: expected an object/,
    ],
    ['too many bytes', 'x'.repeat(3_000_001), /TENANTQL_LIMIT_IMPORT/],
    ['an xls', Buffer.from('d0cf11e0a1b11ae1', 'hex'), /old \.xls/],
    ['several sheets', xlsx({ A: sheetOf(), B: sheetOf() }), /--sheet: "A", "B"/],
    ['a wrong sheet', xlsx({ A: sheetOf() }), /no sheet "B"/, { sheet: 'B' }],
    [
      'errors in cells',
      xlsx({
        A: [
          ['name', 'zip'],
          [],
          [
            ['t="e"', '<v>#REF!</v>'],
            ['', '<f>1</f>'],
          ],
        ],
      }),
      /row 3, column A.*#REF!.*\n.*no saved result/,
    ],
    ['half a workbook', zip(parts).subarray(0, 500), /not a readable xlsx/],
    ['another zip', zip({ 'a.txt': 'a' }), /not a readable xlsx/],
    ['a workbook that unpacks too far', zip({ ...parts, 'xl/s0.xml': ' '.repeat(4e6) }), /unpacks.*LIMIT_IMPORT/],
    [
      'one that hides its size',
      zip({ ...parts, 'xl/s0.xml': ' '.repeat(4e6) }, { 'xl/s0.xml': 100 }),
      /not a readable xlsx/,
    ],
    [
      'one whose shared text multiplies',
      zip({
        ...workbookParts({ A: [['name'], ...Array(999).fill([['t="s"', '<v>1</v>']])] }),
        'xl/texts.xml': `<sst><si><t>name</t></si><si><t>${'x'.repeat(30_000)}</t></si></sst>`,
      }),
      /LIMIT_IMPORT/,
    ],
  ])('%s', async (_, content, message, options = {}) => {
    await clear();
    expect((await api.import('items', content, options)).detail).toMatch(message);
    expect(await api.records('items')).toEqual([]);
  });

  test('--encoding settles a code page', async () => {
    await api.import('items', cyrillic, { encoding: 'cp1251' });
    expect(await api.records('items')).toMatchObject([{ name: 'Москва' }]);
  });

  const part = (disposition) => `--x\r\nContent-Disposition: form-data; ${disposition}\r\n\r\nname\nAnn\r\n`;
  const file = part('name="file"; filename="items.csv"');
  test.each([
    ['no part', '--x--\r\n', /form/],
    ['a part that is cut short', file + file, /not valid/],
    ['an option as a field', `${file}${part('name="dryRun"')}--x--\r\n`, /Put options in the URL/],
  ])('a form with %s', async (_, body, message) => {
    await clear();
    const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'multipart/form-data; boundary=x' };
    const response = await fetch(`${tenant.base}/import`, { method: 'POST', body, headers });
    expect((await response.json()).detail).toMatch(message);
    expect(await api.records('items')).toEqual([]);
  });

  test('an upload of no stated length is counted as it arrives', async () => {
    const form = new FormData();
    form.append('file', new Blob(['x'.repeat(3_000_001)]), 'items.csv');
    for (const { body, headers } of [new Response(form), new Response('x'.repeat(3_000_001))]) {
      headers.set('authorization', `Bearer ${ADMIN_KEY}`);
      const response = await fetch(`${tenant.base}/import/items`, { method: 'POST', body, headers, duplex: 'half' });
      expect([response.status, (await response.json()).code]).toEqual([413, 'LIMIT_EXCEEDED']);
    }
  });
});
