import type { Json } from '../base/json.ts';
import { giveWay } from '../base/time-slice.ts';
import type { Field } from './field.ts';

const SLICE_MS = 30;
// Each takes memory. More could not be checked within a request's time for patterns anyway.
const MOST_POSTPONED = 200_000;

/** Keeps the checks of one write cheap, and lets other requests run between the slow ones. */
export class Pacing {
  /** Each field's last valid input, with its value. One input, or one default, may go to thousands of records. */
  readonly known = new Map<Field, { readonly input: unknown; readonly value: Json }>();
  #postponed: (() => boolean)[] = [];
  #spentMs = 0;

  get hasPostponed(): boolean {
    return this.#postponed.length > 0;
  }

  /** Starts on the values of another record. */
  begin(): void {
    if (this.hasPostponed) this.known.clear();
    this.#postponed = [];
    this.#spentMs = 0;
  }

  /** Runs a slow check now, unless this record's have taken a while already. `check` answers whether it passed. */
  run(check: () => boolean): void {
    if (this.#spentMs > SLICE_MS && this.#postponed.length < MOST_POSTPONED) return void this.#postponed.push(check);
    const began = performance.now();
    check();
    this.#spentMs += performance.now() - began;
  }

  async runPostponed(): Promise<void> {
    // Values that were taken for valid may turn out not to be.
    const known = [...this.known];
    this.known.clear();
    let isValid = true;
    for (const check of this.#postponed.splice(0)) {
      await giveWay();
      isValid = check() && isValid;
    }
    if (isValid) for (const [field, last] of known) this.known.set(field, last);
  }
}
