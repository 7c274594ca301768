import { type Limits, limitExceeded } from '../../base/limits.ts';
import type { UseMemory } from '../../base/memory.ts';

/** What one transaction may still write, under `WRITES` and `WRITE_SIZE`, and the memory for it. */
export class Quota {
  readonly useMemory: UseMemory;
  readonly #limits: Limits;
  #records: number;
  #bytes: number;

  constructor(limits: Limits, useMemory: UseMemory) {
    this.useMemory = useMemory;
    this.#limits = limits;
    this.#records = limits.WRITES;
    this.#bytes = limits.WRITE_SIZE;
  }

  get recordsLeft(): number {
    return this.#records;
  }

  spend(records: number, bytes = 0): void {
    this.#records -= records;
    this.#bytes -= bytes;
    if (this.#records < 0) throw limitExceeded(this.#limits, 'WRITES', 'One transaction would change too many records');
    if (this.#bytes < 0) throw limitExceeded(this.#limits, 'WRITE_SIZE', 'One transaction would write too many bytes');
  }
}
