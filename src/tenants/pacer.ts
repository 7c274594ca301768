import { setTimeout as sleep } from 'node:timers/promises';

const REST_PER_MS = 2;
const LONGEST_REST_MS = 2_000;

/**
 * Checking a large model holds the event loop, and one request can ask for it a thousand times.
 * So a tenant's checks take turns, each followed by a rest that leaves most of the time to other tenants.
 */
export class Pacer {
  /** When each tenant's last turn will be over. One with no turn waiting has no entry. */
  readonly #queues = new Map<string, Promise<void>>();

  run<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    let startedAt = 0;
    const result = Promise.resolve(this.#queues.get(tenant)).then(() => {
      startedAt = performance.now();
      return work();
    });
    const rest = async (): Promise<void> => {
      await sleep(Math.min(REST_PER_MS * (performance.now() - startedAt), LONGEST_REST_MS));
      if (this.#queues.get(tenant) === over) this.#queues.delete(tenant);
    };
    const over = result.then(rest, rest);
    this.#queues.set(tenant, over);
    return result;
  }
}
