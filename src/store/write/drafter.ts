import type { Document } from 'mongodb';
import type { Path } from '../../base/errors.ts';
import { limitExceeded } from '../../base/limits.ts';
import type { Values } from '../../fields/field.ts';
import type { Reading } from '../../fields/read-values.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Layout } from '../../plan/layout.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { StaleModel } from '../connection/failures.ts';
import { encodeId } from '../documents/codec.ts';
import { EPOCH, encodeValues, keysOf, updateOf } from '../documents/document.ts';
import type { Mirror } from '../documents/mirror.ts';
import type { Row } from '../documents/row.ts';
import { EMPTY_DOCUMENT_BYTES, sizeOf } from '../documents/size.ts';
import { tableOf } from '../documents/tables.ts';
import type { DocumentWrite, Storage } from '../storage/storage.ts';

/** A write to one record that is ready to be sent. */
export interface Draft extends DocumentWrite {
  /** As it will be. */
  readonly record: EntityRecord;
  /** Its values under the other version of a model that is changing. */
  readonly mirrored?: Values;
}

/** How a tenant's documents are written in one phase of its life. */
export interface WritePhase {
  readonly layout: Layout;
  readonly epoch: number;
  readonly storage: Storage;
  /** By entity, for those that a change of model is carrying over. */
  readonly mirrors: ReadonlyMap<string, Mirror>;
  confirmRead?(): Promise<void>;
  /** Whether the tenant has left `storage` for another, so that the fence there may have been erased with the rest. */
  hasMoved?(): Promise<boolean>;
}

/** The part of an update's draft that is about the changed fields. */
interface Edit extends Pick<Draft, 'update' | 'bytes' | 'mirrored'> {
  /** Those that it sets or unsets. */
  readonly keys: ReadonlySet<string>;
  readonly updatedAt: string;
}

/** Turns checked values into documents and updates, with no I/O. */
export class Drafter {
  readonly #phase: WritePhase;
  readonly #channel: Channel;
  /** The last edit that owed nothing to its record, since one input may go to thousands. */
  #last: { readonly at: Path; readonly changes: Values; readonly edit: Edit } | undefined;

  constructor(phase: WritePhase, channel: Channel) {
    this.#phase = phase;
    this.#channel = channel;
  }

  insert(entity: string, id: string, values: Values, at: Path, reading: Reading): Draft {
    const now = new Date();
    const document: Stored = { _id: encodeId(id) };
    encodeValues(tableOf(this.#phase.layout, entity).members, values, document, false);
    const mirrored = this.#phase.mirrors.get(entity)?.reflect(document, at, reading);
    Object.assign(document, { _version: 1, _createdAt: now, _updatedAt: now, [EPOCH]: this.#phase.epoch });
    const bytes = sizeOf(document);
    this.#checkSize(bytes, mirrored);
    const time = now.toISOString();
    return {
      id,
      record: { id, _version: 1, _createdAt: time, _updatedAt: time, ...values },
      document,
      bytes,
      mirrored,
    };
  }

  /** `inPlace` says that the changes keep each list's objects where they are. */
  update(entity: string, row: Row, changes: Values, at: Path, reading: Reading, inPlace = false): Draft {
    // A later phase wrote this document, and may have stored what this one would misread or overwrite.
    if (row.document[EPOCH] > this.#phase.epoch) {
      // On the channel, it ends the transaction even if a resolver of `@atomic` catches it.
      this.#channel.failure ??= new StaleModel();
      throw this.#channel.failure;
    }
    const last = this.#last;
    const { update, bytes, mirrored, keys, updatedAt } =
      last?.at === at && areSame(last.changes, changes)
        ? last.edit
        : this.#edit(entity, row, changes, at, reading, inPlace);
    this.#checkSize(row.unreadBytes + sizeOf(row.document, keys) + bytes - EMPTY_DOCUMENT_BYTES, mirrored);
    const record = { ...row.record, ...changes, _version: row.record._version + 1, _updatedAt: updatedAt };
    return { id: record.id, record, update, before: row.unreadBytes ? undefined : row.document, bytes, mirrored };
  }

  #edit(entity: string, row: Row, changes: Values, at: Path, reading: Reading, inPlace: boolean): Edit {
    const { layout, epoch, mirrors } = this.#phase;
    const mirror = mirrors.get(entity);
    const own = tableOf(layout, entity).members.filter((slot) => !slot.removed && Object.hasOwn(changes, slot.name));
    const document = encodeValues(own, changes, { ...row.document }, inPlace);
    const mirrored = mirror?.reflect(document, at, reading);
    const slots = mirror ? [...own, ...mirror.slots] : own;
    const system = { _updatedAt: new Date(), [EPOCH]: epoch };
    const update: Document = { ...updateOf(slots, document, system), $inc: { _version: 1 } };
    const keys = new Set([...Object.keys(system), ...slots.flatMap(keysOf)]);
    const bytes = sizeOf(update.$set);
    const edit = { update, bytes, mirrored, keys, updatedAt: system._updatedAt.toISOString() };
    // An object keeps those of its stored members that the model does not show.
    if (!mirror && !own.some(({ members }) => members)) this.#last = { at, changes, edit };
    return edit;
  }

  #checkSize(bytes: number, mirrored: Values | undefined): void {
    const { limits } = this.#channel;
    // While a model changes, a document may hold its values twice.
    if (bytes > limits.RECORD_SIZE * (mirrored ? 2 : 1))
      throw limitExceeded(limits, 'RECORD_SIZE', `A record would take ${bytes} bytes`);
  }
}

function areSame(one: Values, other: Values): boolean {
  const names = Object.keys(one);
  return names.length === Object.keys(other).length && names.every((name) => one[name] === other[name]);
}
