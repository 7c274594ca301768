import type { DeleteOptions } from 'mongodb';
import type { Namespace } from '../changes/change.ts';
import type { Channel } from '../connection/channel.ts';
import type { PlacedQuery, Query } from '../connection/run-query.ts';
import type { Lookup, PlacedLookup } from '../connection/shared-lookups.ts';
import { encodeId } from '../documents/codec.ts';
import { EPOCH } from '../documents/document.ts';
import type { DocumentWrite, Precaution, Storage } from './storage.ts';
import { absentFrom, eachReply, insertOf } from './whole-documents.ts';

const LONG_WRITE_MS = 100;
// A copy that keeps its lock for longer has stalled, and is then in the way of few records.
const COPY_BATCH_MS = 2_000;

interface Mirroring {
  readonly other: Storage;
  readonly epoch: number;
  /** False while some replica may not know of the other place, and would leave a document there out of date. */
  readonly mayAdd: boolean;
}

/**
 * A tenant that is being moved. It is read in one place, and each transaction writes to both. Any document that the
 * other place has is up to date, so the copy only adds those that it lacks.
 *
 * A write to a document that is not there yet puts it there, if only for a moment. That makes it meet a copy of the
 * same document, which would otherwise bring back what was there before.
 */
export class MovingStorage implements Storage {
  readonly hasGates = true;
  // The other place may be the slower one.
  readonly patience = 4;
  readonly #served: Storage;
  readonly #mirroring: Mirroring;

  constructor(served: Storage, mirroring: Mirroring) {
    this.#served = served;
    this.#mirroring = mirroring;
  }

  place(query: Query): PlacedQuery {
    return this.#served.place(query);
  }

  placeLookup(lookup: Lookup): PlacedLookup {
    return this.#served.placeLookup(lookup);
  }

  /** A long write would lose to one batch of the copy after another. */
  precautionAfter(ms: number): Precaution | undefined {
    const until = Date.now() + COPY_BATCH_MS;
    return ms > LONG_WRITE_MS ? (locks) => (Date.now() < until ? locks.holdCopy() : undefined) : undefined;
  }

  async save(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<void> {
    const { other, mayAdd } = this.#mirroring;
    await this.#served.save(channel, collection, writes);
    const updated = writes.flatMap(({ id, update }) => (update ? [id] : []));
    const absent = await absentFrom(channel, other, collection, updated);
    const repeated = writes.filter(({ id, update }) => (update ? !absent.has(id) : mayAdd));
    await other.save(channel, collection, repeated);
    if (!mayAdd) return;
    await eachReply(channel, this.#served, { collection, ids: [...absent] }, (documents) =>
      other.save(channel, collection, documents.map(insertOf)),
    );
  }

  async delete(channel: Channel, collection: string, ids: readonly string[]): Promise<void> {
    const { other, mayAdd, epoch } = this.#mirroring;
    await this.#served.delete(channel, collection, ids);
    const absent = mayAdd ? await absentFrom(channel, other, collection, ids) : [];
    const standIns = [...absent].map((id) => insertOf({ _id: encodeId(id), [EPOCH]: epoch }));
    await other.save(channel, collection, standIns);
    await other.delete(channel, collection, ids);
  }

  /** In both places, since replicas do not all change over at one instant. */
  async lock(channel: Channel, names: readonly string[], epoch: number): Promise<void> {
    const { other, mayAdd } = this.#mirroring;
    await this.#served.lock(channel, names, epoch);
    if (mayAdd) await other.lock(channel, names, epoch);
  }

  writeNothing(options: DeleteOptions): Promise<unknown> {
    return this.#served.writeNothing(options);
  }

  namespaceOf(collection: string): Namespace {
    return this.#served.namespaceOf(collection);
  }

  vitalIndexes(): ReadonlySet<string> {
    return this.#served.vitalIndexes();
  }
}
