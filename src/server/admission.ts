import { setImmediate as nextLoop } from 'node:timers/promises';
import { ApiError } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { type LimitName, type Limits, limitMessage } from '../base/limits.ts';
import { Semaphore } from '../base/semaphore.ts';
import { type Claim, ReplicaRoom } from './replica-room.ts';

const WAITING_FOR_EACH_TURN = 32;
// In bodies of the largest size.
const ROOM_OF_A_TENANT = 2;
const ROOM_OF_A_REPLICA = 8;
// An unused share has regained all of its `RATE` after this long, so forgetting it changes nothing.
const IDLE_MS = 1_000;
// A pass of the event loop that is longer than this keeps other tenants waiting.
const SHORT_PASS_MS = 2;
const MOST_STARTS_IN_A_PASS = 16;

/** What one tenant is using of this replica. */
class Share {
  readonly turns: Semaphore;
  /** Imports have turns of their own, since a file may take any time to arrive and other requests would wait for it. */
  readonly importTurns: Semaphore;
  /** For the declared bytes of large bodies, from their arrival to the end of their work. */
  readonly room: Semaphore;
  readonly starts = new Semaphore(1);
  /** Operations that have been let in and have not ended. */
  open = 0;
  seenAt = performance.now();
  readonly #rate: number;
  #allowance: number;
  #startsInAPass = 1;
  #started = 0;

  constructor({ CONCURRENCY, BODY, RATE }: Limits) {
    this.turns = new Semaphore(CONCURRENCY);
    this.importTurns = new Semaphore(CONCURRENCY);
    this.room = new Semaphore(BODY * ROOM_OF_A_TENANT);
    this.#rate = RATE;
    this.#allowance = RATE;
  }

  /** A token bucket that holds one second's worth. */
  isWithinRate(): boolean {
    const now = performance.now();
    const earned = ((now - this.seenAt) / 1000) * this.#rate || 0;
    this.seenAt = now;
    this.#allowance = Math.min(this.#allowance + earned, this.#rate);
    if (this.#allowance < 1) return false;
    this.#allowance--;
    return true;
  }

  /** Lets as many operations start in one pass of the event loop as have kept the last passes short. */
  waitToStart(): Promise<void> {
    return this.starts.run(async () => {
      if (++this.#started < this.#startsInAPass) return;
      const began = performance.now();
      await nextLoop();
      const isShort = performance.now() - began < SHORT_PASS_MS;
      this.#startsInAPass = isShort ? Math.min(this.#started + 1, MOST_STARTS_IN_A_PASS) : this.#started / 2;
      this.#started = 0;
    });
  }
}

/** It may `release` its place before it ends, once it only waits for events. */
type Work<T> = (release: () => void) => T | Promise<T>;

/** Keeps each tenant to its share of this replica. Every operation passes here, whatever its entrance. */
export class Admission {
  readonly #limits: Limits;
  readonly #room: ReplicaRoom;
  readonly #shares = new Map<string, Share>();
  #sweptAt = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#room = new ReplicaRoom(limits.BODY * ROOM_OF_A_REPLICA);
  }

  /** Over all tenants. */
  get load(): { running: number; waiting: number } {
    const load = { running: 0, waiting: this.#room.waiting };
    for (const { turns, importTurns, room } of this.#shares.values()) {
      load.running += turns.used + importTurns.used;
      load.waiting += turns.waiting + importTurns.waiting + room.waiting;
    }
    return load;
  }

  /**
   * Runs `work` in the tenant's turn. The body of `upload` is read first, so that a slow sender holds no turn,
   * unless it is `'streamed'`, which leaves it to `work`.
   */
  async run<T>(
    tenant: string,
    signal: AbortSignal | undefined,
    work: Work<T>,
    upload?: Exchange | 'streamed',
  ): Promise<T> {
    const share = this.#shareOf(tenant);
    if (!share.isWithinRate()) await this.#refuse(share, 'RATE', 'The tenant has made too many requests in a second');
    const held: [Semaphore, number][] = [];
    const hold = async (semaphore: Semaphore, weight: number): Promise<void> => {
      if (this.#isFull(semaphore))
        await this.#refuse(share, 'CONCURRENCY', 'The tenant has too many requests at once, and its queue is full');
      await semaphore.take(weight, signal);
      held.push([semaphore, weight]);
    };
    let claim: Claim | undefined;
    const release = (): void => {
      claim?.release();
      for (const [semaphore, weight] of held.splice(0)) semaphore.give(weight);
    };
    share.open++;
    try {
      const makeRoom = async (most: number): Promise<Claim> => {
        await hold(share.room, most);
        claim = this.#room.claim(most);
        return claim;
      };
      if (upload !== 'streamed') await upload?.receive(makeRoom);
      await hold(upload === 'streamed' ? share.importTurns : share.turns, 1);
      if (share.turns.used > 1) await this.#giveWay(share);
      signal?.throwIfAborted();
      return await work(release);
    } finally {
      release();
      share.open--;
    }
  }

  /**
   * Turns alone would let a busy tenant put all of them into each pass of the event loop, and another's request needs
   * several passes. Beside others, it starts few operations a pass: passes stay short, and spare time is still used.
   */
  #giveWay(share: Share): Promise<void> | undefined {
    return this.#shares.size > 1 ? share.waitToStart() : undefined;
  }

  #shareOf(tenant: string): Share {
    const now = performance.now();
    if (now - this.#sweptAt > IDLE_MS) {
      this.#sweptAt = now;
      for (const [id, { open, seenAt }] of this.#shares) if (!open && now - seenAt > IDLE_MS) this.#shares.delete(id);
    }
    const share = this.#shares.get(tenant) ?? new Share(this.#limits);
    this.#shares.set(tenant, share);
    return share;
  }

  #isFull({ waiting }: Semaphore): boolean {
    return waiting >= this.#limits.CONCURRENCY * WAITING_FOR_EACH_TURN;
  }

  /** A refusal gives way too, since a client that sends again at once would fill each pass with refusals. */
  async #refuse(share: Share, limit: LimitName, what: string): Promise<never> {
    if (!this.#isFull(share.starts)) await this.#giveWay(share);
    throw new ApiError('RATE_LIMITED', limitMessage(this.#limits, limit, what));
  }
}
