import type { ApiError } from '../base/errors.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';

/** Counts the records of one response as it is built, repeats included. */
export class Budget {
  readonly #limits: Limits;
  #left: number;
  /** Set once the limit is passed. It is one error, however many fields go on to fail with it. */
  overrun: ApiError | undefined;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#left = limits.RECORDS;
  }

  get left(): number {
    return this.#left;
  }

  spend(records: number): void {
    this.#left -= records;
    if (this.#left >= 0) return;
    this.overrun ??= limitExceeded(this.#limits, 'RECORDS', 'The response has too many records');
    throw this.overrun;
  }
}
