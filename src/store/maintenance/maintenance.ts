import type { Binary, Document } from 'mongodb';
import { quote } from '../../base/errors.ts';
import { limitExceeded } from '../../base/limits.ts';
import { type Reservation, WEIGHT } from '../../base/memory.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import type { Values } from '../../fields/field.ts';
import type { Reading } from '../../fields/read-values.ts';
import { EMPTY_LAYOUT, type Layout, type Shape, type Table } from '../../plan/layout.ts';
import { BY_ID } from '../../plan/plan-order.ts';
import type { WholeRecord } from '../../plan/whole-record.ts';
import { Channel, type Connection } from '../connection/channel.ts';
import { countFields, EPOCH, fewEnough, pathsOutside, updateOf } from '../documents/document.ts';
import type { Mirror } from '../documents/mirror.ts';
import { sizeOf } from '../documents/size.ts';
import { locate } from '../documents/tables.ts';
import { wholeEncoder } from '../documents/whole-document.ts';
import { Reader } from '../query/reader.ts';
import { seek } from '../query/seek.ts';
import type { DocumentWrite, Storage } from '../storage/storage.ts';
import { absentFrom, insertOf } from '../storage/whole-documents.ts';
import type { Transaction } from '../store.ts';
import { Transactions } from '../write/transactions.ts';

const BATCH = 1_000;
/** A transaction meets every write to one of its records, so long work goes in small ones. */
export const SMALL_BATCH = 200;
const SAMPLE = 100;

export interface RunnerConnection extends Connection {
  /** Tells whoever takes over from this runner which transaction to end. */
  noteSession(id: Binary): Promise<void>;
}

/** A stored record, as a change of model meets it. */
export interface Visited {
  readonly id: string;
  /** Gives its values under the next version, and readies its new keys for `Maintenance.backfill`. */
  carry(reading: Reading): Values;
}

interface Visit extends Visited {
  readonly stored: Document;
  readonly carried: Document;
}

/** An update for one document, if that is still as it was read. */
export interface Backfill {
  readonly id: string;
  readonly ifEpoch: number | null;
  readonly update: Document;
}

export interface Usage {
  readonly records: number;
  readonly bytes: number;
}

/** How far one batch got. No `last` means that the collection is finished. */
export interface Step {
  readonly last: string | undefined;
  readonly count: number;
}

/** Work on one table's records, a batch at a time. `step` goes on after the id `last`. */
export interface Pass {
  /** Tells it from the other passes of its phase. */
  readonly name: string;
  step(last: string | undefined): Promise<Step>;
}

/** The paths that `from` stores and `kept` does not, for each collection that both have. */
export function leftovers(from: Layout, kept: Layout): { table: Table; paths: string[] }[] {
  return from.tables.flatMap((table) => {
    const twin = kept.tables.find(({ key }) => key === table.key);
    const paths = twin ? pathsOutside(table.members, twin.members) : [];
    return paths.length ? [{ table, paths }] : [];
  });
}

/**
 * What a migration does to one of a tenant's homes, in one epoch. Each step can be run again, and may take as long as it
 * needs. One that a later fence has overtaken changes nothing.
 */
export abstract class Maintenance<Own extends Storage = Storage> {
  protected readonly storage: Own;
  protected readonly epoch: number;
  readonly #connection: RunnerConnection;
  /** A moment in which MongoDB is slow must not undo hours of work. */
  readonly #patient: Connection;
  readonly #transactions: Transactions;

  constructor(connection: RunnerConnection, storage: Own, epoch: number) {
    this.storage = storage;
    this.epoch = epoch;
    this.#connection = connection;
    this.#patient = { ...connection, limits: { ...connection.limits, DB_TIME: Infinity } };
    this.#transactions = new Transactions(this.#patient);
  }

  /** From now on, MongoDB refuses a write to these collections, or any delete, that was planned before this epoch. */
  abstract fence(collections: readonly string[]): Promise<void>;

  /** How many collections and indexes of its own a version keeps open here. */
  abstract footprintOf(shape: Shape): number;

  /** Readies this home for any new table with its indexes, if that takes no step for each. Tells whether it does. */
  abstract admitNewTables(): Promise<boolean>;

  /** Readies tables that are about to be served for the first time. */
  abstract clear(tables: readonly Table[]): Promise<void>;

  /** Makes the indexes that `shape` has and `besides` does not. Throws `DuplicateKey` if records break a unique rule. */
  abstract buildIndexes(shape: Shape, besides: Shape): Pass[];

  /** Whether replicas that still read `from` would miss records once what `kept` does not have is dropped. */
  abstract isDropSeen(from: Shape, kept: Shape): boolean;

  /** Drops the tables and indexes that `from` has and `kept` does not. `confirm` runs before each, and may throw. */
  abstract dropUnused(from: Shape, kept: Shape, confirm: () => Promise<void>): Pass[];

  /** Whether it holds nothing, not even of a tenant that the catalog does not know. */
  abstract isEmpty(): Promise<boolean>;

  /** Erases all that the tenant has here. */
  abstract drop(): Promise<void>;

  abstract estimateCount(table: Table): Promise<number>;

  protected abstract storeBackfills(table: Table, backfills: readonly Backfill[]): Promise<void>;

  /** Runs a pipeline on those of the documents that match `filter`. */
  protected abstract update(table: Table, ids: readonly string[], filter: Document, stages: Document[]): Promise<void>;

  /** Of the records' documents, without what the pool adds to them. The bytes are from a sample. */
  async usage({ tables }: Layout): Promise<Usage> {
    const usage = { records: 0, bytes: 0 };
    for (const table of tables) {
      const count = await this.estimateCount(table);
      const average = { $group: { _id: null, bytes: { $avg: { $bsonSize: '$$ROOT' } } } };
      const latest = [{ $match: {} }, { $sort: { _id: -1 } }, { $limit: SAMPLE }, average];
      const [sample] = count ? await this.read(table, latest) : [];
      usage.records += table.removed ? 0 : count;
      usage.bytes += Math.round(count * (sample?.bytes ?? 0));
    }
    return usage;
  }

  readerFor(layout: Layout): Reader {
    return new Reader(layout, new Channel(this.#connection, { placement: this.storage, turns: new Semaphore(1) }));
  }

  transact<T>(layout: Layout, work: (transaction: Transaction, channel: Channel) => Promise<T>): Promise<T> {
    const phase = { layout, epoch: this.epoch, storage: this.storage, mirrors: new Map() };
    const noted: typeof work = async (transaction, channel) => {
      if (channel.sessionId) await this.#connection.noteSession(channel.sessionId);
      return work(transaction, channel);
    };
    return this.#connection.memory.reserve({ isPatient: true }, (memory) =>
      this.#connection.majority.outwait(this.#transactions.run(phase, noted, { memory })),
    );
  }

  /** Gives `work` the next records after the id `after`, in id order. None means the end. */
  visit<T>(
    table: Table,
    mirror: Mirror,
    after: string | undefined,
    work: (visited: Visited[]) => Promise<T>,
  ): Promise<T> {
    return this.#connection.memory.reserve({ isPatient: true }, async (memory) => {
      const batch = await this.read(table, stagesAfter(table, after, BATCH), memory);
      const documents = fewEnough(table.members, batch, this.#connection.limits);
      // Each is decoded, carried over and encoded again.
      const fields = documents.reduce((count, document) => count + countFields(table.members, document), 0);
      await memory.take(memory.used + fields * WEIGHT.field);
      return work(
        documents.map((stored): Visit => {
          const carried = { ...stored };
          return { id: String(stored._id), stored, carried, carry: (reading) => mirror.reflect(carried, [], reading) };
        }),
      );
    });
  }

  /** Stores what `carry` readied. A record that was written under this epoch meanwhile has its new keys already. */
  async backfill(table: Table, mirror: Mirror, visited: readonly Visited[]): Promise<void> {
    const backfills = (visited as readonly Visit[])
      .filter(({ stored, carried }) => !(stored[EPOCH] >= this.epoch) && mirror.differs(stored, carried))
      .map(({ id, stored, carried }) => ({
        id,
        ifEpoch: stored[EPOCH] ?? null,
        update: updateOf(mirror.slots, carried, { [EPOCH]: this.epoch }),
      }));
    if (backfills.length) await this.storeBackfills(table, backfills);
  }

  /** Erases the values that `from` stores and `kept` does not. */
  eraseLeftovers(from: Layout, kept: Layout): Pass[] {
    return leftovers(from, kept).map(({ table, paths }) => ({
      name: table.key,
      step: async (last) => {
        const ids = await this.idsAfter(table, last, BATCH);
        const filter = { $or: paths.map((path) => ({ [path]: { $exists: true } })) };
        if (ids.length) await this.update(table, ids, filter, [{ $unset: paths }, { $set: { [EPOCH]: this.epoch } }]);
        return { last: ids.at(-1), count: 0 };
      },
    }));
  }

  /** Adds the documents that `source` has and this home lacks. */
  copyFrom(source: Maintenance, table: Table): Pass {
    const copy = async ({ locks }: Transaction, channel: Channel, last: string | undefined): Promise<Step> => {
      await locks.holdCopy();
      const part = { batchSize: SMALL_BATCH + 1, mostBytes: 0, isExact: true, from: source.storage };
      const { documents } = await channel.readPart(table.key, stagesAfter(table, last, SMALL_BATCH), part);
      const ids = documents.map(({ _id }) => String(_id));
      const absent = await absentFrom(channel, this.storage, table.key, ids);
      const lacking = documents.filter(({ _id }) => absent.has(String(_id)));
      await this.#insert(channel, table, lacking);
      return { last: ids.at(-1), count: ids.length };
    };
    return {
      name: table.key,
      step: (last) => this.transact(EMPTY_LAYOUT, (transaction, channel) => copy(transaction, channel, last)),
    };
  }

  /**
   * Stores records that have been checked, all or none. A `DuplicateKey` has the position of its record. `confirm` runs
   * before the commit, and may throw: a home that has been dropped has no fence.
   */
  async insertWhole(table: Table, records: readonly WholeRecord[], confirm: () => Promise<void>): Promise<void> {
    const { limits } = this.#connection;
    const encode = wholeEncoder(table);
    const writes = await mapInSlices(records, (record): DocumentWrite => {
      const document = Object.assign(encode(record), { [EPOCH]: this.epoch });
      const bytes = sizeOf(document);
      if (bytes <= limits.RECORD_SIZE) return { id: record.id, document, bytes };
      throw limitExceeded(limits, 'RECORD_SIZE', `The ${table.name} ${quote(record.id)} would take ${bytes} bytes`);
    });
    await this.transact(EMPTY_LAYOUT, (_, channel) => this.storage.save(channel, table.key, writes).then(confirm));
  }

  protected async idsAfter(table: Table, after: string | undefined, count: number): Promise<string[]> {
    const documents = await this.read(table, [...stagesAfter(table, after, count), { $project: { _id: 1 } }]);
    return documents.map(({ _id }) => String(_id));
  }

  /** As much as one reply holds. */
  protected async read(table: Table, stages: Document[], memory?: Reservation): Promise<Document[]> {
    const read = this.#channel(memory).readPart(table.key, stages, { batchSize: BATCH + 1, mostBytes: 0 });
    return (await this.#connection.majority.outwait(read)).documents;
  }

  protected run<T>(command: () => Promise<T>): Promise<T> {
    return this.#connection.majority.outwait(this.#channel().run(command));
  }

  /** A validator would refuse the epoch under which a document was last written. */
  #insert(channel: Channel, table: Table, documents: readonly Document[]): Promise<void> {
    const writes = documents.map((document) => insertOf({ ...document, [EPOCH]: this.epoch }));
    return this.storage.save(channel, table.key, writes);
  }

  #channel(memory?: Reservation): Channel {
    return new Channel(this.#patient, { placement: this.storage, turns: new Semaphore(1), memory });
  }
}

/** The next documents in id order. */
export function stagesAfter(table: Table, after: string | undefined, count: number): Document[] {
  const columns = BY_ID.map(({ path, descending }) => ({ ...locate(table, { path }), descending }));
  const $match = after === undefined ? {} : seek(columns, [after], false);
  return [{ $match }, { $sort: { _id: 1 } }, { $limit: count }];
}
