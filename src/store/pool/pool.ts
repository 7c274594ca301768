import type { Collection, Db, IndexDescription } from 'mongodb';
import type { Stored } from '../connection/channel.ts';
import { NAMESPACE_EXISTS, onCode } from '../connection/failures.ts';
import { EPOCH } from '../documents/document.ts';
import type { Site } from '../storage/site.ts';

// These names and numbers are part of the stored format, which docs/storage.md states.
export const RECORDS = 'records';
const LOCKS = 'locks';

export const TENANT = '_t';
export const COLLECTION = '_c';
/** The record's own id. `_id` holds its tenant and collection too. */
export const ID = '_i';
export const SLOTS = '_k';
export const UNIQUE = '_u';
export const ADDED_KEYS: readonly string[] = [TENANT, COLLECTION, ID, SLOTS, UNIQUE];
/** The least epoch that a gate lets through. */
export const FLOOR = 'floor';

/** One list in a slot would keep MongoDB from sorting by it, for every tenant. So lists have slots of their own. */
export const PLAIN_SLOTS = 32;
export const LIST_SLOTS = 8;

/** A slot's keys inside `SLOTS`: which index fills it, that index's first field, and the rest of them, encoded. */
export function slotKeys(slot: number): { index: string; head: string; rest: string } {
  return { index: `x${slot}`, head: `h${slot}`, rest: `r${slot}` };
}

export function slotPaths(slot: number): ReturnType<typeof slotKeys> {
  const { index, head, rest } = slotKeys(slot);
  return { index: `${SLOTS}.${index}`, head: `${SLOTS}.${head}`, rest: `${SLOTS}.${rest}` };
}

/** The two collections that all pooled tenants share. */
export class Pool {
  readonly db: Db;
  readonly records: Collection<Stored>;
  readonly locks: Collection<Stored>;
  readonly #site: Site;
  readonly #isSharded: boolean;
  #isReady = false;

  constructor(db: Db, isSharded: boolean) {
    const withoutAdded = Object.fromEntries(ADDED_KEYS.map((key) => [key, 0]));
    this.#site = { name: `${db.databaseName}.${RECORDS}`, db, collection: RECORDS, locks: LOCKS, withoutAdded };
    this.#isSharded = isSharded;
    this.db = db;
    this.records = db.collection(RECORDS);
    this.locks = db.collection(LOCKS);
  }

  /**
   * Tenants share one site, where `_id` alone finds a document, with no planning. On a sharded cluster each has its own:
   * a shared command would span shards, and one shard's failure would reach the tenants of all.
   */
  siteOf(tenant: number): Site {
    if (!this.#isSharded) return this.#site;
    return { ...this.#site, name: `${this.#site.name}.${tenant}`, shardKey: { [TENANT]: tenant } };
  }

  /** Makes whatever is missing. It alters nothing that exists, since that would wait for every tenant's transactions. */
  async prepare(): Promise<void> {
    if (this.#isReady) return;
    const existing = new Set((await this.db.listCollections({}, { nameOnly: true }).toArray()).map(({ name }) => name));
    const create = async (name: string, options: object): Promise<void> => {
      if (existing.has(name)) return;
      await this.db.createCollection(name, options).catch(onCode(NAMESPACE_EXISTS, async () => {}));
    };
    await create(LOCKS, { validator: { $expr: { $gte: [`$${EPOCH}`, `$${FLOOR}`] } } });
    await create(RECORDS, { changeStreamPreAndPostImages: { enabled: true } });
    const built = new Set((await this.records.indexes()).map(({ name }) => name));
    const missing = indexesOfRecords().filter(({ name }) => !built.has(name));
    if (missing.length) await this.records.createIndexes(missing, { commitQuorum: 'majority' });
    this.#isReady = true;
  }
}

/** Each begins with the tenant, so no scan of one can reach another. Each is partial, so a query must ask for it. */
function indexesOfRecords(): IndexDescription[] {
  const index = (name: string, first: string, ...more: string[]): IndexDescription => ({
    name: `tenantql_${name}`,
    key: Object.fromEntries([TENANT, first, ...more].map((path) => [path, 1])),
    partialFilterExpression: { [first]: { $exists: true } },
  });
  const slots = Array.from({ length: PLAIN_SLOTS + LIST_SLOTS }, (_, slot) => {
    const paths = slotPaths(slot);
    return index(`slot${slot}`, paths.index, paths.head, paths.rest, ID);
  });
  return [index('id', COLLECTION, ID), { ...index('unique', UNIQUE), unique: true }, ...slots];
}
