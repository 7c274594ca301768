// Exact numbers travel as plain text: an optional minus sign, digits and perhaps a fraction, never an exponent.

const NUMBER = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const LONGEST_NUMBER = 7_000;

/** What a Decimal128 holds. */
export const DECIMAL_DIGITS = 34;

/** Rewrites a number in plain notation, keeping the zeros that end its fraction. Undefined if it is no number. */
export function toPlain(text: string): string | undefined {
  const [, sign, whole = '', fraction = '', exponent = '0'] = (text.length < LONGEST_NUMBER && NUMBER.exec(text)) || [];
  if (!whole && !fraction) return undefined;
  const point = whole.length + Number(exponent);
  const digits = '0'.repeat(Math.max(-point, 0)) + (whole + fraction).padEnd(point, '0');
  const before = digits.slice(0, Math.max(point, 0)).replace(/^0+/, '') || '0';
  const after = digits.slice(Math.max(point, 0));
  return (sign === '-' && /[1-9]/.test(digits) ? '-' : '') + before + (after && `.${after}`);
}

/** Pads the fraction to `scale` digits, and drops only zeros beyond them. */
export function withScale(plain: string, scale: number): string {
  const [whole = '', fraction = ''] = plain.split('.');
  const kept = withoutEndingZeros(fraction).padEnd(scale, '0');
  return kept ? `${whole}.${kept}` : whole;
}

export function scaleOf(plain: string): number {
  return withoutEndingZeros(plain.split('.')[1] ?? '').length;
}

export function significantDigits(plain: string): number {
  return withoutEndingZeros(plain.replace(/[-.]/g, '').replace(/^0+/, '')).length;
}

export function comparePlain(a: string, b: string): number {
  const scale = Math.max(scaleOf(a), scaleOf(b));
  const difference = BigInt(withScale(a, scale).replace('.', '')) - BigInt(withScale(b, scale).replace('.', ''));
  return Math.sign(Number(difference));
}

/** Whether a double gives back the number that was written. */
export function isExactDouble(text: string): boolean {
  const double = String(Number(text));
  if (double === text) return true;
  const [written, read] = [toPlain(text), toPlain(double)];
  return written !== undefined && read !== undefined && withScale(written, 0) === read;
}

function withoutEndingZeros(digits: string): string {
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}
