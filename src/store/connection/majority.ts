import { setTimeout as sleep } from 'node:timers/promises';
import type { Db, DeleteOptions } from 'mongodb';
import type { Limits } from '../../base/limits.ts';
import { maxTimeOf, withDeadline } from './deadline.ts';
import { unavailable } from './failures.ts';

const SHORTEST_WAIT_S = 2;
const PAUSE_MS = 1_000;

/** A write for the sake of what comes with one. Its collection does not exist. */
export function writeNothing(db: Db, options: DeleteOptions): Promise<unknown> {
  return db.collection('_nothing').deleteOne({}, options);
}

/**
 * What a majority of MongoDB's members have cannot be rolled back. Every read asks for that alone, and every write
 * waits for it. This covers the cases in which those two settings are not enough.
 */
export class Majority {
  /** How long a small write may take to reach the majority. */
  readonly waitMs: number;
  /** Rises with each election that this process sees. */
  term = 0;
  readonly #catalog: Db;
  #caughtUp = 0;
  #catchingUp: Promise<void> | undefined;

  /** Make it before the client connects, so that it sees the first primary too. */
  constructor(catalog: Db, limits: Limits) {
    this.#catalog = catalog;
    this.waitMs = Math.max(limits.DB_TIME, SHORTEST_WAIT_S) * 1000;
    let election: string | undefined;
    catalog.client.on('serverDescriptionChanged', ({ newDescription: { type, electionId } }) => {
      if (type !== 'RSPrimary' || String(electionId) === election) return;
      election = String(electionId);
      this.term++;
    });
  }

  /** Waits until the majority has all that the primary of `shard` has now. A write that changes nothing waits for that. */
  async catchUp(shard?: { writeNothing(options: DeleteOptions): Promise<unknown> }): Promise<void> {
    const options = { maxTimeMS: maxTimeOf(this.waitMs) };
    const write = shard?.writeNothing(options) ?? writeNothing(this.#catalog, options);
    await withDeadline(write, this.waitMs).catch(() => Promise.reject(unavailable()));
  }

  /**
   * Runs a read so that it sees every acknowledged write. A new primary may not know yet that the majority has its
   * predecessor's last writes, and would leave them out. So a read that met an election is run again. One that hands
   * on documents as they come must first ask `isValid`.
   */
  async read<T>(attempt: (isValid: () => boolean) => Promise<T>): Promise<T> {
    for (;;) {
      while (this.#caughtUp !== this.term) await this.#catchUpWithElection();
      const { term } = this;
      let verdict: boolean | undefined;
      const isValid = (): boolean => (verdict ??= term === this.term);
      const result = await attempt(isValid);
      if (isValid()) return result;
    }
  }

  /** For work that may rightly take hours, such as building an index: waits for it as long as the majority answers. */
  async outwait<T>(work: Promise<T>): Promise<T> {
    const done = new AbortController();
    const watch = async (): Promise<never> => {
      for (;;) {
        await sleep(PAUSE_MS, undefined, { signal: done.signal });
        await this.catchUp();
      }
    };
    return Promise.race([work, watch()]).finally(() => done.abort());
  }

  #catchUpWithElection(): Promise<void> {
    const { term } = this;
    this.#catchingUp ??= this.catchUp()
      .then(() => {
        this.#caughtUp = term;
      })
      .finally(() => {
        this.#catchingUp = undefined;
      });
    return this.#catchingUp;
  }
}
