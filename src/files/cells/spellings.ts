import { toInstant } from '../../fields/datetime.ts';

/**
 * What a cell means under each of two conventions, in the spelling that field types read: a decimal point and then a
 * decimal comma, or the day first and then the month first. It is undefined under one that it does not fit.
 */
export type Readings = readonly [string | undefined, string | undefined];

const NEITHER: Readings = [undefined, undefined];
const LONGEST_SPELLING = 120;

function numberPattern(decimal: string, grouping: string): RegExp {
  // Groups of two before the last are Indian.
  const grouped = `[1-9]\\d{0,2}([${grouping} '’])(?:(?:\\d{3}\\3)*|(?:\\d{2},)*)\\d{3}`;
  return new RegExp(`^([+-]?)(\\d*|${grouped})(?:[${decimal}](\\d+))?(e[+-]?\\d+)?$`, 'i');
}

const [WITH_POINT, WITH_COMMA] = [numberPattern('.', ','), numberPattern(',', '.')];

export function numberReadings(cell: string): Readings {
  if (/^-?\d+$/.test(cell)) return [cell, cell];
  if (/^-?\d+\.(\d\d?|\d{4,})$/.test(cell)) return [cell, undefined];
  if (cell.length > LONGEST_SPELLING) return NEITHER;
  // Only wide digits and odd spaces are made plain. A full normalisation would read 10² as 102.
  const text = cell.replace(/[\s\uff0b-\uff19]/g, (sign) => sign.normalize('NFKC')).replace('−', '-');
  const read = (pattern: RegExp): string | undefined => {
    const [, sign = '', whole = '', , fraction, exponent = ''] = pattern.exec(text) ?? [];
    if (!whole && !fraction) return undefined;
    return `${sign}${whole.replace(/\D/g, '')}${fraction ? `.${fraction}` : ''}${exponent}`;
  };
  return [read(WITH_POINT), read(WITH_COMMA)];
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i;
const TIME =
  /(?:T|,? (?:at )?)(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?(?:Z|UTC|GMT)?([+-]\d\d(?::?\d\d)?)?$/i;
const YEAR_FIRST = /^(\d{4})(?:[-/.] ?(\d\d?|[a-z]+)[-/.] ?(\d\d?)|(\d\d)(\d\d))$/i;
const YEAR_LAST =
  /^(\d\d?|[a-z]+)(?:st|nd|rd|th)?(?:[-/ ]|\. ?)(\d\d?|[a-z]+)(?:st|nd|rd|th)?(?:[-/ ]|[.,] ?)(\d{4}|\d\d)$/i;
// Spreadsheets read a year of two digits as one from 1930 to 2029.
const FIRST_SHORT_YEAR = 30;

export function dateReadings(cell: string): Readings {
  if (/^\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?Z)?$/.test(cell)) return [cell, cell];
  if (cell.length > LONGEST_SPELLING) return NEITHER;
  const text = cell.replace(/\s+/g, ' ').replace(WEEKDAY, '');
  const clock = TIME.exec(text);
  const time = clock ? timeOf(clock) : '';
  const spell = (year = '', month = '', day = ''): string | undefined => {
    const named = month.length > 2 ? MONTHS.findIndex((name) => name.startsWith(month.toLowerCase())) + 1 : month;
    const century = year.length > 2 ? '' : Number(year) < FIRST_SHORT_YEAR ? '20' : '19';
    const spelled = `${century}${year}-${String(named).padStart(2, '0')}-${day.padStart(2, '0')}${time}`;
    return toInstant(spelled) && spelled;
  };
  const date = text.slice(0, clock?.index);
  const ordered = YEAR_FIRST.exec(date);
  const [, first = '', second = '', year] = YEAR_LAST.exec(date) ?? [];
  const only = ordered && spell(ordered[1], ordered[2] ?? ordered[4], ordered[3] ?? ordered[5]);
  if (only) return [only, only];
  if (!year) return NEITHER;
  const [dayFirst, monthFirst] = [spell(year, second, first), spell(year, first, second)];
  // A month with a name tells nothing of how the other cells are ordered.
  return /\D/.test(first + second) ? [dayFirst ?? monthFirst, dayFirst ?? monthFirst] : [dayFirst, monthFirst];
}

function timeOf([, hours, minutes, seconds = '', half, zone = '']: RegExpExecArray): string {
  const written = Number(hours);
  const hour = half && written <= 12 ? (written % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : written;
  return `T${String(hour).padStart(2, '0')}:${minutes}${seconds}${zone}`;
}

const BOOLEANS = new Map([
  ...['true', 'yes', 'y', 't', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'n', 'f', 'off', '0'].map((word) => [word, false] as const),
]);

export function readBoolean(cell: string): boolean | undefined {
  return BOOLEANS.get(cell.toLowerCase());
}
