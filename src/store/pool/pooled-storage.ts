import type { DeleteOptions, Document } from 'mongodb';
import { ApiError } from '../../base/errors.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import type { Shape } from '../../plan/layout.ts';
import type { PoolEntry } from '../catalog/entries.ts';
import type { Namespace } from '../changes/change.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import { DuplicateKey } from '../connection/failures.ts';
import type { PlacedQuery, Query } from '../connection/run-query.ts';
import type { Lookup, PlacedLookup } from '../connection/shared-lookups.ts';
import { sizeOf } from '../documents/size.ts';
import { sendLocks, sendWrites } from '../storage/send-writes.ts';
import { matchingAt, type Site } from '../storage/site.ts';
import type { DirectStorage, DocumentWrite, Lock, Storage } from '../storage/storage.ts';
import { eachReply } from '../storage/whole-documents.ts';
import { entriesOf, sourceKeysOf, withEntries } from './index-entries.ts';
import { placePipeline } from './place-pipeline.ts';
import type { PooledCollection } from './plan-scan.ts';
import { COLLECTION, ID, type Pool, RECORDS, TENANT, UNIQUE } from './pool.ts';
import { idOfIndex, indexesOf, joinIndexes, type TableIndexes } from './pool-indexes.ts';
import { renameIdInMatch } from './rename-id.ts';

// MongoDB holds 16 MiB in a document, and a change to one must fit in a reply.
const LARGEST_DOCUMENT = 15 * 1024 * 1024;
const WRITES_AT_ONCE = 1_000;
const UNIQUE_VALUE = new RegExp(`${UNIQUE}: "([\\w-]+)"`);

/** The versions of a model whose indexes are in use. */
export interface Indexing {
  /** Reads use its indexes. */
  readonly served: Shape;
  /** Writes keep its indexes too. */
  readonly other?: Shape;
  /** Stored documents may have entries that are out of date, so each write makes all of its document's again. */
  readonly isChanging?: boolean;
}

/** One tenant's part of the pool. It keeps nothing for a collection, since a replica may hold thousands of tenants. */
export class PooledStorage implements Storage, DirectStorage {
  readonly hasGates = true;
  readonly direct: DirectStorage = this;
  readonly pool: Pool;
  readonly number: number;
  readonly #slots: PoolEntry['slots'];
  readonly #indexing: Indexing;

  constructor(pool: Pool, { number, slots }: PoolEntry, indexing: Indexing) {
    this.pool = pool;
    this.number = number;
    this.#slots = slots;
    this.#indexing = indexing;
  }

  place({ collection, stages }: Query): PlacedQuery {
    const placed = placePipeline(collection, stages, (name) => this.#read(name));
    return { db: this.pool.db, collection: collection && RECORDS, stages: placed };
  }

  siteOf(): Site {
    return this.pool.siteOf(this.number);
  }

  /** A document's id in the pool. It begins with the name by which a change stream knows the collection. */
  placeId(collection: string, id: string): string {
    return `${this.number}.${collection}:${id}`;
  }

  placeLookup({ collection, ids, match, keys }: Lookup): PlacedLookup {
    const placed = ids.map((id) => this.placeId(collection, id));
    return { site: this.siteOf(), ids: placed, match: match && renameIdInMatch(match), keys };
  }

  async placeWrites(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<DocumentWrite[]> {
    const sourceKeys = sourceKeysOf(this.#written(collection));
    const changesEntries = ({ update }: DocumentWrite): boolean =>
      update !== undefined &&
      (this.#indexing.isChanging ||
        sourceKeys.some((key) => Object.values(update).some((keys) => Object.hasOwn(keys, key))));
    const unread = writes.filter((each) => !each.before && changesEntries(each));
    const edited = unread.length ? await this.#editUnread(channel, collection, unread, sourceKeys) : undefined;
    return mapInSlices(writes, (write): DocumentWrite => {
      const { id, document, before, update, bytes } = write;
      if (document) return this.#insertion(collection, write, document);
      if (before && changesEntries(write)) return this.#edit(collection, write, before);
      return edited?.get(id) ?? { id: this.placeId(collection, id), update, bytes };
    });
  }

  placeLocks(names: readonly string[], epoch: number): Lock[] {
    const owner = { [TENANT]: this.number };
    return names.map((name) => ({ id: this.lockNamed(name)._id, epoch, owner }));
  }

  async save(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<void> {
    for (let start = 0; start < writes.length; start += WRITES_AT_ONCE) {
      const placed = await this.placeWrites(channel, collection, writes.slice(start, start + WRITES_AT_ONCE));
      try {
        await sendWrites(channel, this.siteOf(), placed);
      } catch (error) {
        if (error instanceof DuplicateKey) {
          error.position += start;
          error.index = this.#uniqueIndexOf(collection, error) ?? error.index;
        }
        throw error;
      }
    }
  }

  async delete(channel: Channel, collection: string, ids: readonly string[]): Promise<void> {
    await channel.run((options) => this.pool.records.deleteMany(this.matching(collection, ids), options));
  }

  lock(channel: Channel, names: readonly string[], epoch: number): Promise<void> {
    return sendLocks(channel, this.siteOf(), this.placeLocks(names, epoch));
  }

  writeNothing(options: DeleteOptions): Promise<unknown> {
    return this.pool.records.deleteOne(this.matching('', ['']), options);
  }

  namespaceOf(coll: string): Namespace {
    return { db: this.pool.db.databaseName, coll, tenant: this.number };
  }

  vitalIndexes(): ReadonlySet<string> {
    const slots = this.#indexing.served.layout.tables.flatMap(({ key }) => this.#read(key).slots);
    return new Set(slots.map(({ index, slot }) => `${index.id} ${slot}`));
  }

  /** The filter for some of the tenant's documents. */
  matching(collection: string, ids: readonly string[]): Document {
    return matchingAt(
      this.siteOf(),
      ids.map((id) => this.placeId(collection, id)),
    );
  }

  lockNamed(name: string): Document {
    return { [TENANT]: this.number, _id: `${this.number}.${name}` };
  }

  /** Throws if they would not fit beside the `bytes` of the document. */
  entriesOf(collection: string, document: Document, bytes: number): { entries: Document; bytes: number } {
    const entries = entriesOf(document, this.#written(collection), this.#slots);
    const more = sizeOf(entries);
    if (bytes + more <= LARGEST_DOCUMENT) return { entries, bytes: more };
    throw new ApiError(
      'LIMIT_EXCEEDED',
      `In the pool a record holds a copy of each indexed value, and one would take ${bytes + more} bytes with them, of at most ${LARGEST_DOCUMENT}. Index shorter values, or give the tenant a database of its own with moveTenant.`,
    );
  }

  #insertion(collection: string, write: DocumentWrite, document: Stored): DocumentWrite {
    const { entries, bytes } = this.entriesOf(collection, document, write.bytes);
    const id = this.placeId(collection, write.id);
    const placed = { _id: id, [TENANT]: this.number, [COLLECTION]: collection, [ID]: document._id };
    return { id, document: Object.assign(placed, document, entries, { _id: id }), bytes: write.bytes + bytes };
  }

  /** An update with the entries that the document will need after it. */
  #edit(collection: string, write: DocumentWrite, before: Document, unreadBytes = 0): DocumentWrite {
    const { id, update = {}, bytes } = write;
    const after = { ...before, ...update.$set };
    for (const key of Object.keys(update.$unset ?? {})) delete after[key];
    for (const [key, step] of Object.entries<number>(update.$inc ?? {})) after[key] = Number(after[key]) + step;
    const made = this.entriesOf(collection, after, unreadBytes + sizeOf(after));
    return { id: this.placeId(collection, id), update: withEntries(update, made.entries), bytes: bytes + made.bytes };
  }

  /** The same by id, for updates whose documents are not at hand. */
  async #editUnread(
    channel: Channel,
    collection: string,
    writes: readonly DocumentWrite[],
    sourceKeys: readonly string[],
  ): Promise<Map<string, DocumentWrite>> {
    const unread = new Map(writes.map((each) => [each.id, each]));
    const edited = new Map<string, DocumentWrite>();
    const $project = { ...Object.fromEntries(sourceKeys.map((key) => [key, 1])), _size: { $bsonSize: '$$ROOT' } };
    await eachReply(channel, this, { collection, ids: [...unread.keys()], $project }, (documents) =>
      mapInSlices(documents, (before) => {
        const write = unread.get(String(before._id));
        if (write) edited.set(write.id, this.#edit(collection, write, before, Number(before._size) - sizeOf(before)));
      }),
    );
    return edited;
  }

  /** Only the error's message has the value, and that begins with the id of its rule. */
  #uniqueIndexOf(collection: string, { key }: DuplicateKey): string | undefined {
    const id = idOfIndex(UNIQUE_VALUE.exec(key)?.[1] ?? '');
    return this.#written(collection).uniques.find((index) => index.id === id)?.name;
  }

  #read(name: string): PooledCollection {
    const slots = indexesOf(this.#indexing.served, name).slots.flatMap((index) => {
      const slot = this.#slots[index.id];
      return slot === undefined ? [] : [{ index, slot }];
    });
    return { tenant: this.number, name, slots };
  }

  #written(name: string): TableIndexes {
    const { served, other } = this.#indexing;
    const own = indexesOf(served, name);
    return other ? joinIndexes([own, indexesOf(other, name)]) : own;
  }
}
