import type { Limits } from '../base/limits.ts';
import { Semaphore } from '../base/semaphore.ts';

/** Keeps each tenant to its share of this replica. Every operation passes here, whatever its entrance. */
export class Admission {
  readonly #limits: Limits;
  readonly #turns = new Map<string, Semaphore>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Runs `work` in the tenant's turn. It may `release` its place before it ends, once it only waits for events. */
  async run<T>(
    tenant: string,
    signal: AbortSignal | undefined,
    work: (release: () => void) => T | Promise<T>,
  ): Promise<T> {
    const turns = this.#turns.get(tenant) ?? new Semaphore(this.#limits.CONCURRENCY);
    this.#turns.set(tenant, turns);
    let result: Promise<T> | undefined;
    const hold = (): Promise<void> =>
      new Promise((release) => {
        result = (async () => work(release))();
        result.then(
          () => release(),
          () => release(),
        );
      });
    try {
      await turns.run(hold, { signal });
    } finally {
      if (turns.isIdle) this.#turns.delete(tenant);
    }
    return result as Promise<T>;
  }
}
