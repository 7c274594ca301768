import type { Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Channel } from '../connection/channel.ts';
import { encodeId } from '../documents/codec.ts';
import { decodeRecord, EPOCH } from '../documents/document.ts';
import { tableOf } from '../documents/tables.ts';
import type { Draft, WritePhase } from './drafter.ts';

// The record comes back whole, when it is too late to wait for memory.
const BYTES_OF_A_PATCHED_RECORD = 64 * 1024;

/** Sends writes to MongoDB. */
export interface Writer {
  /** Only one insert can do without a transaction. A `DuplicateKey` has the position of its draft. */
  save(entity: string, drafts: readonly Draft[]): Promise<void>;
  /**
   * Applies an update that was drafted without reading the record. It gives nothing whenever there is more to find
   * out: the record is missing, has another version, would not change or is large.
   */
  patch(entity: string, draft: Draft, ifVersion?: number): Promise<EntityRecord | undefined>;
  delete(entity: string, ids: readonly string[]): Promise<void>;
}

export class ChannelWriter implements Writer {
  readonly #phase: WritePhase;
  readonly #channel: Channel;

  constructor(phase: WritePhase, channel: Channel) {
    this.#phase = phase;
    this.#channel = channel;
  }

  save(entity: string, drafts: readonly Draft[]): Promise<void> {
    const { layout, storage } = this.#phase;
    return storage.save(this.#channel, tableOf(layout, entity).key, drafts);
  }

  async patch(
    entity: string,
    { record, update = {}, bytes }: Draft,
    ifVersion?: number,
  ): Promise<EntityRecord | undefined> {
    const { layout, storage } = this.#phase;
    const table = tableOf(layout, entity);
    const { _updatedAt, [EPOCH]: _epoch, ...values } = update.$set as Document;
    const differs = [...Object.entries(values), ...Object.keys(update.$unset ?? {}).map((key) => [key, null])].map(
      ([key, value]) => ({ $ne: [{ $ifNull: [`$${key}`, null] }, { $literal: value }] }),
    );
    const room = Math.min(this.#channel.limits.RECORD_SIZE - bytes, BYTES_OF_A_PATCHED_RECORD);
    const filter = {
      _id: encodeId(record.id),
      ...(ifVersion !== undefined && { _version: ifVersion }),
      $expr: { $and: [{ $or: differs }, { $lte: [{ $bsonSize: '$$ROOT' }, room] }] },
    };
    const updated = await storage.patch?.(this.#channel, table.key, filter, update);
    return updated ? decodeRecord(table, updated) : undefined;
  }

  delete(entity: string, ids: readonly string[]): Promise<void> {
    const { layout, storage } = this.#phase;
    return storage.delete(this.#channel, tableOf(layout, entity).key, ids);
  }
}
