import type { AnyBulkWriteOperation, Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Layout } from '../../plan/layout.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { DuplicateKey } from '../connection/failures.ts';
import { encodeId } from '../documents/codec.ts';
import { decodeRecord, EPOCH } from '../documents/document.ts';
import { tableOf } from '../documents/tables.ts';
import type { Draft } from './drafter.ts';

// The driver serialises a command without a pause.
const BYTES_OF_A_COMMAND = 1024 * 1024;
// The record comes back whole, when it is too late to wait for memory.
const BYTES_OF_A_PATCHED_RECORD = 64 * 1024;

/** Sends writes to MongoDB. */
export interface Writer {
  /** Outside a transaction, only one draft is all or none. A `DuplicateKey` has the position of its draft. */
  save(entity: string, drafts: readonly Draft[]): Promise<void>;
  /**
   * Applies an update that was drafted without reading the record. It gives nothing whenever there is more to find
   * out: the record is missing, has another version, would not change or is large.
   */
  patch(entity: string, draft: Draft, ifVersion?: number): Promise<EntityRecord | undefined>;
  delete(entity: string, ids: readonly string[]): Promise<void>;
}

/** Drafts that follow one another and share their update, from `position` on. */
interface Run {
  readonly position: number;
  readonly draft: Draft;
  readonly ids: Stored['_id'][];
}

export class ChannelWriter implements Writer {
  readonly #layout: Layout;
  readonly #channel: Channel;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  async save(entity: string, drafts: readonly Draft[]): Promise<void> {
    const { key } = tableOf(this.#layout, entity);
    const only = drafts.length === 1 && drafts[0]?.document;
    if (only) return void (await this.#channel.run(key, (collection, options) => collection.insertOne(only, options)));
    for (const runs of commandsOf(drafts)) {
      try {
        await this.#channel.run(key, (collection, options) => collection.bulkWrite(runs.map(operationOf), options));
      } catch (error) {
        if (error instanceof DuplicateKey) error.position = runs[error.position]?.position ?? 0;
        throw error;
      }
    }
  }

  async patch(
    entity: string,
    { record, update = {}, bytes }: Draft,
    ifVersion?: number,
  ): Promise<EntityRecord | undefined> {
    const table = tableOf(this.#layout, entity);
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
    const updated = await this.#channel.run(table.key, (collection, options) =>
      collection.findOneAndUpdate(filter, update, { ...options, returnDocument: 'after' }),
    );
    return updated ? decodeRecord(table, updated) : undefined;
  }

  async delete(entity: string, ids: readonly string[]): Promise<void> {
    await this.#channel.run(tableOf(this.#layout, entity).key, (collection, options) =>
      collection.deleteMany({ _id: { $in: ids.map(encodeId) } }, options),
    );
  }
}

function commandsOf(drafts: readonly Draft[]): Run[][] {
  const commands: Run[][] = [];
  let run: Run | undefined;
  let room = 0;
  for (const [position, draft] of drafts.entries()) {
    if (!run || !draft.update || draft.update !== run.draft.update) {
      run = { position, draft, ids: [] };
      if (draft.bytes > room) {
        commands.push([]);
        room = BYTES_OF_A_COMMAND;
      }
      room -= draft.bytes;
      commands.at(-1)?.push(run);
    }
    run.ids.push(encodeId(draft.record.id));
  }
  return commands;
}

function operationOf({ draft: { document, update = {} }, ids }: Run): AnyBulkWriteOperation<Stored> {
  if (document) return { insertOne: { document } };
  return ids.length > 1
    ? { updateMany: { filter: { _id: { $in: ids } }, update } }
    : { updateOne: { filter: { _id: ids[0] }, update } };
}
