import { setTimeout as sleep } from 'node:timers/promises';
import { BACKLOG_BYTES, type Namespace } from './change.ts';
import type { History, Page } from './history.ts';
import type { Position } from './position.ts';

const MOST_HELD_BYTES = 4 * BACKLOG_BYTES;
/** How long a page is safe from those who wait for room. */
const HOLD_MS = 2_000;
const LOOK_MS = 25;

/** A page of one collection's history, which goes on from `from`. */
export interface SharedPage {
  readonly collection: string;
  readonly from: Position;
  /** Absent once its room has been given to another. Its holders then ask again, from where they are. */
  page: Page | undefined;
}

interface Held extends SharedPage {
  readonly bytes: number;
  readonly readAt: number;
  holders: number;
}

interface Reading {
  readonly collection: string;
  readonly from: Position;
  readonly askers: AbortSignal[];
  readonly held: Promise<Held>;
}

/** The history that one tenant's followers hold. Those near each other share a page, and all together hold only a few. */
export class SharedPages {
  readonly #history: History;
  /** Oldest first. */
  readonly #held = new Set<Held>();
  #reading: Reading | undefined;

  constructor(history: History) {
    this.#history = history;
  }

  /** A page that holds what comes next after `position`. It must be released. */
  async take(namespace: Namespace, position: Position, signal: AbortSignal): Promise<SharedPage> {
    const covers = ({ collection, from, page }: Held): boolean =>
      collection === namespace.coll && from <= position && position < (page?.end ?? '');
    for (;;) {
      signal.throwIfAborted();
      const found = [...this.#held].find(covers);
      if (found) return this.#hold(found);
      this.#reading ??= this.#startReading(namespace, position);
      const { collection, from, askers, held } = this.#reading;
      if (collection === namespace.coll && from === position) {
        askers.push(signal);
        return this.#hold(await held);
      }
      // Another's page may serve this one too, but its failure is no concern of this one's.
      const read = await held.catch(() => undefined);
      if (read && covers(read)) return this.#hold(read);
    }
  }

  release(page: SharedPage): void {
    const held = page as Held;
    if (!--held.holders) this.#held.delete(held);
  }

  #hold(held: Held): Held {
    held.holders++;
    if (held.page) this.#held.add(held);
    return held;
  }

  #startReading(namespace: Namespace, from: Position): Reading {
    const askers: AbortSignal[] = [];
    const read = async (): Promise<Held> => {
      await this.#makeRoom();
      const page = await this.#history.page(namespace, from, () => askers.some(({ aborted }) => !aborted));
      const bytes = page.changes.reduce((sum, change) => sum + change.bytes, 0);
      return { collection: namespace.coll, from, page, bytes, readAt: performance.now(), holders: 0 };
    };
    const held = read().finally(() => {
      this.#reading = undefined;
    });
    return { collection: namespace.coll, from, askers, held };
  }

  async #makeRoom(): Promise<void> {
    for (;;) {
      const [oldest] = this.#held;
      if (!oldest || [...this.#held].reduce((sum, { bytes }) => sum + bytes, 0) < MOST_HELD_BYTES) return;
      if (performance.now() - oldest.readAt < HOLD_MS) await sleep(LOOK_MS);
      else {
        oldest.page = undefined;
        this.#held.delete(oldest);
      }
    }
  }
}
