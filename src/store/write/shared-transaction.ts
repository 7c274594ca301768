import { isUnavailable } from '../../base/retry.ts';
import { type Caller, Channel, type Link } from '../connection/channel.ts';
import { CANNOT_SHARE, LostRace, StaleModel } from '../connection/failures.ts';
import type { Asker, SharedLookups } from '../connection/shared-lookups.ts';
import { sendLocks, sendWrites, sendWritesWithLocks } from '../storage/send-writes.ts';
import type { Site } from '../storage/site.ts';
import type { DirectStorage, DocumentWrite, Lock } from '../storage/storage.ts';
import { storeOn, type Transaction } from '../store.ts';
import type { WritePhase } from './drafter.ts';
import type { Lane, Lanes } from './lanes.ts';
import { Locks } from './locks.ts';
import { Session } from './session.ts';
import type { Writer } from './writer.ts';

const MOST_BYTES_OF_A_WRITE = 64 * 1024;
/** How long the first write that is ready waits for the last, unless that is waiting for MongoDB. */
const LATE_MS = 100;

export interface SharedWrite<T = unknown> extends Caller {
  readonly phase: WritePhase;
  readonly collection: string;
  /** Only writes of one kind share a transaction. */
  readonly kind: string;
  /** It may look records up by id, and save a few small ones in `collection`, once. */
  work(transaction: Transaction): Promise<T>;
}

export interface Member {
  readonly write: SharedWrite;
  readonly asker: Asker;
  readonly lanes: Lanes;
  readonly storage: DirectStorage;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** One member's part in the transaction. */
interface Part {
  readonly member: Member;
  readonly usedBefore: number;
  state: 'preparing' | 'saving' | 'left out';
  result?: unknown;
  /** Why it failed after its save, and so failed them all. */
  failure?: unknown;
  ended?: Promise<void>;
}

/**
 * One try at several writes, of any tenants of a site. Each has its own layout, limits and memory, and its tenant's
 * lane. Their lookups share commands. Each waits at its `save` for the others. One command stores them all, and the same
 * or one more takes all their locks. A write that fails before its `save` is left out: so is one that is large or late,
 * needs another kind of read, or is to a record that another has taken. One that fails later fails them all.
 */
export class SharedTransaction {
  readonly #link: Link;
  readonly #site: Site;
  readonly #session: Session;
  readonly #parts: readonly Part[];
  readonly #lane: number;
  readonly #hasBulkWrite: boolean;
  readonly #lanes = new Map<Lanes, Lane | undefined>();
  readonly #writes = new Map<string, DocumentWrite>();
  /** Its own writes, and those of each transaction at its site that it has overlapped. */
  readonly #rivals: ReadonlyMap<string, DocumentWrite>[] = [this.#writes];
  readonly #locks = new Map<string, Lock>();
  /** Every write has reached its `save`, or is left out. */
  readonly #ready: Promise<void>;
  #stored: Promise<void> | undefined;
  #preparing: number;
  #onReady = (): void => {};
  #lateness: NodeJS.Timeout | undefined;

  /** Each tenant gets `lane`, or the next of its own that is free. */
  constructor(link: Link, site: Site, group: readonly [Member, ...Member[]], lane: number, hasBulkWrite: boolean) {
    this.#lane = lane;
    this.#hasBulkWrite = hasBulkWrite;
    this.#link = link;
    this.#site = site;
    this.#session = new Session(link, group[0].write.phase.storage);
    this.#parts = group.map((member) => ({ member, usedBefore: member.write.memory?.used ?? 0, state: 'preparing' }));
    this.#preparing = group.length;
    this.#ready = new Promise<void>((resolve) => {
      this.#onReady = resolve;
    });
  }

  /** Keeps the two from writing the same record, which would end one of them. */
  overlap(other: SharedTransaction): void {
    this.#rivals.push(other.#writes);
    other.#rivals.push(this.#writes);
  }

  /** Answers every member, and never throws. `onCommit` comes just before the commit. */
  async run(onCommit: () => void): Promise<{ hasLost: boolean }> {
    const session = this.#session;
    for (const part of this.#parts) part.ended = this.#work(part);
    let answer: ((part: Part) => void) | undefined;
    let isCommitting = false;
    try {
      await this.#prepare();
      isCommitting = true;
      onCommit();
      await session.commit();
      answer = ({ member, result }) => member.resolve(result);
    } catch (error) {
      // A commit with no answer may have been made, so its writes must not be tried again.
      if (isCommitting && isUnavailable(error)) answer = ({ member }) => member.reject(error);
      await session.seal();
    }
    await session.end().catch(() => {});
    const hasLost = session.channel.failure instanceof LostRace;
    if (hasLost) this.#blameForLoss();
    for (const lane of this.#lanes.values()) lane?.leave();
    for (const part of this.#parts) {
      if (answer && part.state === 'saving') answer(part);
      else void part.ended?.then(() => handBack(part));
    }
    return { hasLost };
  }

  async #prepare(): Promise<void> {
    const session = this.#session;
    await this.#ready;
    const saving = this.#parts.filter(({ state }) => state === 'saving');
    await Promise.all(saving.map(({ ended }) => ended));
    for (const { failure } of saving) if (failure) throw failure;
    await this.#storeAndLock();
    const failure = await session.seal();
    if (failure) throw failure;
    const phases = new Set(saving.map(({ member }) => member.write.phase));
    if ((await Promise.all([...phases].map((phase) => phase.hasMoved?.()))).includes(true)) throw new StaleModel();
  }

  /** The writes wait for their locks, unless a lookup must see them first. */
  #store(): Promise<void> {
    this.#stored ??= sendWrites(this.#session.channel, this.#site, [...this.#writes.values()]);
    return this.#stored;
  }

  async #storeAndLock(): Promise<void> {
    const { channel } = this.#session;
    const locks = [...this.#locks.values()];
    if (this.#hasBulkWrite && !this.#stored)
      return sendWritesWithLocks(channel, this.#site, [...this.#writes.values()], locks);
    await this.#store();
    await sendLocks(channel, this.#site, locks);
  }

  async #work(part: Part): Promise<void> {
    const { write, asker } = part.member;
    try {
      write.signal?.throwIfAborted();
      part.result = await write.work(this.#transactionOf(part));
    } catch (error) {
      if (part.state === 'saving') part.failure = error ?? CANNOT_SHARE;
      // Whoever made a command fail is found out when it runs alone.
      if (part.failure && !this.#session.channel.failure) asker.probation.start();
    }
    this.#arrive(part, 'left out');
  }

  #transactionOf(part: Part): Transaction {
    const { write, asker, lanes, storage } = part.member;
    const { phase, memory, collection } = write;
    const lane = this.#lanes.get(lanes) ?? lanes.tryToEnter(this.#lane);
    if (!lane) throw CANNOT_SHARE;
    this.#lanes.set(lanes, lane);
    const find: SharedLookups['find'] = async (lookup) => {
      if (part.state === 'saving') await this.#store();
      return part.state === 'left out' ? undefined : this.#session.lookups.find(lookup, asker);
    };
    const channel = new Channel(this.#link, {
      turns: asker.turns,
      memory,
      isShared: true,
      lookUp: (lookup) => find(phase.storage.placeLookup(lookup)),
    });
    // MongoDB finds a conflict whenever in the transaction a lock is written, so all can wait for its end.
    const locks = new Locks(lane.number, phase.storage.hasGates, async (names) => {
      for (const lock of storage.placeLocks(names, phase.epoch)) this.#locks.set(`${lock.epoch} ${lock.id}`, lock);
    });
    const save: Writer['save'] = async (_, drafts) => {
      const writes = await storage.placeWrites(channel, collection, drafts);
      const isLarge = writes.some(({ bytes }) => bytes > MOST_BYTES_OF_A_WRITE);
      const isTaken = writes.some(({ id }) => this.#rivals.some((rival) => rival.has(id)));
      // Alone, it will race the tenant's next writes of that record.
      if (isTaken) asker.probation.start();
      if (part.state !== 'preparing' || isLarge || isTaken) throw CANNOT_SHARE;
      for (const each of writes) this.#writes.set(each.id, each);
      if (writes.length) void locks.passGate();
      this.#arrive(part, 'saving');
      return this.#ready;
    };
    return { locks, ...storeOn(phase, channel, { save, patch: refuse, delete: refuse }) };
  }

  /** Has no effect on a part that has arrived already. */
  #arrive(part: Part, state: Part['state']): void {
    if (part.state !== 'preparing') return;
    part.state = state;
    if (--this.#preparing) {
      if (state === 'saving') this.#lateness ??= setTimeout(() => this.#leaveOutTheLate(), LATE_MS);
      return;
    }
    clearTimeout(this.#lateness);
    this.#onReady();
  }

  /** MongoDB does not say which write lost. Only a tenant's own can race it, and the winner may be gone by the next try. */
  #blameForLoss(): void {
    for (const { member } of this.#parts)
      if (this.#lanes.get(member.lanes)?.hasMetAnother()) member.asker.probation.start();
  }

  #leaveOutTheLate(): void {
    if (this.#session.isBusy) return void this.#lateness?.refresh();
    for (const part of this.#parts) {
      if (part.state === 'preparing') part.member.asker.probation.start();
      this.#arrive(part, 'left out');
    }
  }
}

function handBack({ member, usedBefore }: Part): void {
  const { memory } = member.write;
  memory?.give(memory.used - usedBefore);
  member.resolve(undefined);
}

function refuse(): Promise<never> {
  return Promise.reject(CANNOT_SHARE);
}
