// The result is stored, so it must never change. That is why scripts are given as ranges and not by Unicode's properties,
// which grow: only the normal forms of a character are fixed for good.

const LATIN = 'A-Za-z\\u00c0-\\u00d6\\u00d8-\\u00f6\\u00f8-\\u02af\\u1e00-\\u1eff';
const GREEK = '\\u0386-\\u03ff';
const MARK = '[\\u0300-\\u036f]';

const ASCII = /^[\0-\x7f]*$/;
const ACCENTS = new RegExp(`([${LATIN}${GREEK}])${MARK}+`, 'g');
const MARKED_CYRILLIC_VOWEL = new RegExp(`([аеиоуыэюяіє])(${MARK}+)`, 'gi');
// Hebrew and Arabic are mostly written without them.
const VOWEL_POINTS = /[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u064b-\u0652\u0670]/g;

// Their stroke or ligature is not a separate mark in Unicode.
const PLAIN_LETTERS: Readonly<Record<string, string>> = {
  ...{ æ: 'ae', ð: 'd', đ: 'd', ħ: 'h', ı: 'i', ŀ: 'l', ł: 'l', ø: 'o', œ: 'oe', ß: 'ss', ŧ: 't' },
  ...{ Æ: 'AE', Ð: 'D', Đ: 'D', Ħ: 'H', Ŀ: 'L', Ł: 'L', Ø: 'O', Œ: 'OE', ẞ: 'SS', Ŧ: 'T' },
};
const SPECIAL_LETTERS = new RegExp(`[${Object.keys(PLAIN_LETTERS).join('')}]`, 'g');

/** The form under which text compares when accents are ignored. A mark that makes another letter, as in й or が, stays. */
export function withoutAccents(text: string): string {
  if (ASCII.test(text)) return text;
  return text
    .normalize('NFD')
    .replace(VOWEL_POINTS, '')
    .replace(ACCENTS, '$1')
    .replace(MARKED_CYRILLIC_VOWEL, withoutStress)
    .replace(SPECIAL_LETTERS, (letter) => PLAIN_LETTERS[letter] ?? letter)
    .normalize('NFC');
}

/** The dots of ё go too, since most writers leave them out. */
function withoutStress(_: string, vowel: string, marks: string): string {
  return vowel + marks.replace(vowel === 'е' || vowel === 'Е' ? /[\u0300\u0301\u0308]/g : /[\u0300\u0301]/g, '');
}
