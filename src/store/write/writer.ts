import { BSON, type Document } from 'mongodb';
import type { Path } from '../../base/errors.ts';
import { limitExceeded } from '../../base/limits.ts';
import type { Values } from '../../fields/field.ts';
import type { Reading } from '../../fields/read-values.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Layout, Slot } from '../../plan/layout.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { StaleModel } from '../connection/failures.ts';
import { encodeId } from '../documents/codec.ts';
import { decodeRecord, EPOCH, encodeValues, keysOf, updateOf } from '../documents/document.ts';
import type { Mirror } from '../documents/mirror.ts';
import type { Row } from '../documents/row.ts';
import { tableOf } from '../documents/tables.ts';

/** A write to one record that is ready to be sent. Making one does no I/O. */
export interface Draft {
  /** As it will be. */
  readonly record: EntityRecord;
  readonly document: Stored;
  /** Of the document, in bytes. */
  readonly size: number;
  /** Absent for a new record. */
  readonly update?: Document;
  /** Its values under the other version of a model that is changing. */
  readonly mirrored?: Values;
}

/** How a tenant's documents are written in one phase of its life. */
export interface WritePhase {
  readonly layout: Layout;
  readonly epoch: number;
  /** By entity, for those that a change of model is carrying over. */
  readonly mirrors: ReadonlyMap<string, Mirror>;
  confirmRead?(): Promise<void>;
}

export class Writer {
  readonly #phase: WritePhase;
  readonly #channel: Channel;

  constructor(phase: WritePhase, channel: Channel) {
    this.#phase = phase;
    this.#channel = channel;
  }

  draftInsert(entity: string, id: string, values: Values, at: Path, reading: Reading): Draft {
    const now = new Date();
    const document: Stored = { _id: encodeId(id) };
    encodeValues(tableOf(this.#phase.layout, entity).members, values, document, false);
    const mirrored = this.#phase.mirrors.get(entity)?.reflect(document, at, reading);
    Object.assign(document, { _version: 1, _createdAt: now, _updatedAt: now, [EPOCH]: this.#phase.epoch });
    const size = this.#sizeOf(document, mirrored);
    const time = now.toISOString();
    return { record: { id, _version: 1, _createdAt: time, _updatedAt: time, ...values }, document, size, mirrored };
  }

  /** `inPlace` says that the changes keep each list's objects where they are. */
  draftUpdate(entity: string, row: Row, changes: Values, at: Path, reading: Reading, inPlace = false): Draft {
    const mirror = this.#phase.mirrors.get(entity);
    // A later phase wrote this document, and may have stored what this one would misread or overwrite.
    if (row.document[EPOCH] > this.#phase.epoch) {
      // On the channel, it ends the transaction even if a resolver of `@atomic` catches it.
      this.#channel.failure ??= new StaleModel();
      throw this.#channel.failure;
    }
    const slots = this.#slotsOf(entity, changes);
    const document = encodeValues(slots, changes, { ...row.document }, inPlace) as Stored;
    const mirrored = mirror?.reflect(document, at, reading);
    const size = this.#sizeOf(document, mirrored);
    const system = { _version: row.record._version + 1, _updatedAt: new Date(), [EPOCH]: this.#phase.epoch };
    const record = {
      ...row.record,
      ...changes,
      _version: system._version,
      _updatedAt: system._updatedAt.toISOString(),
    };
    return {
      record,
      document,
      size,
      update: updateOf([...slots, ...(mirror?.slots ?? [])], document, system),
      mirrored,
    };
  }

  /** Outside a transaction, only one draft is all or none. */
  async save(entity: string, drafts: readonly Draft[]): Promise<void> {
    const [first, second] = drafts;
    if (!first) return;
    await this.#channel.run<unknown>(tableOf(this.#phase.layout, entity).key, (collection, options) => {
      if (!second && !first.update) return collection.insertOne(first.document, options);
      const writes = drafts.map(({ document, update }) =>
        update ? { updateOne: { filter: { _id: document._id }, update } } : { insertOne: { document } },
      );
      return collection.bulkWrite(writes, options);
    });
  }

  /**
   * Changes plain fields in one command, without reading the record first. It gives nothing whenever there is more to
   * find out: the record is missing, has another version, would not change, might grow too large or must be mirrored.
   */
  async patch(entity: string, id: string, changes: Values, ifVersion?: number): Promise<EntityRecord | undefined> {
    const slots = this.#slotsOf(entity, changes);
    if (!slots.length || this.#phase.mirrors.has(entity)) return undefined;
    const table = tableOf(this.#phase.layout, entity);
    const document = encodeValues(slots, changes, {}, false);
    const room = this.#channel.limits.RECORD_SIZE - BSON.calculateObjectSize(document);
    const differs = slots.flatMap(keysOf).map((key) => ({
      $ne: [{ $ifNull: [`$${key}`, null] }, { $literal: Object.hasOwn(document, key) ? document[key] : null }],
    }));
    const filter = {
      _id: encodeId(id),
      ...(ifVersion !== undefined && { _version: ifVersion }),
      $expr: { $and: [{ $or: differs }, { $lte: [{ $bsonSize: '$$ROOT' }, room] }] },
    };
    const update = {
      ...updateOf(slots, document, { _updatedAt: new Date(), [EPOCH]: this.#phase.epoch }),
      $inc: { _version: 1 },
    };
    const updated = await this.#channel.run(table.key, (collection, options) =>
      collection.findOneAndUpdate(filter, update as Document, { ...options, returnDocument: 'after' }),
    );
    return updated ? decodeRecord(table, updated) : undefined;
  }

  async delete(entity: string, ids: readonly string[]): Promise<void> {
    await this.#channel.run(tableOf(this.#phase.layout, entity).key, (collection, options) =>
      collection.deleteMany({ _id: { $in: ids.map(encodeId) } }, options),
    );
  }

  #slotsOf(entity: string, changes: Values): Slot[] {
    return tableOf(this.#phase.layout, entity).members.filter(
      (slot) => !slot.removed && Object.hasOwn(changes, slot.name),
    );
  }

  #sizeOf(document: Document, mirrored: Values | undefined): number {
    const { limits } = this.#channel;
    const size = BSON.calculateObjectSize(document);
    // While a model changes, a document may hold its values twice.
    if (size <= limits.RECORD_SIZE * (mirrored ? 2 : 1)) return size;
    throw limitExceeded(limits, 'RECORD_SIZE', `A record would take ${size} bytes`);
  }
}
