import type { Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Change, Images, Namespace } from './change.ts';
import type { ChangeCursors } from './change-cursors.ts';
import { Follower } from './follower.ts';
import type { History } from './history.ts';
import type { LiveStream } from './live-stream.ts';
import { cannotResume, historyLost, type Position, startOfWrite } from './position.ts';
import { SharedPages } from './shared-pages.ts';

const MOST_VERSIONS_BEHIND = 100;

/** What all the tenants of a replica share. */
export interface ChangeSources {
  readonly live: LiveStream;
  readonly history: History;
  readonly cursors: ChangeCursors;
  readonly catalog: Catalog;
}

/** One tenant's part of the changes that a replica can read. */
export class TenantChanges {
  readonly cursors: ChangeCursors;
  readonly #sources: ChangeSources;
  readonly #tenant: string;
  readonly #home: Namespace;
  readonly #pages: SharedPages;

  /** `home` is the namespace of any of its collections. */
  constructor(sources: ChangeSources, tenant: string, home: Namespace) {
    this.cursors = sources.cursors;
    this.#sources = sources;
    this.#tenant = tenant;
    this.#home = home;
    this.#pages = new SharedPages(sources.history);
  }

  now(): Promise<Position> {
    return this.#sources.history.now(this.#home);
  }

  follow(table: Table, after: Position, isRecent: boolean, signal: AbortSignal): Follower {
    const feed = { live: this.#sources.live, pages: this.#pages };
    return new Follower(feed, { ...this.#home, coll: table.key }, after, isRecent, signal);
  }

  /** The record as it was and as it became, with the fields of `table`. Only a very large one has to be waited for. */
  records(change: Change, table: Table): Images<EntityRecord> | Promise<Images<EntityRecord>> {
    const { images } = change;
    if (images && !(images instanceof Promise)) return decode(change, table, images);
    return this.#sources.history.images(change).then((read) => decode(change, table, read));
  }

  /** The changes to `table` that were committed together with the one at `position`. */
  async *writtenWith(position: Position, table: Table): AsyncGenerator<Change> {
    const start = startOfWrite(position);
    for (let from = start; from.startsWith(start); ) {
      const page = await this.#sources.history.page({ ...this.#home, coll: table.key }, from, () => true);
      yield* page.changes.filter((change) => change.position.startsWith(start));
      if (page.isLast) return;
      from = page.end;
    }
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

function decode(change: Change, table: Table, images: Images<Document>): Images<EntityRecord> {
  const records = change.decode(table, images);
  if (!records) throw historyLost();
  return records;
}
