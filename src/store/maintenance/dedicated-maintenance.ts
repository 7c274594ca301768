import { setTimeout as sleep } from 'node:timers/promises';
import type { Document } from 'mongodb';
import { entityOf } from '../../model/model.ts';
import type { Shape, Table } from '../../plan/layout.ts';
import { NAMESPACE_EXISTS, onCode, TIME_LIMIT } from '../connection/failures.ts';
import { encodeId } from '../documents/codec.ts';
import { EPOCH } from '../documents/document.ts';
import { type IndexSpec, indexSpecs } from '../documents/indexes.ts';
import { type DedicatedStorage, LOCKS } from '../storage/dedicated-storage.ts';
import { type Backfill, Maintenance, type Pass } from './maintenance.ts';

const LOCK_WAIT_MS = { first: 500, longest: 4_000 };
const PAUSE_MS = 500;
const INDEX_NOT_FOUND = 27;

/** How many collections and indexes a version keeps open in MongoDB. */
export function footprintOf(shape: Shape): number {
  return shape.layout.tables.reduce((count, table) => count + 2 + specsOf(shape, table).length, 2);
}

/** In a database of the tenant's own, MongoDB keeps the indexes, and each collection's validator is its fence. */
export class DedicatedMaintenance extends Maintenance<DedicatedStorage> {
  async fence(collections: readonly string[]): Promise<void> {
    const validator = { [EPOCH]: { $gte: this.epoch } };
    const existing = await this.#collections();
    for (const name of [LOCKS, ...collections]) {
      const options = existing.get(name);
      if ((options?.validator?.[EPOCH]?.$gte ?? -1) >= this.epoch) continue;
      // Subscriptions judge an update or a delete by the record as it was.
      const settings = { validator, ...(name !== LOCKS && { changeStreamPreAndPostImages: { enabled: true } }) };
      const modify = (): Promise<unknown> => this.#modify(name, settings);
      await this.run(() =>
        options ? modify() : this.storage.db.createCollection(name, settings).catch(onCode(NAMESPACE_EXISTS, modify)),
      );
    }
  }

  footprintOf(shape: Shape): number {
    return footprintOf(shape);
  }

  async admitNewTables(): Promise<boolean> {
    return false;
  }

  /**
   * A write that had stalled may have made a collection anew after an earlier one of its name was dropped. Going by the
   * epoch means that a late run of this harms nothing.
   */
  async clear(tables: readonly Table[]): Promise<void> {
    for (const { key } of tables)
      await this.run(() => this.storage.collection(key).deleteMany({ [EPOCH]: { $lt: this.epoch } }));
  }

  buildIndexes(shape: Shape, besides: Shape): Pass[] {
    return shape.layout.tables.flatMap((table) => {
      const specs = specsBesides(shape, besides, table);
      // By default a build waits for every member, even one that is down.
      const build = (): Promise<unknown> =>
        this.run(() => this.storage.collection(table.key).createIndexes(specs, { commitQuorum: 'majority' }));
      return specs.length ? inOneStep(table, build) : [];
    });
  }

  isDropSeen(): boolean {
    return false;
  }

  dropUnused(from: Shape, kept: Shape, confirm: () => Promise<void>): Pass[] {
    return from.layout.tables.flatMap((table) => {
      const collection = this.storage.collection(table.key);
      const drops: (() => Promise<unknown>)[] = kept.layout.tables.some(({ key }) => key === table.key)
        ? specsBesides(from, kept, table).map(
            ({ name }) =>
              () =>
                collection.dropIndex(name).catch(onCode(INDEX_NOT_FOUND, async () => {})),
          )
        : [() => collection.drop()];
      const dropEach = async (): Promise<void> => {
        if (!(await this.#collections()).has(table.key)) return;
        for (const drop of drops) await confirm().then(() => this.run(drop));
      };
      return drops.length ? inOneStep(table, dropEach) : [];
    });
  }

  async isEmpty(): Promise<boolean> {
    return (await this.#collections()).size === 0;
  }

  async drop(): Promise<void> {
    await this.run(() => this.storage.db.dropDatabase());
  }

  estimateCount({ key }: Table): Promise<number> {
    return this.run(() => this.storage.collection(key).estimatedDocumentCount());
  }

  protected async storeBackfills({ key }: Table, backfills: readonly Backfill[]): Promise<void> {
    const writes = backfills.map(({ id, ifEpoch, update }) => ({
      updateOne: { filter: { _id: encodeId(id), [EPOCH]: ifEpoch }, update },
    }));
    await this.run(() => this.storage.collection(key).bulkWrite(writes, { ordered: false }));
  }

  protected async update({ key }: Table, ids: readonly string[], filter: Document, stages: Document[]): Promise<void> {
    await this.run(() =>
      this.storage.collection(key).updateMany({ _id: { $in: ids.map(encodeId) }, ...filter }, stages),
    );
  }

  /**
   * It waits for open transactions, and every later write queues behind it. A stalled replica can keep one open for
   * a minute, so it gives way now and then.
   */
  #modify(name: string, settings: Document, maxTimeMS = LOCK_WAIT_MS.first): Promise<unknown> {
    const later = (): Promise<unknown> =>
      sleep(PAUSE_MS).then(() => this.#modify(name, settings, Math.min(2 * maxTimeMS, LOCK_WAIT_MS.longest)));
    const command = { collMod: name, ...settings, maxTimeMS, writeConcern: { w: 'majority' } };
    return this.storage.db.command(command).catch(onCode(TIME_LIMIT, later));
  }

  async #collections(): Promise<Map<string, Document>> {
    const found = await this.run(() => this.storage.db.listCollections({}, { nameOnly: false }).toArray());
    return new Map(found.map(({ name, options }) => [name, options ?? {}]));
  }
}

function specsOf({ model, layout }: Shape, table: Table): IndexSpec[] {
  const live = layout.tables.find(({ key, removed }) => key === table.key && !removed);
  return live ? indexSpecs(live, entityOf(model, live.name)) : [];
}

function specsBesides(shape: Shape, besides: Shape, table: Table): IndexSpec[] {
  const known = new Set(specsOf(besides, table).map(({ name }) => name));
  return specsOf(shape, table).filter(({ name }) => !known.has(name));
}

function inOneStep({ key }: Table, work: () => Promise<unknown>): Pass {
  return { name: `${key} indexes`, step: () => work().then(() => ({ last: undefined, count: 0 })) };
}
