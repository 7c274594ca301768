/** Admits work up to a total weight, in order of arrival, so that heavy work is never starved by light. */
export class Semaphore {
  readonly capacity: number;
  #used = 0;
  readonly #waiting = new Set<{ weight: number; admit(): void }>();

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  get isIdle(): boolean {
    return this.#used === 0;
  }

  get used(): number {
    return this.#used;
  }

  /** Work that is still waiting when `signal` aborts never starts. */
  async run<T>(
    work: () => Promise<T>,
    { weight = 1, signal }: { weight?: number; signal?: AbortSignal } = {},
  ): Promise<T> {
    const waiting = this.take(weight, signal);
    if (waiting) await waiting;
    try {
      return await work();
    } finally {
      this.give(weight);
    }
  }

  /** Gives a promise only if it has to wait. What was taken must be given back. */
  take(weight: number, signal?: AbortSignal): Promise<void> | undefined {
    if (this.#waiting.size || this.#used + weight > this.capacity) return this.#wait(weight, signal);
    this.#used += weight;
    return undefined;
  }

  give(weight: number): void {
    this.#used -= weight;
    this.#admit();
  }

  #wait(weight: number, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(waiter);
        reject(signal?.reason);
        this.#admit();
      };
      const admit = (): void => {
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      const waiter = { weight, admit };
      signal?.addEventListener('abort', leave, { once: true });
      this.#waiting.add(waiter);
    });
  }

  #admit(): void {
    for (const waiter of this.#waiting) {
      if (this.#used + waiter.weight > this.capacity) return;
      this.#waiting.delete(waiter);
      this.#used += waiter.weight;
      waiter.admit();
    }
  }
}
