import type { BodyRoom } from '../base/body.ts';

/** One body's part of the room. */
export interface Claim extends BodyRoom {
  release(): void;
}

interface Waiter {
  /** It holds nothing yet. */
  readonly isNew: boolean;
  /** Takes its bytes, if it now may. */
  take(): boolean;
  admit(): void;
}

/**
 * The memory that a replica has for large bodies. Each holds only the bytes that have arrived. It may take more only
 * while all the rest of it would fit, so the room never fills with bodies of which none can be finished.
 */
export class ReplicaRoom {
  #free: number;
  readonly #waiting = new Set<Waiter>();

  constructor(capacity: number) {
    this.#free = capacity;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  /** For a body of up to `most` bytes. It holds nothing yet. */
  claim(most: number): Claim {
    let held = 0;
    const take = (size: number): boolean => {
      if (most - held > this.#free) return false;
      this.#free -= size - held;
      held = size;
      return true;
    };
    let waiter: Waiter | undefined;
    return {
      isWanted: () => this.#waiting.size > 0,
      growTo: (size) => {
        if ((held || !this.#waiting.size) && take(size)) return undefined;
        return new Promise((admit) => {
          waiter = { take: () => take(size), admit, isNew: !held };
          this.#waiting.add(waiter);
        });
      },
      release: () => {
        if (waiter) this.#waiting.delete(waiter);
        this.#free += held;
        held = 0;
        this.#admit();
      },
    };
  }

  /** New bodies start in the order in which they came, so that small ones cannot starve a large one. */
  #admit(): void {
    let isBlocked = false;
    for (const waiter of this.#waiting) {
      if ((isBlocked && waiter.isNew) || !waiter.take()) isBlocked = true;
      else if (this.#waiting.delete(waiter)) waiter.admit();
    }
  }
}
