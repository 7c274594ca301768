import { LRUCache } from 'lru-cache';
import { ApiError, badInput, quote } from '../base/errors.ts';
import { stillStores } from '../plan/layout.ts';
import type { TenantEntry } from '../store/catalog/entries.ts';
import type { Cluster } from '../store/cluster.ts';
import type { TenantDatabase } from '../store/tenant-database.ts';
import type { TenantState } from '../store/tenant-state.ts';
import { Lease } from './lease.ts';
import { dutiesIn } from './phase-state.ts';
import { CACHED_MODEL_SIZE, cachedSizeOf, Shapes } from './versions.ts';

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
  readonly shapes = new Shapes();
  // Names that were only guessed are kept apart, so that they cannot push out real tenants.
  readonly #unknown = new LRUCache<string, Lease<TenantState | undefined>>({ max: UNKNOWN_TENANTS_KEPT });
  readonly #known = new LRUCache<string, Lease<TenantState | undefined>>({ maxSize: CACHED_MODEL_SIZE });

  constructor(cluster: Cluster) {
    this.cluster = cluster;
  }

  /** At most one lease out of date. */
  get(id: string): Promise<TenantState | undefined> {
    return isTenantId(id) ? this.#lease(id).get() : Promise.resolve(undefined);
  }

  /** As the catalog has it now. */
  renew(id: string): Promise<TenantState | undefined> {
    return isTenantId(id) ? this.#lease(id).renew() : Promise.resolve(undefined);
  }

  #lease(id: string): Lease<TenantState | undefined> {
    const held = this.#known.get(id) ?? this.#unknown.get(id);
    if (held) return held;
    const lease: Lease<TenantState | undefined> = new Lease(async (last) => {
      const { catalog } = this.cluster;
      if (last && last.epoch === (await catalog.epochOf(id))) return last;
      const entry = await catalog.tenant(id);
      const state = entry && this.#stateOf(entry, last?.database);
      if (state) this.#known.set(id, lease, { size: cachedSizeOf(state.model) });
      (state ? this.#unknown : this.#known).delete(id);
      return state;
    });
    this.#unknown.set(id, lease);
    return lease;
  }

  #stateOf(
    { _id: id, epoch, since, current, migration }: TenantEntry,
    database?: TenantDatabase,
  ): TenantState | undefined {
    if (!current) return undefined;
    const shape = this.shapes.open(current);
    const state: TenantState = {
      id,
      epoch,
      since,
      version: current.version,
      ...shape,
      ...dutiesIn(migration?.phase, shape, () => this.shapes.open(migration?.other)),
      database: database ?? this.cluster.tenant(id),
      refresh: async () => {
        const now = await this.renew(id);
        // A write meant for a deleted tenant must not land in a new one of the same name.
        if (now?.since === since) return now;
        throw unknownTenant(id);
      },
      confirmRead: () => this.#confirmRead(state),
    };
    return state;
  }

  /** Erasing starts a lease after the switch, so a copy of the tenant that is still trusted can vouch for a read. */
  async #confirmRead({ id, epoch, since, version, layout }: TenantState): Promise<void> {
    const now = await this.get(id);
    if (now?.since !== since) throw unknownTenant(id);
    if (now.epoch === epoch || stillStores(layout.tables, now.layout.tables)) return;
    const { migration } = (await this.cluster.catalog.tenant(id)) ?? {};
    if (migration?.phase === 'switch' && migration.other?.version === version) return;
    throw new ApiError('UNAVAILABLE', 'The model changed while this request was reading. Send it again.');
  }
}
