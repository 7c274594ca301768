import { type Limits, limitExceeded } from '../../base/limits.ts';
import { type UseMemory, WEIGHT } from '../../base/memory.ts';
import { Semaphore } from '../../base/semaphore.ts';

/**
 * One request's reads of models. A model may be megabytes and a query may ask for thousands, so they are read one at a
 * time, and count towards `RESPONSE` and `MEMORY`.
 */
export class CatalogReads {
  readonly #limits: Limits;
  readonly #useMemory: UseMemory;
  readonly #signal: AbortSignal;
  readonly #turns = new Semaphore(1);
  #bytes = 0;

  constructor(limits: Limits, useMemory: UseMemory, signal: AbortSignal) {
    this.#limits = limits;
    this.#useMemory = useMemory;
    this.#signal = signal;
  }

  /** `read` calls `count` with the bytes that it is about to keep. */
  inTurn<T>(read: (count: (bytes: number) => Promise<void>) => Promise<T>): Promise<T> {
    const count = async (bytes: number): Promise<void> => {
      this.#bytes += bytes;
      if (this.#bytes > this.#limits.RESPONSE)
        throw limitExceeded(this.#limits, 'RESPONSE', 'The request reads too many bytes of models');
      await this.#useMemory(bytes * WEIGHT.storedByte);
    };
    return this.#turns.run(() => count(0).then(() => read(count)), { signal: this.#signal });
  }
}
