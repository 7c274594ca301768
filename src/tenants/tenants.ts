import { LRUCache } from 'lru-cache';
import { ApiError, badInput, quote } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { stillStores } from '../plan/layout.ts';
import type { Home, TenantEntry } from '../store/catalog/entries.ts';
import type { Cluster } from '../store/cluster.ts';
import type { Standing } from '../store/homes.ts';
import type { Maintenance } from '../store/maintenance/maintenance.ts';
import type { TenantState } from '../store/tenant-state.ts';
import { dualWritesIn } from './dual-writes.ts';
import { ExternalIds } from './external-ids.ts';
import { Lease } from './lease.ts';
import { Residents } from './residents.ts';
import { NO_SHAPE, Shapes } from './shapes.ts';

const TENANT_ID = /^[a-z0-9][a-z0-9-]{0,39}$/;
const UNKNOWN_TENANTS_KEPT = 1_000;

export function isTenantId(id: string): boolean {
  return TENANT_ID.test(id);
}

export function checkTenantId(id: string): void {
  if (isTenantId(id)) return;
  const rule = 'Use up to 40 small letters, digits and hyphens, with no hyphen first';
  throw badInput(['tenant'], 'pattern', `${quote(id)} cannot be a tenant's id. ${rule}.`);
}

export function unknownTenant(id: string): ApiError {
  return new ApiError('NOT_FOUND', `There is no tenant ${quote(id)}.`);
}

/** The tenants as this replica serves them. */
export class Tenants {
  readonly cluster: Cluster;
  readonly shapes: Shapes;
  readonly externalIds: ExternalIds;
  // Names that were only guessed are kept apart, so that they cannot push out real tenants.
  readonly #unknown = new LRUCache<string, Lease<TenantState | undefined>>({ max: UNKNOWN_TENANTS_KEPT });
  readonly #known = new Residents<Lease<TenantState | undefined>>();

  constructor(cluster: Cluster, limits: Limits) {
    this.cluster = cluster;
    this.shapes = new Shapes(limits);
    this.externalIds = new ExternalIds(cluster.catalog);
  }

  /** At most one lease out of date. */
  get(id: string): Promise<TenantState | undefined> {
    return isTenantId(id) ? this.#lease(id).get() : Promise.resolve(undefined);
  }

  /** As the catalog has it now. */
  renew(id: string): Promise<TenantState | undefined> {
    return isTenantId(id) ? this.#lease(id).renew() : Promise.resolve(undefined);
  }

  /** For the tenant's own home, or for the other one of a move. */
  maintenanceOf(entry: Standing['entry'] & Pick<TenantEntry, 'current'>, home?: Home): Maintenance {
    return this.cluster.homes.maintenanceOf(this.#standingOf(entry), home);
  }

  #standingOf(entry: Standing['entry'] & Pick<TenantEntry, 'current'>): Standing {
    const other = entry.migration?.other;
    const pool = entry.pool && { ...entry.pool, slots: this.shapes.parts.intern(entry.pool.slots) };
    return {
      entry: { ...entry, pool },
      served: this.shapes.open(entry.current),
      other: other && this.shapes.open(other),
    };
  }

  #lease(id: string): Lease<TenantState | undefined> {
    const held = this.#known.get(id) ?? this.#unknown.get(id);
    if (held) return held;
    const lease: Lease<TenantState | undefined> = new Lease(async (last) => {
      const { catalog } = this.cluster;
      if (last && last.epoch === (await catalog.epochOf(id))) return last;
      const entry = await catalog.tenant(id);
      const state = entry && this.#stateOf(entry, last);
      if (state) this.#known.set(id, lease, this.shapes.costOf(state));
      (state ? this.#unknown : this.#known).delete(id);
      return state;
    });
    this.#unknown.set(id, lease);
    return lease;
  }

  #stateOf(entry: TenantEntry, last: TenantState | undefined): TenantState | undefined {
    const { _id: id, epoch, since, moves = 0, current, migration } = entry;
    if (!current) return undefined;
    const standing = this.#standingOf(entry);
    const { served, other } = standing;
    const storage = this.cluster.homes.storageOf(standing);
    const state: TenantState = {
      id,
      epoch,
      since,
      moves,
      version: current.version,
      ...served,
      ...dualWritesIn(migration?.phase, served, other ?? NO_SHAPE),
      storage,
      database: last?.since === since && last.moves === moves ? last.database : this.cluster.tenant(id, storage),
      refresh: async () => {
        const now = await this.renew(id);
        // A write meant for a deleted tenant must not land in a new one of the same name.
        if (now?.since === since) return now;
        throw unknownTenant(id);
      },
      confirmRead: () => this.#confirmRead(state),
      hasMoved: () => this.#hasMoved(state),
    };
    return state;
  }

  /** Erasing starts a lease after the switch, so a copy of the tenant that is still trusted can vouch for a read. */
  async #confirmRead(state: TenantState): Promise<void> {
    const { id, epoch, since, version } = state;
    const now = await this.get(id);
    if (now?.since !== since) throw unknownTenant(id);
    if (now.epoch === epoch) return;
    if (await this.#hasMoved(state))
      throw new ApiError('UNAVAILABLE', 'The tenant was moved while this request was reading. Send it again.');
    if (now.moves !== state.moves ? now.version === version : stillHas(now, state)) return;
    const { migration } = (await this.cluster.catalog.tenant(id)) ?? {};
    if (migration?.phase === 'switch' && migration.other?.version === version) return;
    throw new ApiError('UNAVAILABLE', 'The model changed while this request was reading. Send it again.');
  }

  /** The place that a tenant leaves is kept whole until a lease after the switch. */
  async #hasMoved({ id, since, moves }: TenantState): Promise<boolean> {
    const now = await this.get(id);
    if (now?.since !== since || now.moves === moves) return false;
    const entry = await this.cluster.catalog.tenant(id);
    return entry?.moves !== moves + 1 || entry.migration?.phase !== 'move-switch';
  }
}

/** Whether `later` still keeps all that the reads of `earlier` rely on. */
function stillHas(later: TenantState, earlier: TenantState): boolean {
  const kept = later.storage.vitalIndexes();
  const hasIndexes = [...earlier.storage.vitalIndexes()].every((index) => kept.has(index));
  return hasIndexes && stillStores(earlier.layout.tables, later.layout.tables);
}
