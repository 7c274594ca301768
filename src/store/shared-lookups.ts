import type { Document } from 'mongodb';
import { ApiError } from '../base/errors.ts';

// A lookup of many ids gains little from company, and would keep it waiting.
const MOST_IDS_OF_A_CALLER = 100;
const MOST_IDS = 1_000;

type Id = string | number;

/** Gives the documents of some ids, and how many bytes they took. */
type Fetch = (ids: readonly Id[]) => Promise<{ documents: readonly Document[]; bytes: number }>;

interface Lookup {
  readonly ids: Set<Id>;
  readonly found: Promise<{ byId: Map<unknown, Document>; bytesEach: number } | undefined>;
}

/**
 * Lookups by id that are made together, by one tenant's requests or within one transaction, share one command. It is
 * sent after the last of them has asked, and nothing is kept, so each sees what a command of its own would have.
 */
export class SharedLookups {
  readonly #open = new Map<string, Lookup>();
  readonly #schedule: (send: () => void) => void;

  /** `schedule` decides how long a lookup waits for company. */
  constructor(schedule: (send: () => void) => void) {
    this.#schedule = schedule;
  }

  /**
   * Lookups with the same `kind` must have the same `fetch`. Gives nothing when the caller must look for itself: a
   * shared command may have failed for another's sake.
   */
  async find(kind: string, ids: readonly Id[], fetch: Fetch): Promise<Awaited<ReturnType<Fetch>> | undefined> {
    if (ids.length > MOST_IDS_OF_A_CALLER) return undefined;
    const open = this.#open.get(kind);
    const lookup = open && open.ids.size < MOST_IDS ? open : this.#start(kind, fetch);
    for (const id of ids) lookup.ids.add(id);
    const found = await lookup.found;
    if (!found) return undefined;
    const documents = ids.map((id) => found.byId.get(id)).filter((document) => document !== undefined);
    return { documents, bytes: documents.length * found.bytesEach };
  }

  #start(kind: string, fetch: Fetch): Lookup {
    const ids = new Set<Id>();
    const found = new Promise<void>((resolve) => this.#schedule(resolve)).then(async () => {
      if (this.#open.get(kind) === lookup) this.#open.delete(kind);
      const { documents, bytes } = await fetch([...ids]);
      return {
        byId: new Map(documents.map((document) => [document._id, document])),
        bytesEach: bytes / documents.length || 0,
      };
    });
    const isTooLarge = (error: unknown): boolean => error instanceof ApiError && error.code === 'LIMIT_EXCEEDED';
    const lookup: Lookup = {
      ids,
      found: found.catch((error: unknown) => (isTooLarge(error) ? undefined : Promise.reject(error))),
    };
    this.#open.set(kind, lookup);
    return lookup;
  }
}
