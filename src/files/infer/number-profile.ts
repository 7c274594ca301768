import { DECIMAL_DIGITS, isExactDouble, significantDigits } from '../../base/decimals.ts';
import type { JsonObject } from '../../base/json.ts';

/** The numbers seen so far. */
export class NumberProfile {
  #isInt = true;
  #isLong = true;
  #isDouble = true;
  #isDecimal = true;
  /** Whether each fits a decimal with the zeros that end it, as `scale` asks. */
  #canPad = true;
  #scales = new Set<number>();

  /** False for digits that say more as text: `00501`, `+47` and `1e5`. */
  add(text: string): boolean {
    const [, whole, fraction = '', exponent] = /^(-?(?:0|[1-9]\d*))(?:\.(\d+))?(e[+-]?\d{1,3})?$/i.exec(text) ?? [];
    if (!whole || (exponent && !fraction && !/[+-]/.test(exponent))) return false;
    const isWhole = !fraction && !exponent;
    this.#isInt &&= isWhole && (Number(whole) | 0) === Number(whole);
    this.#isLong &&= isWhole && (whole.length < 19 || BigInt.asIntN(64, BigInt(whole)) === BigInt(whole));
    this.#isDouble &&= isExactDouble(text);
    this.#isDecimal &&=
      !exponent && text.length <= 100 && (text.length <= DECIMAL_DIGITS || significantDigits(text) <= DECIMAL_DIGITS);
    this.#canPad &&= whole.replace('-', '').length + fraction.length <= DECIMAL_DIGITS;
    this.#scales.add(fraction.length);
    return this.#isDouble || this.#isDecimal;
  }

  /** Amounts that all have the same places, two or more, are exact. Other fractions are measurements. */
  get definition(): JsonObject {
    const [scale = 0, other] = this.#scales;
    if (this.#isInt) return { type: 'int' };
    if (this.#isLong) return { type: 'bigint' };
    if (this.#isDecimal && this.#canPad && other === undefined && scale >= 2 && scale <= 8)
      return { type: 'decimal', scale };
    return { type: this.#isDouble && (other !== undefined || scale > 0 || !this.#isDecimal) ? 'float' : 'decimal' };
  }
}
