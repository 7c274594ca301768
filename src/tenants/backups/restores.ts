import { ApiError } from '../../base/errors.ts';
import { isUnavailable } from '../../base/retry.ts';
import type { TenantEntry } from '../../store/catalog/entries.ts';
import { kindOf, type StorageKind } from '../../store/homes.ts';
import { ChangeInProgress, type Migrator } from '../migrations/migrator.ts';
import { type Restored, RestorePhase } from '../migrations/restore-tenant.ts';
import type { ModelChanges } from '../model-changes.ts';
import { NO_SHAPE } from '../shapes.ts';
import { checkTenantId, type Tenants } from '../tenants.ts';
import type { Backup } from './entries.ts';
import { readVersion } from './version-entries.ts';

export interface RestoreOptions {
  readonly storage?: StorageKind;
  readonly withKeys?: boolean;
}

export interface RestoreReport extends Readonly<Restored> {
  readonly tenant: string;
  readonly storage: StorageKind;
  readonly version: number;
}

/** Makes tenants from backups. */
export class Restores {
  readonly #tenants: Tenants;
  readonly #changes: ModelChanges;
  readonly #migrator: Migrator;

  constructor(tenants: Tenants, changes: ModelChanges, migrator: Migrator) {
    this.#tenants = tenants;
    this.#changes = changes;
    this.#migrator = migrator;
  }

  /** Throws unless a tenant could take this id now. Gives what an earlier one has left of its entry. */
  async checkFree(id: string): Promise<TenantEntry | undefined> {
    checkTenantId(id);
    const entry = await this.#tenants.cluster.catalog.tenant(id);
    if (entry?.current)
      throw new ApiError('CONFLICT', `The tenant "${id}" exists. Restore under another id, or delete it first.`);
    if (entry?.migration) throw new ChangeInProgress(id);
    return entry;
  }

  /** Answers when the tenant is served. */
  async restore(id: string, backup: Backup, { storage, withKeys = false }: RestoreOptions): Promise<RestoreReport> {
    const { stored, shape } = await readVersion(backup.current, this.#tenants.shapes);
    const entry = await this.checkFree(id);
    const allocated = await this.#changes.allocator.allocate({ id, entry, before: NO_SHAPE, after: shape }, storage);
    const since = (entry?.epoch ?? 0) + 1;
    const migration = {
      phase: 'restore',
      other: stored,
      fenced: shape.layout.tables.map(({ key }) => key),
      total: 0,
    } as const;
    const phase = new RestorePhase(backup, withKeys);
    try {
      await this.#migrator.run(id, entry, migration, { ...allocated, since }, phase.run.bind(phase));
      // Another replica may have taken it over, and undone it.
      if ((await this.#tenants.renew(id))?.since !== since) throw interrupted(id);
    } catch (error) {
      throw isUnavailable(error) ? interrupted(id, (error as ApiError).cause) : error;
    }
    return { tenant: id, storage: kindOf(allocated), version: stored.version, ...phase.restored };
  }
}

function interrupted(id: string, cause?: unknown): ApiError {
  const outcome = `If the tenant "${id}" exists, it is whole. Otherwise what was written will be erased: restore it again.`;
  return new ApiError('UNAVAILABLE', `The restore was interrupted. ${outcome}`, [], { cause });
}
