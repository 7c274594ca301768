import { Ambient } from '../base/ambient.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import { inTime } from '../records/for-code/in-time.ts';

/** Runs the vendor's code that is not lent any records, and knows which calls in this process come from inside it. */
export class Callbacks {
  readonly #limits: Limits;
  /** For each call that the running code is inside of, the tenant whose turn it holds. */
  readonly #around = new Ambient<string | undefined>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** If so, to wait for another turn could be to wait for ever. */
  holdsTurnOf(tenant: string): boolean {
    return this.#around.values.includes(tenant);
  }

  /** `turnOf` is the tenant whose turn the request holds, if it holds one. */
  run<T>(name: string, turnOf: string | undefined, code: () => T | Promise<T>): Promise<T> {
    return this.nest(turnOf, () =>
      inTime({ limits: this.#limits, what: name }, async (until) => Promise.race([code(), until])),
    );
  }

  /** For work that may lead to more of the vendor's code, and so to itself. */
  async nest<T>(turnOf: string | undefined, work: () => Promise<T>): Promise<T> {
    if (this.#around.values.length < this.#limits.HOOK_DEPTH) return this.#around.run(turnOf, work);
    throw limitExceeded(this.#limits, 'HOOK_DEPTH', "The server's code has called itself too deeply");
  }
}
