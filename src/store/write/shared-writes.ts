import { setImmediate as nextTurn } from 'node:timers/promises';
import { isUnavailable } from '../../base/retry.ts';
import type { Transaction } from '../store.ts';
import type { Draft, WritePhase } from './drafter.ts';

// Together these keep a shared transaction small.
const MOST_WRITES = 100;
const MOST_BYTES_OF_A_WRITE = 64 * 1024;

const CANNOT_SHARE = new Error('This write needs a transaction of its own.');

export interface SharedWrite<T = unknown> {
  readonly phase: WritePhase;
  readonly entity: string;
  /** Only writes of one kind share a transaction. */
  readonly kind: string;
  readonly signal: AbortSignal | undefined;
  /** It may save a few small records of `entity`, once. */
  work(transaction: Transaction): Promise<T>;
}

interface Waiter extends SharedWrite {
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Runs a transaction once, and joins the lookups by id that are made together in it. `onCommit` comes just before its commit. */
type Transact = (
  phase: WritePhase,
  work: (transaction: Transaction) => Promise<void>,
  onCommit: () => void,
) => Promise<void>;

/**
 * Writes to one entity that arrive together, or while their like are being written, share a transaction, and so its
 * round trips and its wait for the majority. Whatever goes wrong there is reported to nobody: each write that it
 * touched is handed back, and meets its own fate alone.
 */
export class SharedWrites {
  readonly #transact: Transact;
  readonly #queues = new WeakMap<WritePhase, Map<string, Waiter[]>>();

  constructor(transact: Transact) {
    this.#transact = transact;
  }

  /** Gives the result of the work once it is committed. Nothing means that nothing was written, and the caller must do it. */
  join<T extends object>(write: SharedWrite<T>): Promise<T | undefined> {
    const queues = this.#queues.get(write.phase) ?? new Map<string, Waiter[]>();
    this.#queues.set(write.phase, queues);
    const key = `${write.entity} ${write.kind}`;
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { ...write, resolve: (result) => resolve(result as T | undefined), reject };
      if (queues.get(key)?.push(waiter)) return;
      const queue = [waiter];
      queues.set(key, queue);
      void this.#drain(write, queue, () => queues.delete(key));
    });
  }

  async #drain(like: SharedWrite, queue: Waiter[], end: () => void): Promise<void> {
    while (queue.length) {
      // Requests that have arrived already get the time to join.
      await nextTurn();
      const group = queue.splice(0, MOST_WRITES);
      if (group.length === 1) handBack(group);
      // A commit waits for the disk and the majority, so the next group starts as soon as this one's is sent.
      else await new Promise<void>((onCommit) => this.#write(like, group, onCommit).finally(onCommit));
    }
    end();
  }

  async #write({ phase, entity }: SharedWrite, group: readonly Waiter[], onCommit: () => void): Promise<void> {
    const results = new Map<Waiter, unknown>();
    let isCommitting = false;
    try {
      await this.#transact(
        phase,
        (transaction) => runTogether(group, entity, transaction, results),
        () => {
          isCommitting = true;
          onCommit();
        },
      );
      for (const [waiter, result] of results) waiter.resolve(result);
    } catch (error) {
      // A commit with no answer may have been made, so its writes must not be tried again.
      if (isCommitting && isUnavailable(error)) for (const waiter of results.keys()) waiter.reject(error);
    }
    handBack(group);
  }
}

/** Has no effect on a waiter that has had its answer. */
function handBack(group: readonly Waiter[]): void {
  for (const waiter of group) waiter.resolve(undefined);
}

/**
 * Each write waits at its `save` for the others, and one command stores them all. One that fails before that is left
 * out: so is one that is large, or is to a record that another has taken. One that fails later fails them all.
 */
async function runTogether(
  group: readonly Waiter[],
  entity: string,
  transaction: Transaction,
  results: Map<Waiter, unknown>,
): Promise<void> {
  const drafts = new Map<string, Draft>();
  let missing = group.length;
  let arrive = (): void => {};
  const saved = new Promise<void>((resolve) => {
    arrive = () => void (--missing || resolve());
  }).then(() => transaction.writer.save(entity, [...drafts.values()]));
  const isWelcome = ({ record, bytes }: Draft): boolean => bytes <= MOST_BYTES_OF_A_WRITE && !drafts.has(record.id);
  const refuse = (): Promise<never> => Promise.reject(CANNOT_SHARE);

  const run = async (waiter: Waiter): Promise<void> => {
    let hasJoined = false;
    const save = (name: string, own: readonly Draft[]): Promise<void> => {
      if (hasJoined || name !== entity || !own.every(isWelcome)) return refuse();
      for (const draft of own) drafts.set(draft.record.id, draft);
      hasJoined = true;
      arrive();
      return saved;
    };
    try {
      waiter.signal?.throwIfAborted();
      results.set(waiter, await waiter.work({ ...transaction, writer: { save, patch: refuse, delete: refuse } }));
    } catch (error) {
      if (hasJoined) throw error;
    }
    if (!hasJoined) arrive();
  };
  await Promise.all([saved, ...group.map(run)]);
}
