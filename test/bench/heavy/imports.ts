// An import may be 1 GiB, but is read in pieces. These are the heaviest pieces, each repeated for a few seconds.
import { workbookParts, xlsx, zip } from '../../support/xlsx.ts';
import { WIDE_MODEL } from './records.ts';
import { call, MIB, named, times } from './requests.ts';

const upload = (body, query = '', entity = 'books') =>
  call('POST', `/t/{tenant}/import/${entity}${query}`, body, 'application/octet-stream');
const csv = (rows) => rows.map((cells) => `${cells}\n`).join('');
const table = (count) => [['n', 'text'], ...times(count, (n) => [n, `Text ${n}`])];

/** A few kilobytes that unpack to a million cells of text that no row uses. */
function packedTexts() {
  const parts = workbookParts({ Books: table(1) });
  const texts = parts['xl/texts.xml'].replace('</sst>', `${'<si><t>x</t></si>'.repeat(1_000_000)}</sst>`);
  return zip({ ...parts, 'xl/texts.xml': texts });
}

export const IMPORTS = [
  { name: 'import-csv', request: () => upload(csv(table(20_000))) },
  { name: 'import-csv-tiny-rows', request: () => upload(`n\n${'1\n'.repeat(100_000)}`, '?dryRun') },
  { name: 'import-csv-long-cells', request: () => upload(csv([['text'], ...times(8, () => ['x'.repeat(3.9 * MIB)])])) },
  {
    name: 'import-csv-wide',
    model: WIDE_MODEL,
    request: () => upload(csv([times(500, (n) => `f${n}`), ...times(600, () => times(500, () => 1))]), '', 'rows'),
  },
  {
    name: 'import-csv-many-columns',
    request: () => upload(csv([['n', ...times(200_000, (n) => `c${n}`)], times(200_001, () => 1)]), '?ignoreUnknown'),
  },
  { name: 'import-csv-empty-cells', request: () => upload(`n\n1${','.repeat(16 * MIB)}\n`) },
  { name: 'import-csv-json-cell', request: () => upload(`extra\n"[${times(300_000, () => '{}')}]"\n`) },
  { name: 'import-csv-bad-rows', request: () => upload(`n\n${'x\n'.repeat(100_000)}`) },
  { name: 'import-json', request: () => upload(times(20_000, (n) => ({ n, text: `Text ${n}` }))) },
  { name: 'import-json-objects', request: () => upload(times(4, () => ({ extra: times(130_000, () => ({ a: 1 })) }))) },
  { name: 'import-json-keys', request: () => upload([{ n: 1, ...named(300_000, 'k', 1) }], '?ignoreUnknown') },
  { name: 'import-xlsx', request: () => upload(xlsx({ Books: table(20_000) })) },
  { name: 'import-xlsx-texts', request: () => upload(packedTexts()) },
];
