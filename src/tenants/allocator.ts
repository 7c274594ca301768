import { ApiError } from '../base/errors.ts';
import { type Limits, limitMessage } from '../base/limits.ts';
import type { Shape } from '../plan/layout.ts';
import type { Home, TenantEntry } from '../store/catalog/entries.ts';
import { type Allocation, kindOf, type StorageKind } from '../store/homes.ts';
import { ChangeInProgress } from './migrations/migrator.ts';
import { NO_SHAPE } from './shapes.ts';
import type { Tenants } from './tenants.ts';

interface Step {
  readonly id: string;
  readonly entry: TenantEntry | undefined;
  readonly before: Shape;
  readonly after: Shape;
}

/** Finds room in MongoDB for a version of a tenant, within the `COLLECTIONS` limit. */
export class Allocator {
  readonly #tenants: Tenants;
  readonly #limits: Limits;
  /** For new tenants. */
  readonly #storage: StorageKind;

  constructor(tenants: Tenants, limits: Limits, storage: StorageKind) {
    this.#tenants = tenants;
    this.#limits = limits;
    this.#storage = storage;
  }

  /** Throws unless there is room for a change. It sets nothing aside. */
  async check(change: Step): Promise<void> {
    await this.#checkFootprint(change.entry, this.#plan(change));
  }

  /** Sets aside the room that a change needs: in the tenant's home, or in a new one of the kind `storage`. */
  async allocate(change: Step, storage?: StorageKind): Promise<Pick<TenantEntry, 'footprint' | 'pool'>> {
    const { id, entry } = change;
    const allocation = this.#plan(change, storage);
    const footprint = await this.#checkFootprint(entry, allocation);
    const { pool } = await allocation.take();
    // The database of a deleted tenant may hold a write that had stalled. One that was pooled never had it.
    if (!entry || (!entry.current && entry.pool)) await this.#checkVacant(id, entry, { pool });
    return { footprint, pool };
  }

  /** Sets aside a second home, for a move. */
  async allocateElsewhere(
    entry: TenantEntry,
    kind: StorageKind,
    shape: Shape,
  ): Promise<{ footprint: number; home: Home }> {
    const allocation = this.#tenants.cluster.homes.planAllocation(entry._id, kind, NO_SHAPE, shape);
    const footprint = await this.#checkFootprint(entry, allocation);
    const home = await allocation.take();
    await this.#checkVacant(entry._id, entry, home);
    return { footprint, home };
  }

  #plan({ id, entry, before, after }: Step, storage = this.#storage): Allocation {
    const home = entry?.current && entry;
    return this.#tenants.cluster.homes.planAllocation(id, home ? kindOf(home) : storage, before, after, home?.pool);
  }

  async #checkFootprint(entry: TenantEntry | undefined, { footprint }: Allocation): Promise<number> {
    const had = entry?.footprint ?? 0;
    if (footprint <= had) return had;
    const total = await this.#tenants.cluster.catalog.totalFootprint();
    if (total - had + footprint <= this.#limits.COLLECTIONS) return footprint;
    const fault = limitMessage(this.#limits, 'COLLECTIONS', 'The tenants would have too many collections and indexes');
    throw new ApiError(
      'LIMIT_EXCEEDED',
      `${fault} Pooled tenants need none: set TENANTQL_STORAGE=pooled, or use moveTenant.`,
    );
  }

  async #checkVacant(id: string, seen: TenantEntry | undefined, home: Home): Promise<void> {
    if (await this.#tenants.maintenanceOf({ _id: id, epoch: 0, ...home }).isEmpty()) return;
    if ((await this.#tenants.cluster.catalog.tenant(id))?.epoch !== seen?.epoch) throw new ChangeInProgress(id);
    throw new ApiError(
      'CONFLICT',
      `MongoDB has a database for "${id}" that the catalog does not know. Restore its catalog entry, or drop it.`,
    );
  }
}
