import { TextDecoder } from 'node:util';
import { quote } from '../../base/errors.ts';
import { NOT_WESTERN } from '../../base/text.ts';
import { chunksOf, type DataFile, headOf, unreadable } from './sheet.ts';

const WINDOWS_NAMES = new Map([
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
  ['utf16', 'utf-16'],
  ['utf16le', 'utf-16le'],
  ['utf16be', 'utf-16be'],
  ['latin-1', 'latin1'],
]);

/** A byte-order mark is never wrong, so it comes before the flag. */
export async function encodingOf(file: DataFile, given: string | undefined): Promise<string> {
  const [first, second, third] = await headOf(file);
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (given !== undefined) return knownEncoding(given);
  if (first && second === 0) return 'utf-16le';
  if (first === 0 && second) return 'utf-16be';
  if (await isUtf8(file)) return 'utf-8';
  let before = '';
  for await (const text of decodeFile(file, 'windows-1252')) {
    const found = NOT_WESTERN.exec(before + text);
    if (found) {
      const sample = found.input.slice(Math.max(found.index - 10, 0), found.index + 20);
      const fix = 'Name its encoding with --encoding, such as windows-1251 or shift_jis, or save it as UTF-8.';
      throw unreadable('encoding', `it is not all UTF-8, and as windows-1252 it would hold ${quote(sample)}. ${fix}`);
    }
    before = text.slice(-4);
  }
  return 'windows-1252';
}

function knownEncoding(name: string): string {
  try {
    return new TextDecoder(WINDOWS_NAMES.get(name.toLowerCase()) ?? name).encoding;
  } catch {
    throw unreadable('encoding', `--encoding ${quote(name)} is unknown. Try utf-8, windows-1252 or shift_jis.`);
  }
}

async function isUtf8(file: DataFile): Promise<boolean> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  for await (const chunk of chunksOf(file)) if (decode(decoder, chunk) === undefined) return false;
  return decode(decoder) !== undefined;
}

/** The file's text, a piece at a time, without its byte-order mark. */
export async function* decodeFile(file: DataFile, encoding: string): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  const piece = (chunk?: Buffer): string => {
    const text = decode(decoder, chunk);
    if (text !== undefined) return text;
    throw unreadable('encoding', `it is not all ${encoding}. Save it again as UTF-8, or check --encoding.`);
  };
  for await (const chunk of chunksOf(file)) yield piece(chunk);
  yield piece();
}

/** No chunk is the end. */
function decode(decoder: TextDecoder, chunk?: Buffer): string | undefined {
  try {
    return decoder.decode(chunk, { stream: chunk !== undefined });
  } catch {
    return undefined;
  }
}
