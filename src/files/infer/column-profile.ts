import { ApiError } from '../../base/errors.ts';
import type { JsonObject } from '../../base/json.ts';
import { parseJson } from '../../base/parse-json.ts';
import type { Readings } from '../cells/spellings.ts';
import { Survey } from '../cells/survey.ts';
import { type Cell, textOf } from '../read/sheet.ts';
import { NumberProfile } from './number-profile.ts';
import { dateTypeOf, ValueProfile } from './value-profile.ts';

// Phone numbers and network addresses, which could pass for grouped digits, and versions, which could pass for dates.
const DIGITS_THAT_ARE_TEXT = /^\d{1,3}(?: \d{3})+$|^\d{1,3}(?:\.\d{3}){3}$|^\d\d?([-.])\d\d?\1\d\d$/;

/** The cells of one column. Until its convention is settled, it keeps a type for each of the two. */
export class ColumnProfile {
  readonly #numberSurvey: Survey;
  readonly #dateSurvey: Survey;
  #numbers: (NumberProfile | undefined)[] = [new NumberProfile(), new NumberProfile()];
  #dates: (string | undefined)[] = ['date', 'date'];
  #json: ValueProfile | undefined = new ValueProfile();
  #isBoolean = true;
  #isEmpty = true;

  constructor(index: number, header: string) {
    this.#numberSurvey = new Survey('number', index, header);
    this.#dateSurvey = new Survey('date', index, header);
  }

  add(cell: Cell, row: number): void {
    const text = textOf(cell).trim();
    if (!text || (typeof cell !== 'string' && cell[0] === 'error')) return;
    this.#isEmpty = false;
    this.#isBoolean &&= /^(true|false|yes|no)$/i.test(text);
    const isText = DIGITS_THAT_ARE_TEXT.test(text);
    const read = (survey: Survey): Readings => (isText ? [undefined, undefined] : survey.add(cell, row));
    if (this.#numbers.some(Boolean)) {
      const readings = read(this.#numberSurvey);
      this.#numbers = this.#numbers.map((numbers, side) => (numbers?.add(readings[side] ?? '') ? numbers : undefined));
    }
    if (this.#dates.some(Boolean)) {
      const readings = /^\d+$/.test(text) ? [] : read(this.#dateSurvey);
      this.#dates = this.#dates.map((type, side) => {
        const needed = type && dateTypeOf(readings[side] ?? '');
        return needed === 'date' ? type : needed;
      });
    }
    if (this.#json) this.#addJson(text);
  }

  /** The survey to settle, if its cells may all be numbers or dates. */
  get survey(): Survey | undefined {
    if (this.#isEmpty) return undefined;
    if (this.#numbers.some(Boolean)) return this.#numberSurvey;
    return this.#dates.some(Boolean) ? this.#dateSurvey : undefined;
  }

  get isScalar(): boolean {
    return this.#isEmpty || !this.#json;
  }

  get definition(): JsonObject {
    if (this.#isEmpty) return { type: 'string' };
    if (this.#isBoolean) return { type: 'boolean' };
    const numbers = this.#numbers[this.#numberSurvey.convention];
    return (numbers ?? this.#json)?.definition ?? { type: this.#dates[this.#dateSurvey.convention] ?? 'string' };
  }

  #addJson(text: string): void {
    try {
      if (/^[[{]/.test(text)) this.#json?.add(parseJson(text));
      else this.#json = undefined;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.#json = undefined;
    }
  }
}
