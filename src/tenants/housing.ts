import { ApiError } from '../base/errors.ts';
import { type Limits, limitMessage } from '../base/limits.ts';
import type { Shape } from '../plan/layout.ts';
import type { Home, TenantEntry } from '../store/catalog/entries.ts';
import type { Room, StorageKind } from '../store/homes.ts';
import { changeInProgress } from './migrations/migrator.ts';
import { NO_SHAPE } from './shapes.ts';
import type { Tenants } from './tenants.ts';

interface Step {
  readonly id: string;
  readonly entry: TenantEntry | undefined;
  readonly before: Shape;
  readonly after: Shape;
}

/** Finds room in MongoDB for a version of a tenant, within the `COLLECTIONS` limit. */
export class Housing {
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
    await this.#checkFootprint(change.entry, this.#roomFor(change));
  }

  /** Sets aside the room that a change needs: in the tenant's home, or in a new one of the kind `storage`. */
  async house(change: Step, storage?: StorageKind): Promise<Pick<TenantEntry, 'footprint' | 'pool'>> {
    const { id, entry } = change;
    const room = this.#roomFor(change, storage);
    const footprint = await this.#checkFootprint(entry, room);
    const { pool } = await room.take();
    // The database of a deleted tenant may hold a write that had stalled. One that was pooled never had it.
    if (!entry || (!entry.current && entry.pool)) await this.#checkVacant(id, entry, { pool });
    return { footprint, pool };
  }

  /** Sets aside a second home, for a move. */
  async houseElsewhere(
    entry: TenantEntry,
    kind: StorageKind,
    shape: Shape,
  ): Promise<{ footprint: number; home: Home }> {
    const room = this.#tenants.cluster.homes.roomFor(entry._id, kind, NO_SHAPE, shape);
    const footprint = await this.#checkFootprint(entry, room);
    const home = await room.take();
    await this.#checkVacant(entry._id, entry, home);
    return { footprint, home };
  }

  #roomFor({ id, entry, before, after }: Step, storage = this.#storage): Room {
    return this.#tenants.cluster.homes.roomFor(id, entry?.current ? entry : storage, before, after);
  }

  async #checkFootprint(entry: TenantEntry | undefined, { footprint }: Room): Promise<number> {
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
    if ((await this.#tenants.cluster.catalog.tenant(id))?.epoch !== seen?.epoch) throw changeInProgress(id);
    throw new ApiError(
      'CONFLICT',
      `MongoDB has a database for "${id}" that the catalog does not know. Restore its catalog entry, or drop it.`,
    );
  }
}
