import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Transaction } from '../store.ts';
import type { Draft, WritePhase } from './writer.ts';

// Together these keep a shared transaction small.
const MOST_WRITES = 100;
const LARGEST_DOCUMENT = 64 * 1024;

/** A write that has read what it needs and passed its checks, and has changed nothing yet. */
export interface StagedWrite {
  readonly drafts: readonly Draft[];
  /** What is left to do once the drafts are saved. */
  secure(transaction: Transaction): Promise<void>;
}

export interface WriteRequest<Staged extends StagedWrite = StagedWrite> {
  readonly phase: WritePhase;
  readonly entity: string;
  /** Only writes of one kind share a transaction. */
  readonly kind: string;
  readonly signal: AbortSignal | undefined;
  /** It must only read. */
  stage(transaction: Transaction): Promise<Staged>;
}

interface Waiter extends WriteRequest {
  resolve(committed: StagedWrite | undefined): void;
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

  /** Gives the write once it is committed. Nothing means that nothing was written, and the caller must do it. */
  join<Staged extends StagedWrite>(request: WriteRequest<Staged>): Promise<Staged | undefined> {
    const queues = this.#queues.get(request.phase) ?? new Map<string, Waiter[]>();
    this.#queues.set(request.phase, queues);
    const key = `${request.entity} ${request.kind}`;
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { ...request, resolve: (write) => resolve(write as Staged | undefined), reject };
      if (queues.get(key)?.push(waiter)) return;
      const queue = [waiter];
      queues.set(key, queue);
      void this.#drain(request, queue, () => queues.delete(key));
    });
  }

  async #drain(like: WriteRequest, queue: Waiter[], end: () => void): Promise<void> {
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

  async #write({ phase, entity }: WriteRequest, group: readonly Waiter[], onCommit: () => void): Promise<void> {
    let writes = new Map<Waiter, StagedWrite>();
    let isCommitting = false;
    const work = async (transaction: Transaction): Promise<void> => {
      isCommitting = false;
      writes = await stageAll(group, transaction);
      const staged = [...writes.values()];
      const drafts = staged.flatMap((write) => write.drafts);
      await transaction.writer.save(entity, drafts);
      await Promise.all(staged.map((write) => write.secure(transaction)));
    };
    try {
      await this.#transact(phase, work, () => {
        isCommitting = true;
        onCommit();
      });
      for (const [waiter, write] of writes) waiter.resolve(write);
    } catch (error) {
      // A commit that failed may have been made, so its writes must not be tried again.
      if (isCommitting) for (const waiter of writes.keys()) waiter.reject(error);
    }
    handBack(group);
  }
}

/** Has no effect on a waiter that has had its answer. */
function handBack(group: readonly Waiter[]): void {
  for (const waiter of group) waiter.resolve(undefined);
}

/** Leaves out a write that fails, one that is large, and one to a record that an earlier write has taken. */
async function stageAll(group: readonly Waiter[], transaction: Transaction): Promise<Map<Waiter, StagedWrite>> {
  const staged = await Promise.all(
    group.map(({ signal, stage }) => (signal?.aborted ? undefined : stage(transaction).catch(() => undefined))),
  );
  const writes = new Map<Waiter, StagedWrite>();
  const taken = new Set<string>();
  for (const [index, waiter] of group.entries()) {
    const write = staged[index];
    if (!write || write.drafts.some(({ record, size }) => size > LARGEST_DOCUMENT || taken.has(record.id))) continue;
    for (const { record } of write.drafts) taken.add(record.id);
    writes.set(waiter, write);
  }
  return writes;
}
