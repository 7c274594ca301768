import { setImmediate as nextLoop } from 'node:timers/promises';
import { type ApiError, toApiError } from '../base/errors.ts';
import { type LimitName, type Limits, limitExceeded } from '../base/limits.ts';
import { type UseMemory, WEIGHT } from '../base/memory.ts';

// Aliases can ask for thousands of values of each record, so `RECORDS` bounds the values too.
const VALUES_FOR_EACH_RECORD = 20;
const VALUES_ALWAYS_ALLOWED = 2_000_000;
const VALUES_BETWEEN_PAUSES = 20_000;
const SHORT_TEXT = 64;
const NEEDS_MORE_BYTES = /[^ -~]|["\\]/;

/** Counts the records, values and bytes of one response as it is built, repeats included. */
export class Budget {
  readonly #limits: Limits;
  readonly #useMemory: UseMemory | undefined;
  #left: number;
  #values: number;
  #bytes: number;
  #sincePause = 0;
  #pause: Promise<void> | undefined;
  /** Set once a limit is passed. It is one error, however many fields go on to fail with it. */
  overrun: ApiError | undefined;
  onOverrun: (() => void) | undefined;

  constructor(limits: Limits, useMemory?: UseMemory) {
    this.#useMemory = useMemory;
    this.#limits = limits;
    this.#left = limits.RECORDS;
    this.#values = Math.max(limits.RECORDS * VALUES_FOR_EACH_RECORD, VALUES_ALWAYS_ALLOWED);
    this.#bytes = limits.RESPONSE;
  }

  /** In records. */
  get left(): number {
    return this.#left;
  }

  spend(records: number): void {
    this.#left -= records;
    if (this.#left < 0) throw this.#pass('RECORDS', 'The response has too many records');
  }

  /** Answers false, at once, if this many more values are sure to be too many. It spends nothing. */
  foresees(values: number): boolean {
    if (values > this.#values) this.#pass('RECORDS', 'The response has more values than its records may');
    return !this.overrun;
  }

  /** Spends, and answers false once any limit is passed. */
  affords(values: number, bytes: number): boolean {
    this.foresees(values);
    this.#values -= values;
    this.#sincePause += values;
    this.#bytes -= bytes;
    if (this.#bytes < 0) this.#pass('RESPONSE', 'The response has too many bytes');
    return !this.overrun;
  }

  /** The same, for the bytes that `value` takes as JSON. */
  affordsToSend(value: unknown): boolean {
    if (typeof value !== 'string' && typeof value !== 'object') return !this.overrun;
    const isPlain = typeof value === 'string' && (value.length < SHORT_TEXT || !NEEDS_MORE_BYTES.test(value));
    const bytes = isPlain ? value.length : Buffer.byteLength(JSON.stringify(value));
    this.#sincePause += Math.floor(bytes / WEIGHT.value);
    return this.affords(0, bytes);
  }

  /** A promise to wait for, when this response has had the processor for long enough, or needs more memory. */
  pause(): Promise<void> | undefined {
    if (this.#sincePause < VALUES_BETWEEN_PAUSES) return this.#pause;
    this.#pause ??= this.#wait();
    return this.#pause;
  }

  async #wait(): Promise<void> {
    await nextLoop();
    try {
      // Other parts of the response add to it while they join the wait.
      for (let values = this.#sincePause; values; values = this.#sincePause) {
        this.#sincePause = 0;
        await this.#useMemory?.(values * WEIGHT.value);
      }
    } catch (error) {
      this.#stop(toApiError(error));
    }
    this.#pause = undefined;
  }

  #pass(limit: LimitName, what: string): ApiError {
    return this.#stop(this.overrun ?? limitExceeded(this.#limits, limit, what));
  }

  #stop(error: ApiError): ApiError {
    this.overrun ??= error;
    this.onOverrun?.();
    return this.overrun;
  }
}
