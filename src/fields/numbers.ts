import { significantDigits, toPlain, withScale } from '../base/decimals.ts';
import { type Json, type JsonObject, LongNumber } from '../base/json.ts';

/** A number, or text that spells one, in plain notation. */
export function plainNumber(input: unknown): string | undefined {
  const isNumeric = typeof input === 'number' || typeof input === 'string' || input instanceof LongNumber;
  return isNumeric ? toPlain(String(input)) : undefined;
}

/** Past 15 digits, a double may have lost some in the client. A `LongNumber` never was one, so it is as it was meant. */
export function mayBeRounded(input: unknown): boolean {
  if (typeof input !== 'number' || Number.isSafeInteger(input)) return false;
  return significantDigits(plainNumber(input) ?? '') > 15;
}

export function wholeNumber(input: unknown): string | undefined {
  const plain = plainNumber(input);
  const whole = plain && withScale(plain, 0);
  return whole?.includes('.') ? undefined : whole;
}

/** `00501`, `+1` and `1e5` say more as text than as numbers, and so do more digits than the type holds. */
export function keepsDigits(input: Json, value: number | string): boolean {
  const plain = plainNumber(input);
  if (plain === undefined || (typeof input === 'string' && input !== plain)) return false;
  return withScale(plain, 0) === withScale(plainNumber(value) ?? '', 0);
}

/** The exact sum of two numbers in plain notation, with as many decimal places as the longer has. */
export function addPlain(a: string, b: string): string {
  const scale = Math.max(...[a, b].map((plain) => plain.split('.')[1]?.length ?? 0));
  const unitsOf = (plain: string): bigint => BigInt(withScale(plain, scale).replace('.', ''));
  const sum = `${unitsOf(a) + unitsOf(b)}e-${scale}`;
  return toPlain(sum) ?? sum;
}

export function compareNumbers(a: number, b: number): number {
  return a - b;
}

export function boundsSchema({ min, max }: { min?: number | string; max?: number | string }): JsonObject {
  return { ...(min !== undefined && { minimum: Number(min) }), ...(max !== undefined && { maximum: Number(max) }) };
}
