import { Semaphore } from '../../base/semaphore.ts';
import type { Source } from '../for-code/source.ts';

const OUTDATED = new Error('The hook of another record has written since this one read, so this one starts again.');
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
  hasRead = false;
  isOutdated = false;
  readonly #round: Round;
  /** How many writes the round had made at its first read. */
  #readAfter: number | undefined;
  #turn: Promise<void> | undefined;
  #hasTurn = false;
  #isOver = false;

  constructor(round: Round) {
    this.#round = round;
  }

  /** The same records, with this call's reads and writes noted. */
  through(source: Source): Source {
    const noteRead = (): void => {
      this.hasRead = true;
      this.#readAfter ??= this.#round.writes;
    };
    const lent: Source = {
      access: source.access,
      isInTransaction: true,
      get read() {
        noteRead();
        return source.read;
      },
      as: (standing) => this.through(source.as(standing)),
      create: (...given) => this.#write(() => source.create(...given)),
      update: (...given) => this.#write(() => source.update(...given)),
      upsert: (...given) => this.#write(() => source.upsert(...given)),
      delete: (...given) => this.#write(() => source.delete(...given)),
      atomic: (work) => work(lent),
    };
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
    if (this.#isOver) throw ABANDONED;
    if (this.isOutdated) throw OUTDATED;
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
  }
}
