import { quote } from '../../base/errors.ts';
import { KeyTable } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import type { Scratch } from '../scratch.ts';
import { decodeFile, encodingOf } from './decode-file.ts';
import { readCsv } from './read-csv.ts';
import { readJson } from './read-json.ts';
import { readXlsx, type WorkbookSheet } from './read-xlsx.ts';
import { type DataFile, headOf, type ReadOptions, type Sheet, unreadable } from './sheet.ts';

const [ZIP, OLD_OFFICE, GZIP] = ['504b0304', 'd0cf11e0', '1f8b08'];

/** The sheets of a file that may hold records. What it holds tells its format, whatever its name says. */
export async function openFile(
  file: DataFile,
  options: ReadOptions,
  scratch: Scratch,
  limits: Limits,
): Promise<Sheet[]> {
  const signature = (await headOf(file)).toString('hex', 0, 4);
  if (signature === ZIP) return sheetsToRead(await readXlsx(file, scratch, limits), options.sheet);
  if (signature === OLD_OFFICE) {
    throw unreadable('format', 'it is an old .xls workbook, or has a password. Save it as plain xlsx or as CSV.');
  }
  if (signature.startsWith(GZIP)) throw unreadable('format', 'it is compressed. Unpack it first.');
  const encoding = await encodingOf(file, options.encoding);
  const head = (await decodeFile(file, encoding).next()).value ?? '';
  const isJson = /\.(json|jsonl|ndjson)$/i.test(file.name) || /^\s*(\{\s*["}]|\[\s*[{\]])/.test(head);
  // An entity with no records is exported as an empty file of JSON Lines.
  if (!file.size && !/\.(jsonl|ndjson)$/i.test(file.name)) throw unreadable('empty', 'it is empty.');
  const read: Sheet['read'] = async (isKnown) => {
    const texts = decodeFile(file, encoding);
    return isJson ? readJson(head, texts, limits) : readCsv(head, texts, isKnown, limits);
  };
  return [{ read }];
}

async function sheetsToRead(sheets: readonly WorkbookSheet[], wanted?: string): Promise<Sheet[]> {
  if (wanted !== undefined) {
    const sheet = new KeyTable(sheets, ({ name }) => [name]).get(wanted) ?? sheets[Number(wanted) - 1];
    if (sheet) return [sheet];
    throw unreadable('sheet', `it has no sheet ${quote(wanted)}. --sheet takes one of ${namesOf(sheets)}.`);
  }
  const filled: Sheet[] = [];
  for (const sheet of sheets) if (!sheet.isHidden && !(await sheet.isEmpty())) filled.push(sheet);
  if (!filled.length) throw unreadable('empty', 'it is empty.');
  return filled;
}

export function namesOf(sheets: readonly Sheet[]): string {
  return sheets.map(({ name }) => quote(name)).join(', ');
}
