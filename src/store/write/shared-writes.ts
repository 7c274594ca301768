import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Link } from '../connection/channel.ts';
import type { Asker } from '../connection/shared-lookups.ts';
import type { Site } from '../storage/site.ts';
import { BulkWriteSupport } from './bulk-write-support.ts';
import { anyLane, type Lanes } from './lanes.ts';
import { type Member, SharedTransaction, type SharedWrite } from './shared-transaction.ts';

const MOST_WRITES = 100;
/** How long a group that has stalled keeps the next one waiting. */
const LONGEST_WAIT_MS = 100;

/**
 * Writes at one site that arrive together, or while their like are being written, share a transaction, and so its
 * round trips and its wait for the majority. Whatever goes wrong there is reported to nobody: each write that it
 * touched is handed back, and meets its own fate alone.
 */
export class SharedWrites {
  readonly #link: Link;
  readonly #bulkWrite: BulkWriteSupport;
  /** A queue is here only while it is being drained. */
  readonly #queues = new Map<string, Member[]>();
  /** By site, for those that have any. */
  readonly #open = new Map<string, Set<SharedTransaction>>();
  /** One for all tenants: if each drew its own, two replicas would nearly always meet on some tenant's. */
  #lane = anyLane();

  constructor(link: Link) {
    this.#link = link;
    this.#bulkWrite = new BulkWriteSupport(link.majority);
  }

  /** Gives the result of the work once it is committed. Nothing means that nothing was written, and the caller must do it. */
  join<T extends object>(write: SharedWrite<T>, asker: Asker, lanes: Lanes): Promise<T | undefined> {
    const { direct } = write.phase.storage;
    if (!direct) return Promise.resolve(undefined);
    const site = direct.siteOf(write.collection);
    const key = `${site.name} ${asker.probation.isOn ? asker.id : ''} ${write.kind}`;
    return new Promise((resolve, reject) => {
      const member = { write, asker, lanes, storage: direct, resolve: resolve as Member['resolve'], reject };
      if (this.#queues.get(key)?.push(member)) return;
      const queue = [member];
      this.#queues.set(key, queue);
      void this.#drain(key, site, queue);
    });
  }

  async #drain(key: string, site: Site, queue: Member[]): Promise<void> {
    while (queue.length) {
      // Requests that have arrived already get the time to join.
      await nextTurn();
      const [first, ...others] = queue.splice(0, MOST_WRITES);
      if (first && others.length) await this.#start(site, [first, ...others]);
      else first?.resolve(undefined);
    }
    this.#queues.delete(key);
  }

  /** A commit waits for the disk and the majority, so the next group starts as soon as this one's is sent. */
  #start(site: Site, group: readonly [Member, ...Member[]]): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LONGEST_WAIT_MS);
      const goOn = (): void => {
        clearTimeout(timer);
        resolve();
      };
      void this.#run(site, group, goOn).finally(goOn);
    });
  }

  async #run(site: Site, group: readonly [Member, ...Member[]], onCommit: () => void): Promise<void> {
    const transaction = new SharedTransaction(this.#link, site, group, this.#lane, this.#bulkWrite.isKnown(site.db));
    const open = this.#open.get(site.name) ?? new Set();
    for (const other of open) transaction.overlap(other);
    this.#open.set(site.name, open.add(transaction));
    const { hasLost } = await transaction.run(onCommit);
    if (hasLost) this.#lane = anyLane();
    open.delete(transaction);
    if (!open.size) this.#open.delete(site.name);
  }
}
