import { setImmediate as nextLoop } from 'node:timers/promises';
import type { Document } from 'mongodb';
import { ApiError } from '../../base/errors.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { ShortOfMemory } from './failures.ts';

// A lookup of many ids gains little from company, and would keep it waiting.
const MOST_IDS_OF_A_CALLER = 100;
const MOST_IDS = 1_000;
const LARGE_BYTES = 64 * 1024;

type Id = string | number;

export interface Found {
  readonly document: Document;
  readonly bytes: number;
}

type Fetch = (ids: readonly Id[]) => Promise<readonly Found[]>;

interface Lookup {
  readonly ids: Set<Id>;
  readonly found: Promise<Map<unknown, Found> | undefined>;
}

/**
 * Lookups by id that are made together, by one tenant's requests or within one transaction, share one command. It is
 * sent after the last of them has asked, and nothing is kept, so each sees what a command of its own would have.
 */
export class SharedLookups {
  readonly #open = new Map<string, Lookup>();
  readonly #largeAnswers = new Semaphore(1);
  readonly #schedule: (send: () => void) => void;

  /** `schedule` decides how long a lookup waits for company. */
  constructor(schedule: (send: () => void) => void) {
    this.#schedule = schedule;
  }

  /**
   * Lookups with the same `kind` must have the same `fetch`. Gives nothing when the caller must look for itself: a
   * shared command may have failed for another's sake.
   */
  async find(kind: string, ids: readonly Id[], fetch: Fetch): Promise<Found[] | undefined> {
    if (ids.length > MOST_IDS_OF_A_CALLER) return undefined;
    const open = this.#open.get(kind);
    const lookup = open && open.ids.size < MOST_IDS ? open : this.#start(kind, fetch);
    for (const id of ids) lookup.ids.add(id);
    const found = await lookup.found;
    const own = found && ids.map((id) => found.get(id)).filter((each) => each !== undefined);
    // Each caller decodes its answer for itself, and all would do so in one pass of the event loop.
    if (own && own.reduce((sum, { bytes }) => sum + bytes, 0) > LARGE_BYTES) await this.#largeAnswers.run(nextLoop);
    return own;
  }

  #start(kind: string, fetch: Fetch): Lookup {
    const ids = new Set<Id>();
    const found = new Promise<void>((resolve) => this.#schedule(resolve)).then(async () => {
      if (this.#open.get(kind) === lookup) this.#open.delete(kind);
      return new Map((await fetch([...ids])).map((each) => [each.document._id, each]));
    });
    const isTooLarge = (error: unknown): boolean =>
      error instanceof ShortOfMemory || (error instanceof ApiError && error.code === 'LIMIT_EXCEEDED');
    const lookup: Lookup = {
      ids,
      found: found.catch((error: unknown) => (isTooLarge(error) ? undefined : Promise.reject(error))),
    };
    this.#open.set(kind, lookup);
    return lookup;
  }
}
