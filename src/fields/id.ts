import { LongNumber } from '../base/json.ts';
import { compareCodePoints, countCodePoints } from '../base/text.ts';
import { expected, type Misfit } from './field-type.ts';

const LONGEST_ID = 128;

/** Such ids are stored as numbers, so that they sort as 1, 2, 10, and before all others. */
export function isNumericId(id: string): boolean {
  return /^(0|[1-9]\d{0,14})$/.test(id);
}

export function parseId(input: unknown): string | Misfit {
  const isWhole = Number.isSafeInteger(input) || (input instanceof LongNumber && /^-?\d+$/.test(input.text));
  const id = isWhole ? String(input) : input;
  const fits = typeof id === 'string' && id !== '' && (id.length <= LONGEST_ID || countCodePoints(id) <= LONGEST_ID);
  return fits && id.isWellFormed() ? id : expected(`an id of 1 to ${LONGEST_ID} characters`, input);
}

export function compareIds(a: string, b: string): number {
  if (isNumericId(a)) return isNumericId(b) ? Number(a) - Number(b) : -1;
  return isNumericId(b) ? 1 : compareCodePoints(a, b);
}
