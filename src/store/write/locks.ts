import type { Document } from 'mongodb';
import type { Channel } from '../connection/channel.ts';
import { EPOCH } from '../documents/document.ts';

export const LOCKS = '_locks';
export const LANES = 16;

/**
 * Keeps references whole. Two transactions conflict only when both write one document, so one that merely reads its
 * target would commit beside that target's delete. Each collection therefore has a lock document for each lane:
 * a write that refers to the collection changes one of them, and a delete from it changes them all.
 */
export class Locks {
  readonly #channel: Channel;
  readonly #lane: number;
  readonly #epoch: number;
  readonly #held = new Set<string>();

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
