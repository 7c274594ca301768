import { Semaphore } from '../../base/semaphore.ts';
import type { Standing } from '../access.ts';
import { never, RUN_AGAIN } from '../for-code/loan.ts';
import type { Source } from '../for-code/source.ts';

const ABANDONED = new Error('The write that this hook was called for has failed.');

/** What the calls of one hook, for the records of one write, have in common. */
export class Round {
  /** A call holds it from its first write to its end. */
  readonly turn = new Semaphore(1);
  writes = 0;
}

/**
 * One call of a hook. The calls of a round run at once, so that their reads share commands. Those that write must
 * still come out as if one followed the other, or three lines that each add to their order's total would add once.
 * So they write in turn, and one that has read before another wrote is outdated: it is stopped, to be run again.
 */
export class HookCall {
  isOutdated = false;
  #stop = (): void => {};
  /** Rejects once it is outdated. */
  readonly stopped = new Promise<never>((_, reject) => {
    this.#stop = () => reject(RUN_AGAIN);
  });
  readonly #round: Round;
  /** How many writes the round had made at its first read. */
  #readAfter: number | undefined;
  #turn: Promise<void> | undefined;
  #hasTurn = false;
  #isOver = false;

  constructor(round: Round) {
    this.#round = round;
  }

  get hasRead(): boolean {
    return this.#readAfter !== undefined;
  }

  /**
   * The same records, with this call's reads and writes noted. An operation that the hook executes uses more of
   * `Records` than a `Source` names, and there too every other method is a write.
   */
  through(source: Source): Source {
    const lent: Source = new Proxy(source, {
      get: (_, key: keyof Source): unknown => {
        if (key === 'as') return (standing: Standing) => this.through(source.as(standing));
        if (key === 'atomic') return (work: (within: Source) => unknown) => work(lent);
        if (key === 'read') this.#readAfter ??= this.#round.writes;
        const member = source[key];
        if (typeof member !== 'function') return member;
        return (...given: unknown[]) => this.#write(() => Reflect.apply(member, source, given));
      },
    });
    return lent;
  }

  /** Ends an outdated call. The next has its turn from the start, so nothing that it reads can go out of date. */
  again(): HookCall {
    const next = new HookCall(this.#round);
    [next.#turn, next.#hasTurn] = [Promise.resolve(), true];
    [this.#isOver, this.#hasTurn] = [true, false];
    return next;
  }

  end(): void {
    this.#isOver = true;
    if (this.#hasTurn) this.#round.turn.give(1);
    this.#hasTurn = false;
  }

  async #write<T>(write: () => Promise<T>): Promise<T> {
    this.#turn ??= this.#takeTurn();
    await this.#turn;
    if (this.isOutdated) return never();
    if (this.#isOver) throw ABANDONED;
    try {
      return await write();
    } finally {
      this.#round.writes++;
    }
  }

  async #takeTurn(): Promise<void> {
    const round = this.#round;
    await round.turn.take(1);
    this.#hasTurn = true;
    this.isOutdated = (this.#readAfter ?? round.writes) !== round.writes;
    if (this.#isOver) this.end();
    else if (this.isOutdated) this.#stop();
  }
}
