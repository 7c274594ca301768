import { Semaphore } from '../../base/semaphore.ts';
import { giveWay } from '../../base/time-slice.ts';

const AT_ONCE = 32;
// Another tenant's write and its event need a dozen passes of the event loop, so each pass must stay short.
const MOST_MS_IN_A_PASS = 3;
// A tenant has this much even in a pass that others have used up, so that it never waits for their work to end.
const LEAST_MS_IN_A_PASS = 0.2;

/** Where events wait for their clients. */
interface Destination {
  isFull(): boolean;
  room(): Promise<void>;
}

/** Keeps the work of one tenant's subscriptions, however many they are, to a small part of each pass of the event loop. */
export class Turns {
  readonly #running = new Semaphore(AT_ONCE);
  readonly #destination: Destination | undefined;
  readonly #waiting: (() => void)[] = [];
  #beganInPass: number | undefined;

  constructor(destination?: Destination) {
    this.#destination = destination;
  }

  /** Runs `work` once few others are running. It must not ask for a second turn. */
  run<T>(work: () => Promise<T>): Promise<T> {
    return this.#running.run(() => this.giveWay()?.then(work) ?? work());
  }

  /** A promise to wait for, when the tenant has had its part of this pass. Call it between small steps. */
  giveWay(): Promise<void> | undefined {
    return this.#isSpent() ? this.nextStep() : undefined;
  }

  /** For a step that may be long. It runs with all that follows from it before the next is let in, so its time counts. */
  nextStep(): Promise<void> {
    setImmediate(this.#letOneIn);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** The same, for a step that makes or sends an event. It also waits while the clients have too much unread. */
  async room(): Promise<void> {
    do {
      await this.#destination?.room();
      await this.nextStep();
    } while (this.#destination?.isFull());
  }

  // Node settles promises between two immediates, and one is pending for each step that waits.
  readonly #letOneIn = (): void => {
    if (this.#isSpent()) setImmediate(this.#letOneIn);
    else this.#waiting.shift()?.();
  };

  #isSpent(): boolean {
    const now = performance.now();
    if (this.#beganInPass === undefined) {
      this.#beganInPass = now;
      setImmediate(() => {
        this.#beganInPass = undefined;
      });
    }
    const used = now - this.#beganInPass;
    return used > MOST_MS_IN_A_PASS || (used > LEAST_MS_IN_A_PASS && giveWay() !== undefined);
  }
}
