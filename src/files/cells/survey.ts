import { quote } from '../../base/errors.ts';
import { type Cell, columnLetters, type ReadOptions, unreadable } from '../read/sheet.ts';
import { dateReadings, numberReadings, type Readings } from './spellings.ts';

/** Which of a cell's two readings holds in its column. */
export type Convention = 0 | 1;

const KINDS = {
  number: { readings: numberReadings, option: 'decimal', flag: '--decimal', choices: ['point', 'comma'] },
  date: { readings: dateReadings, option: 'dateOrder', flag: '--date-order', choices: ['dmy', 'mdy'] },
} as const;

interface Example {
  readonly text: string;
  readonly row: number;
  readonly readings: Readings;
}

/** What the cells of one column show of how its numbers, or its dates, are written. */
export class Survey {
  readonly kind: keyof typeof KINDS;
  readonly #name: string;
  readonly #isWhole: boolean;
  /** A cell that fits only the first convention, and one that fits only the second. */
  readonly #proofs: [Example?, Example?] = [];
  /** The first cell of two meanings, for each sign that stands between its digits. */
  readonly #doubts = new Map<string, Example>();
  #convention: Convention = 0;

  constructor(kind: keyof typeof KINDS, column: number, header: string, isWhole = false) {
    this.kind = kind;
    this.#name = `column ${columnLetters(column)} (${quote(header)})`;
    this.#isWhole = isWhole;
  }

  add(cell: Cell, row: number): Readings {
    if (typeof cell !== 'string') return cell[0] === this.kind ? [cell[1], cell[1]] : [undefined, undefined];
    const text = cell.trim();
    const readings = KINDS[this.kind].readings(text);
    const [first, second] = readings;
    if (first === second) return readings;
    if (first === undefined || second === undefined) this.#proofs[first ? 0 : 1] ??= { text, row, readings };
    else {
      const sign = /\d([-/., ])/.exec(text)?.[1] ?? '';
      if (!this.#doubts.has(sign)) this.#doubts.set(sign, { text, row, readings });
    }
    return readings;
  }

  /** A cell in the spelling that field types read. One that does not fit is left for its type to refuse. */
  read(text: string): string | undefined {
    return KINDS[this.kind].readings(text)[this.#convention];
  }

  get convention(): Convention {
    return this.#convention;
  }

  /** Decides each column of a sheet: by the flag, by its own cells, by the other columns, or by custom. */
  static settle(surveys: readonly Survey[], options: ReadOptions, separator: string | undefined): void {
    for (const survey of surveys) {
      const { option, flag, choices } = KINDS[survey.kind];
      const fix = `Say which is meant, with ${choices.map((choice) => `${flag} ${choice}`).join(' or ')}.`;
      const at = ({ text, row }: Example): string => `${quote(text)} in row ${row}`;
      const [first, second] = survey.#proofs;
      const [doubt] = survey.#doubts.values();
      if (options[option]) survey.#convention = options[option] === choices[0] ? 0 : 1;
      else if (first && second) {
        throw unreadable(option, `${survey.#name} is written in two ways: ${at(first)} and ${at(second)}. ${fix}`);
      } else if (first || second || !doubt) survey.#convention = second ? 1 : 0;
      else {
        const convention = survey.#shownBy(surveys) ?? survey.#customary(separator);
        const meanings = doubt.readings.join(' or ');
        if (convention === undefined)
          throw unreadable(option, `in ${survey.#name}, ${at(doubt)} may be ${meanings}. ${fix}`);
        survey.#convention = convention;
      }
    }
  }

  #shownBy(surveys: readonly Survey[]): Convention | undefined {
    const shows = (side: Convention): boolean =>
      surveys.some((other) => other.kind === this.kind && other.#proofs[side]);
    if (shows(0) === shows(1)) return undefined;
    return shows(0) ? 0 : 1;
  }

  #customary(separator: string | undefined): Convention | undefined {
    const signs = [...this.#doubts.keys()].join('');
    // Nobody puts the month first between dots, and a spreadsheet with decimal commas never separates by commas.
    if (signs === '.' && (this.kind === 'date' || separator === ',')) return 0;
    if (!this.#isWhole || signs.length > 1) return undefined;
    return signs === ',' ? 0 : 1;
  }
}
