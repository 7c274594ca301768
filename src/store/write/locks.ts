import type { Document } from 'mongodb';
import type { Channel } from '../connection/channel.ts';
import { EPOCH } from '../documents/document.ts';

export const LOCKS = '_locks';
export const LANES = 16;

/**
 * Two transactions conflict only when both write one document, so one that merely reads a record would commit beside
 * another that changes it. Lock documents make such transactions meet, and so run one after the other.
 *
 * References: each collection has a lock for each lane. A write that refers to the collection changes one of them, and
 * a delete from it changes them all.
 *
 * Everything else: a history under snapshot isolation has no serial order only if one transaction relies on what it
 * read and left unchanged, and a second that does so too has written there. So only such transactions take a further
 * lock, one for each collection that they rely on or write.
 */
export class Locks {
  readonly #channel: Channel;
  readonly #lane: number;
  readonly #epoch: number;
  readonly #held = new Set<string>();
  readonly #touched = new Set<string>();
  #isRelying = false;

  constructor(channel: Channel, lane: number, epoch: number) {
    this.#channel = channel;
    this.#lane = lane;
    this.#epoch = epoch;
  }

  /** No record of these collections is deleted by another transaction that overlaps this one. */
  share(collections: Iterable<string>): Promise<void> {
    return this.#take([...collections].map((collection) => `${collection} ${this.#lane}`));
  }

  /** No reference to this collection is made by another transaction that overlaps this one. */
  own(collection: string): Promise<void> {
    return this.#take(Array.from({ length: LANES }, (_, lane) => `${collection} ${lane}`));
  }

  /** The transaction's result depends on records of these collections that it does not change, or on their absence. */
  relyOn(collections: Iterable<string>): Promise<void> | undefined {
    this.#isRelying = true;
    return this.willWrite(collections);
  }

  /** Every write of records is announced here. It costs nothing until the transaction relies on a read. */
  willWrite(collections: Iterable<string>): Promise<void> | undefined {
    for (const collection of collections) this.#touched.add(collection);
    return this.#isRelying ? this.#take([...this.#touched].map((collection) => `${collection} serial`)) : undefined;
  }

  async #take(ids: readonly string[]): Promise<void> {
    const wanted = [...new Set(ids)].filter((id) => !this.#held.has(id));
    if (!wanted.length) return;
    for (const id of wanted) this.#held.add(id);
    // Validators do not see deletes, so the epoch on the lock is what fences a delete that knows an outdated model.
    const update: Document = { $inc: { turn: 1 }, $set: { [EPOCH]: this.#epoch } };
    const writes = wanted.map((_id) => ({ updateOne: { filter: { _id }, update, upsert: true } }));
    await this.#channel.run(LOCKS, (collection, options) => collection.bulkWrite(writes, options));
  }
}
