import { setTimeout as sleep } from 'node:timers/promises';
import { type Collection, type Db, type Document, MongoServerError } from 'mongodb';
import { type Reservation, WEIGHT } from '../base/memory.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { Values } from '../fields/field.ts';
import type { Reading } from '../fields/read-values.ts';
import { entityOf } from '../model/model.ts';
import type { Layout, Shape, Table } from '../plan/layout.ts';
import { BY_ID } from '../plan/plan-order.ts';
import { Channel, type Connection, type Stored } from './connection/channel.ts';
import { countFields, EPOCH, fewEnough, pathsOutside, updateOf } from './documents/document.ts';
import { type IndexSpec, indexSpecs } from './documents/indexes.ts';
import type { Mirror } from './documents/mirror.ts';
import { locate } from './documents/tables.ts';
import { seek } from './query/seek.ts';
import { LOCKS } from './write/locks.ts';

const BATCH = 1_000;
const LOCK_WAIT_MS = { first: 500, longest: 4_000 };
const PAUSE_MS = 500;
const INDEX_NOT_FOUND = 27;
const NAMESPACE_EXISTS = 48;
const TIME_LIMIT = 50;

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

function specsOf({ model, layout }: Shape, table: Table): IndexSpec[] {
  const live = layout.tables.find(({ key, removed }) => key === table.key && !removed);
  return live ? indexSpecs(live, entityOf(model, live.name)) : [];
}

/** How many collections and indexes a version keeps open in MongoDB. */
export function footprintOf(shape: Shape): number {
  return shape.layout.tables.reduce((count, table) => count + 2 + specsOf(shape, table).length, 2);
}

/** The paths that `from` stores and `kept` does not, for each collection that both have. */
export function leftovers(from: Layout, kept: Layout): { table: Table; paths: string[] }[] {
  return from.tables.flatMap((table) => {
    const twin = kept.tables.find(({ key }) => key === table.key);
    const paths = twin ? pathsOutside(table.members, twin.members) : [];
    return paths.length ? [{ table, paths }] : [];
  });
}

/** What a change of model does to a tenant's database. Each step can be run again, and may take as long as it needs. */
export class Maintenance {
  readonly #db: Db;
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#db = connection.db;
    this.#connection = { ...connection, limits: { ...connection.limits, DB_TIME: Number.POSITIVE_INFINITY } };
  }

  /** From now on, MongoDB refuses a write to these collections, or any delete, that was planned before `epoch`. */
  async fence(collections: readonly string[], epoch: number): Promise<void> {
    const validator = { [EPOCH]: { $gte: epoch } };
    const existing = await this.#collections();
    for (const name of [LOCKS, ...collections]) {
      const options = existing.get(name);
      if ((options?.validator?.[EPOCH]?.$gte ?? -1) >= epoch) continue;
      // Subscriptions judge an update or a delete by the record as it was.
      const settings = { validator, ...(name !== LOCKS && { changeStreamPreAndPostImages: { enabled: true } }) };
      const modify = (): Promise<unknown> => this.#modify(name, settings);
      await this.#run(name, () =>
        options ? modify() : this.#db.createCollection(name, settings).catch(on(NAMESPACE_EXISTS, modify)),
      );
    }
  }

  /**
   * Empties a collection that is about to be served for the first time. A write that had stalled may have made it anew
   * after an earlier one of its name was dropped. Going by the epoch means that a late run of this harms nothing.
   */
  async clear(table: Table, epoch: number): Promise<void> {
    await this.#run(table.key, (collection) => collection.deleteMany({ [EPOCH]: { $lt: epoch } }));
  }

  /** Throws `DuplicateKey` if the records break a unique rule. */
  async buildIndexes(shape: Shape, besides: Shape): Promise<void> {
    for (const table of shape.layout.tables) {
      const built = new Set(specsOf(besides, table).map(({ name }) => name));
      const specs = specsOf(shape, table).filter(({ name }) => !built.has(name));
      // By default a build waits for every member, even one that is down.
      const options = { commitQuorum: 'majority' };
      if (specs.length) await this.#run(table.key, (collection) => collection.createIndexes([...specs], options));
    }
  }

  /** Drops the collections and indexes that `from` has and `kept` does not. `confirm` runs before each, and may throw. */
  async dropUnused(from: Shape, kept: Shape, confirm: () => Promise<void>): Promise<void> {
    const existing = await this.#collections();
    for (const table of from.layout.tables.filter(({ key }) => existing.has(key))) {
      if (!kept.layout.tables.some(({ key }) => key === table.key)) {
        await confirm();
        await this.#run(table.key, (collection) => collection.drop());
        continue;
      }
      const wanted = new Set(specsOf(kept, table).map(({ name }) => name));
      for (const { name } of specsOf(from, table).filter(({ name }) => !wanted.has(name))) {
        await confirm();
        await this.#run(table.key, (collection) =>
          collection.dropIndex(name).catch(on(INDEX_NOT_FOUND, async () => {})),
        );
      }
    }
  }

  estimateCount(table: Table): Promise<number> {
    return this.#run(table.key, (collection) => collection.estimatedDocumentCount());
  }

  /** Gives `work` the next records after the id `after`, in id order. None means the end. */
  visit<T>(
    table: Table,
    mirror: Mirror,
    after: string | undefined,
    work: (visited: Visited[]) => Promise<T>,
  ): Promise<T> {
    return this.#connection.memory.reserve({ isPatient: true }, async (memory) => {
      const documents = fewEnough(table.members, await this.#batch(table, after, [], memory), this.#connection.limits);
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

  /** Stores what `carry` readied. A record that was written under `epoch` meanwhile has its new keys already. */
  async backfill(table: Table, mirror: Mirror, visited: readonly Visited[], epoch: number): Promise<void> {
    const writes = (visited as readonly Visit[])
      .filter(({ stored, carried }) => !(stored[EPOCH] >= epoch) && mirror.differs(stored, carried))
      .map(({ stored, carried }) => ({
        updateOne: {
          filter: { _id: stored._id, [EPOCH]: stored[EPOCH] ?? null },
          update: updateOf(mirror.slots, carried, { [EPOCH]: epoch }),
        },
      }));
    if (writes.length) await this.#run(table.key, (collection) => collection.bulkWrite(writes, { ordered: false }));
  }

  /** Erases `paths` from the next records after `after`. Gives the last id that it reached, or nothing at the end. */
  async erase(table: Table, paths: readonly string[], epoch: number, after?: string): Promise<string | undefined> {
    const ids = (await this.#batch(table, after, [{ $project: { _id: 1 } }])).map(({ _id }) => _id);
    if (!ids.length) return undefined;
    const filter = { _id: { $in: ids }, $or: paths.map((path) => ({ [path]: { $exists: true } })) };
    await this.#run(table.key, (collection) =>
      collection.updateMany(filter, [{ $unset: paths }, { $set: { [EPOCH]: epoch } }]),
    );
    return String(ids.at(-1));
  }

  async isEmpty(): Promise<boolean> {
    return (await this.#collections()).size === 0;
  }

  async drop(): Promise<void> {
    await this.#run(LOCKS, () => this.#db.dropDatabase());
  }

  /**
   * It waits for open transactions, and every later write queues behind it. A stalled replica can keep one open for
   * a minute, so it gives way now and then.
   */
  #modify(name: string, settings: Document, maxTimeMS = LOCK_WAIT_MS.first): Promise<unknown> {
    const later = (): Promise<unknown> =>
      sleep(PAUSE_MS).then(() => this.#modify(name, settings, Math.min(2 * maxTimeMS, LOCK_WAIT_MS.longest)));
    const command = { collMod: name, ...settings, maxTimeMS, writeConcern: { w: 'majority' } };
    return this.#db.command(command).catch(on(TIME_LIMIT, later));
  }

  async #batch(table: Table, after: string | undefined, stages: Document[], memory?: Reservation): Promise<Document[]> {
    const columns = BY_ID.map(({ path, descending }) => ({ ...locate(table, { path }), descending }));
    const $match = after === undefined ? {} : seek(columns, [after], false);
    const page = [{ $match }, { $sort: { _id: 1 } }, { $limit: BATCH }, ...stages];
    const read = this.#channel(memory).readPart(table.key, page, { batchSize: BATCH + 1, mostBytes: 0 });
    return (await this.#connection.majority.outwait(read)).documents;
  }

  async #collections(): Promise<Map<string, Document>> {
    const found = await this.#run(LOCKS, () => this.#db.listCollections({}, { nameOnly: false }).toArray());
    return new Map(found.map(({ name, options }) => [name, options ?? {}]));
  }

  #run<T>(collection: string, command: (collection: Collection<Stored>) => Promise<T>): Promise<T> {
    return this.#connection.majority.outwait(this.#channel().run(collection, command));
  }

  #channel(memory?: Reservation): Channel {
    return new Channel(this.#connection, { turns: new Semaphore(1), memory });
  }
}

function on(code: number, recover: () => Promise<unknown>): (error: unknown) => Promise<unknown> {
  return (error) => (error instanceof MongoServerError && error.code === code ? recover() : Promise.reject(error));
}
