import { retryWhileUnavailable } from '../../base/retry.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Change, Images } from './change.ts';
import type { ChangeCursors } from './change-cursors.ts';
import { type Feed, Follower } from './follower.ts';
import { cannotResume, historyLost, type Position } from './position.ts';

const MOST_VERSIONS_BEHIND = 100;

export interface ChangeSources extends Feed {
  readonly cursors: ChangeCursors;
  readonly catalog: Catalog;
}

/** One tenant's part of the changes that a replica can read. */
export class TenantChanges {
  readonly cursors: ChangeCursors;
  readonly #sources: ChangeSources;
  readonly #tenant: string;
  readonly #db: string;

  constructor(sources: ChangeSources, tenant: string, db: string) {
    this.cursors = sources.cursors;
    this.#sources = sources;
    this.#tenant = tenant;
    this.#db = db;
  }

  now(): Promise<Position> {
    return this.#sources.history.now(this.#db);
  }

  follow(table: Table, after: Position, isRecent: boolean, signal: AbortSignal): Follower {
    return new Follower(this.#sources, { db: this.#db, coll: table.key }, after, isRecent, signal);
  }

  /** The record as it was and as it became, with the fields of `table`. */
  async records(change: Change, table: Table, signal: AbortSignal): Promise<Images<EntityRecord>> {
    const records = change.decode(
      table,
      await retryWhileUnavailable(() => this.#sources.history.images(change), signal),
    );
    if (!records) throw historyLost();
    return records;
  }

  /** The layouts of the versions from `first` to just before `current`. */
  async layouts(first: number, current: number): Promise<Layout[]> {
    const limit = current - first;
    if (limit <= 0) return [];
    if (limit > MOST_VERSIONS_BEHIND) throw cannotResume('expired', 'the model has changed too often since.');
    const versions = await this.#sources.catalog.versions(this.#tenant, { before: current, limit });
    return versions.map(({ layout }) => JSON.parse(layout) as Layout);
  }
}
