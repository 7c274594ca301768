import type { Binary } from 'mongodb';
import { badInput } from '../base/errors.ts';
import type { Memory } from '../base/memory.ts';
import type { Shape } from '../plan/layout.ts';
import type { Catalog } from './catalog/catalog.ts';
import type { CatalogConnection } from './catalog/commands.ts';
import type { Home, PoolEntry, TenantEntry } from './catalog/entries.ts';
import { DedicatedMaintenance, footprintOf } from './maintenance/dedicated-maintenance.ts';
import type { Maintenance } from './maintenance/maintenance.ts';
import { PooledMaintenance } from './maintenance/pooled-maintenance.ts';
import { Pool } from './pool/pool.ts';
import { assignSlots } from './pool/pool-indexes.ts';
import { type Indexing, PooledStorage } from './pool/pooled-storage.ts';
import { DedicatedStorage } from './storage/dedicated-storage.ts';
import { MovingStorage } from './storage/moving-storage.ts';
import type { Storage } from './storage/storage.ts';

const LONGEST_DATABASE_NAME = 63;

export const STORAGE_KINDS = ['dedicated', 'pooled'] as const;
export type StorageKind = (typeof STORAGE_KINDS)[number];

/** A tenant as the catalog has it, with its versions opened. `other` is that of its migration. */
export interface Standing {
  readonly entry: Pick<TenantEntry, '_id' | 'epoch' | 'pool' | 'migration' | 'runner'>;
  readonly served: Shape;
  readonly other?: Shape;
}

/** What a home needs in order to hold a version of a model. */
export interface Allocation {
  /** Collections and indexes of its own. */
  readonly footprint: number;
  /** Gives the home. Until this is called, nothing has been set aside. */
  take(): Promise<Home>;
}

export function kindOf({ pool }: Home): StorageKind {
  return pool ? 'pooled' : 'dedicated';
}

/** Only this class knows that there are two kinds of storage, and which one a tenant has. */
export class Homes {
  /** To the catalog's database, which holds the pool, and whose name is the prefix of every tenant's. */
  readonly #connection: CatalogConnection;
  readonly #catalog: Catalog;
  readonly #memory: Memory;
  readonly #pool: Pool;

  constructor(connection: CatalogConnection, catalog: Catalog, memory: Memory, isSharded: boolean) {
    this.#connection = connection;
    this.#catalog = catalog;
    this.#memory = memory;
    this.#pool = new Pool(connection.client.db(connection.db.databaseName), isSharded);
  }

  /** For requests. */
  storageOf(standing: Standing): Storage {
    const { epoch, migration } = standing.entry;
    const served = this.#storageAt(standing.entry, standing);
    if (!migration?.elsewhere || migration.phase === 'move-cleanup') return served;
    const other = this.#storageAt(migration.elsewhere, standing);
    return new MovingStorage(served, { other, epoch, mayAdd: migration.phase !== 'move-open' });
  }

  /** For migrations, in the tenant's own home or in the other one of a move. */
  maintenanceOf(standing: Standing, home: Home = standing.entry): Maintenance {
    const { _id: id, epoch, runner = '' } = standing.entry;
    const noteSession = (session: Binary): Promise<void> => this.#catalog.noteSession(id, runner, session);
    const connection = { ...this.#connection, memory: this.#memory.of(id), noteSession };
    const storage = this.#storageAt(home, standing);
    return storage instanceof PooledStorage
      ? new PooledMaintenance(connection, storage, epoch)
      : new DedicatedMaintenance(connection, storage, epoch);
  }

  /** For a change from `before` to `after`. A pooled tenant that stays where it is gives what it `had`. Throws if they do not fit. */
  planAllocation(id: string, kind: StorageKind, before: Shape, after: Shape, had?: PoolEntry): Allocation {
    if (kind === 'dedicated') {
      this.#databaseNameOf(id);
      return { footprint: footprintOf(after), take: async () => ({}) };
    }
    const slots = assignSlots(had?.slots ?? {}, before, after);
    const take = async (): Promise<Home> => ({
      pool: { number: had?.number ?? (await this.#catalog.nextPoolNumber()), slots },
    });
    return { footprint: 0, take };
  }

  #storageAt({ pool }: Home, standing: Standing): PooledStorage | DedicatedStorage {
    if (pool) return new PooledStorage(this.#pool, pool, indexingOf(standing));
    return new DedicatedStorage(this.#connection.client.db(this.#databaseNameOf(standing.entry._id)));
  }

  #databaseNameOf(id: string): string {
    const name = `${this.#connection.db.databaseName}_${id}`;
    if (name.length <= LONGEST_DATABASE_NAME) return name;
    const fault = `with TENANTQL_DB_PREFIX, the id makes a database name longer than ${LONGEST_DATABASE_NAME}.`;
    throw badInput(['tenant'], 'maxLength', fault);
  }
}

function indexingOf({ entry: { migration }, served, other }: Standing): Indexing {
  return { served, other: migration?.phase === 'cleanup' ? undefined : other, isChanging: other !== undefined };
}
