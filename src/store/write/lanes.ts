import { Semaphore } from '../../base/semaphore.ts';
import { LANES } from './locks.ts';

export interface Lane {
  readonly number: number;
  /** For a lane of `tryToEnter`: whether one of `enter` has been taken at any time beside it. */
  hasMetAnother(): boolean;
  leave(): void;
}

/** One tenant's lanes in this replica. Each open transaction has one, so that their locks do not meet. */
export class Lanes {
  readonly #room = new Semaphore(LANES);
  /** A bit for each lane. */
  #taken = 0;
  /** How many lanes of `enter` have been taken, and left. */
  #entered = 0;
  #left = 0;

  /** Waits for a lane: `wanted`, or the next that is free. With `isAlone`, no other is taken as long as this one is. */
  async enter(wanted: number, isAlone: boolean, signal?: AbortSignal): Promise<Lane> {
    const weight = isAlone ? LANES : 1;
    const waiting = this.#room.take(weight, signal);
    if (waiting) await waiting;
    this.#entered++;
    return this.#take(wanted, weight, () => this.#left++);
  }

  /** A lane, if one can be had without waiting. */
  tryToEnter(wanted: number): Lane | undefined {
    if (this.#room.waiting || this.#room.used === LANES) return undefined;
    void this.#room.take(1);
    return this.#take(wanted, 1);
  }

  #take(wanted: number, weight: number, onLeave?: () => void): Lane {
    const leftBefore = this.#left;
    let number = wanted;
    while (this.#taken & (1 << number)) number = (number + 1) % LANES;
    this.#taken |= 1 << number;
    const leave = (): void => {
      this.#taken &= ~(1 << number);
      onLeave?.();
      this.#room.give(weight);
    };
    return { number, hasMetAnother: () => this.#entered > leftBefore, leave };
  }
}

/** Replicas do not agree on lanes. Each starts on any, and draws again after a lost race, which may have been for the lane. */
export function anyLane(): number {
  return Math.floor(Math.random() * LANES);
}
