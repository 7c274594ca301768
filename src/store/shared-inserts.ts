import { setImmediate as nextTurn } from 'node:timers/promises';
import { EVERYTHING } from '../plan/filter.ts';
import type { Link } from '../plan/links.ts';
import { DuplicateKey } from './failures.ts';
import type { Transaction } from './store.ts';
import { tableOf } from './tables.ts';
import type { Transactions } from './transactions.ts';
import type { Draft, WritePhase } from './writer.ts';

// Together these keep a shared transaction small, so that no caller can fail it by its size.
const MOST_INSERTS = 100;
const LARGEST_DOCUMENT = 64 * 1024;

interface Insert {
  readonly draft: Draft;
  readonly links: readonly Link[];
  readonly signal: AbortSignal | undefined;
  settle(isInserted: boolean | Promise<never>): void;
}

/**
 * A record with references needs a transaction, which costs several times its insert. So the inserts into one entity
 * that arrive while a transaction is under way share the next one. One that arrives alone waits for nothing.
 */
export class SharedInserts {
  readonly #transactions: Transactions;
  readonly #queues = new WeakMap<WritePhase, Map<string, Insert[]>>();

  constructor(transactions: Transactions) {
    this.#transactions = transactions;
  }

  /** False means that nothing was written, for a reason of this insert's own, which a transaction of its own will give. */
  async insert(
    phase: WritePhase,
    entity: string,
    draft: Draft,
    links: readonly Link[],
    signal?: AbortSignal,
  ): Promise<boolean> {
    if (draft.size > LARGEST_DOCUMENT || links.length > MOST_INSERTS) return false;
    const queues = this.#queues.get(phase) ?? new Map<string, Insert[]>();
    this.#queues.set(phase, queues);
    return new Promise((settle) => {
      const insert = { draft, links, signal, settle };
      if (queues.get(entity)?.push(insert)) return;
      const queue = [insert];
      queues.set(entity, queue);
      void this.#drain(phase, entity, queue, () => queues.delete(entity));
    });
  }

  async #drain(phase: WritePhase, entity: string, queue: Insert[], end: () => void): Promise<void> {
    while (queue.length) {
      // Requests that have arrived already get the time to join.
      await nextTurn();
      const group = queue.splice(0, MOST_INSERTS);
      let sound: readonly Insert[] = [];
      try {
        await this.#transactions.run(phase, async (transaction) => {
          sound = await withTargets(
            transaction,
            group.filter(({ signal }) => !signal?.aborted),
          );
          await transaction.writer.save(
            entity,
            sound.map(({ draft }) => draft),
          );
          await transaction.locks.share(
            sound.flatMap(({ links }) => links.map(({ to }) => tableOf(phase.layout, to).key)),
          );
        });
        for (const insert of group) insert.settle(sound.includes(insert));
      } catch (error) {
        // A duplicate ends the whole transaction, so the others go again without it.
        const culprit = error instanceof DuplicateKey ? sound[error.position] : undefined;
        if (culprit) queue.unshift(...group.filter((insert) => insert !== culprit));
        for (const insert of culprit ? [culprit] : group) insert.settle(culprit ? false : Promise.reject(error));
      }
    }
    end();
  }
}

async function withTargets({ reader }: Transaction, inserts: readonly Insert[]): Promise<Insert[]> {
  const links = inserts.flatMap((insert) => insert.links);
  const missing = new Map<string, Set<string>>();
  for (const entity of new Set(links.map(({ to }) => to))) {
    const ids = links.filter(({ to }) => to === entity).map(({ id }) => id);
    missing.set(entity, await reader.missing({ entity, filter: EVERYTHING }, ids));
  }
  return inserts.filter((insert) => !insert.links.some(({ to, id }) => missing.get(to)?.has(id)));
}
