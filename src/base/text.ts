import { badInput } from './errors.ts';

/** The form under which text compares when letter case is ignored. It is stored, so it must never change. */
export function lowerCase(text: string): string {
  // Greek has two small sigmas, chosen by position, so a prefix would not lower-case as its word does.
  return text.toLowerCase().replaceAll('ς', 'σ');
}

// Letters whose stroke or ligature is not a separate mark in Unicode.
const PLAIN_LETTERS: Readonly<Record<string, string>> = {
  ł: 'l',
  ø: 'o',
  đ: 'd',
  ħ: 'h',
  ı: 'i',
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
};

/** The distinct words of a text, without case or accents. They are stored, so they must never change. */
export function searchWords(text: string): string[] {
  const plain = lowerCase(text.normalize('NFKD'))
    // Only the accents of Latin, Greek and Cyrillic go: in other scripts a mark makes another letter.
    .replace(/[\u0300-\u036f]/g, '')
    .replace(/[łøđħıßæœ]/g, (letter) => PLAIN_LETTERS[letter] ?? letter)
    .normalize('NFC');
  return [...new Set(plain.match(/[\p{L}\p{M}\p{N}]+/gu))];
}

/** Orders as MongoDB does. JavaScript's own `<` puts an emoji below U+E000, since it compares UTF-16 units. */
export function compareCodePoints(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export function countCodePoints(text: string): number {
  let count = 0;
  for (const _ of text) count++;
  return count;
}

// What other encodings look like when read as Windows-1252: runs with no plain letter, signs inside words, unassigned
// bytes, the first bytes of Japanese kana, and the pairs that UTF-8 makes of accented letters.
export const NOT_WESTERN = /[^\0-\x7f\xa0–—…•]{4}|[A-Za-z][£¥¯³¹¼¾¿‚][a-z]|[\x81\x8d\x8f\x90\x9dƒ]|[ÂÃ‚][\xa1-\xbf]|â€/;

/** Decodes a small text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder('utf-16le').decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder('utf-16be').decode(bytes);
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    // Without `stream`, Node 20 takes a short cut that reads Windows-1252 as Latin-1.
    const text = new TextDecoder('windows-1252').decode(bytes, { stream: true });
    if (!NOT_WESTERN.test(text)) return text;
    throw badInput([], 'encoding', 'it is neither UTF-8, UTF-16 nor Windows-1252. Save it as UTF-8.');
  }
}
