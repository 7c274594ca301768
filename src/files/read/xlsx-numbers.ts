import { toPlain } from '../../base/decimals.ts';
import type { Cell } from './sheet.ts';

/** What a cell's format says about its number: that it is a date, a time of day, or a code padded to some digits. */
export type NumberFormat = 'date' | 'time' | number;

const DAY_MS = 86_400_000;
const SHOWN_DIGITS = 15;

/** Formats below 164 are built in, and a workbook need not spell them out. */
export function numberFormat(id: number, code: string | undefined): NumberFormat {
  if (code === undefined) {
    const isIn = (least: number, most: number): boolean => id >= least && id <= most;
    if (isIn(18, 21) || isIn(32, 33) || id === 45 || id === 47) return 'time';
    return isIn(14, 22) || isIn(27, 36) || isIn(50, 58) ? 'date' : 0;
  }
  if (/^0{2,30}$/.test(code)) return code.length;
  if (/\[(h+|m+|s+)\]/i.test(code)) return 0;
  const letters = code.slice(0, 255).replace(/"[^"]*"|\[[^\]]*\]|[\\_*]./g, '');
  if (/[dy]|mmm/i.test(letters)) return 'date';
  return /[hs]/i.test(letters) ? 'time' : 0;
}

/** A numeric cell as the spreadsheet shows it. `isFrom1904` is the workbook's calendar. */
export function numberCell(stored: string, format: NumberFormat, isFrom1904: boolean): Cell {
  const value = Number(stored);
  if (!Number.isFinite(value)) return ['error', stored];
  if (typeof format === 'number') {
    if (/^\d+$/.test(stored)) return ['number', stored.padStart(format, '0')];
    // The file holds 1.1 as 1.1000000000000001.
    return ['number', toPlain(String(Number(value.toPrecision(SHOWN_DIGITS)))) ?? stored];
  }
  // The usual calendar counts a 29 February 1900 that never was.
  const start = isFrom1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, value > 0 && value < 61 ? 31 : 30);
  const moment: string | null = new Date(start + Math.round(value * DAY_MS)).toJSON();
  if (moment?.length !== 24) return ['error', stored];
  if (format === 'time' && value < 1) return moment.slice(11, 19);
  return ['date', moment.replace('T00:00:00.000Z', '')];
}
