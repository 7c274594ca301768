import type { Binary } from 'mongodb';

// What the catalog database holds. These shapes are part of the stored format, which docs/storage.md states.

/** Rises with any change to what is stored that an earlier release would misread, or damage by writing. */
export const FORMAT = 2;

export interface Provenance {
  /** Whether the tenant's own model last came from a file or through the API. */
  readonly origin: 'file' | 'api';
  /** The hash of the model file that was last applied, if one ever was. */
  readonly fileHash?: string;
  /**
   * The hash of the base files that were last applied, or `heldBackFrom` those that could not be. An edit or a rollback
   * leaves it, so a restart leaves the rollback, and a tenant is held back until some base files are applied.
   */
  readonly basesHash?: string;
}

/** It sorts after every hash. */
export const HELD_BACK = '~';

export function heldBackFrom(hash: string): string {
  return HELD_BACK + hash;
}

export function isHeldBack(provenance: Provenance | undefined): boolean {
  return provenance?.basesHash?.startsWith(HELD_BACK) ?? false;
}

/** The hash of the base files that were last tried, whether or not they were applied. */
export function lastTried(basesHash: string): string {
  return basesHash.replace(HELD_BACK, '');
}

export interface VersionEntry extends Provenance {
  readonly version: number;
  /**
   * `{ model, bases }`: the model as it was given, and each base that it extended then.
   * It is JSON text, since a model's keys are its author's and may mean something to MongoDB.
   */
  readonly source: string;
  /** A `Layout`, as JSON text. */
  readonly layout: string;
  /** Of the model with its bases. */
  readonly hash: string;
  /** The names of those bases. */
  readonly bases: readonly string[];
  readonly appliedAt: Date;
  /** Set on a held-back tenant's current version, once that is known to grant no more than the new bases. */
  readonly isNarrowed?: true;
}

/**
 * - `prepare`: the current version is served; writes also obey and store `other`, the next, which is being backfilled.
 * - `switch`: the new version is served; writes also store `other`, the previous, for replicas that still read it.
 * - `cleanup`: only the current version is written; what `other` alone stored is erased.
 * - `delete`: nothing is served, and the records are erased.
 */
export type ChangePhase = 'prepare' | 'switch' | 'cleanup' | 'delete';

/**
 * - `move-open`: the other place is made ready. Writes keep up to date whatever it has, and add nothing to it.
 * - `move-copy`: writes go to both places, and the records are copied.
 * - `move-switch`: the places have changed roles. Writes still go to both, for replicas that read the old one.
 * - `move-cleanup`: the other place is erased. A move that fails goes straight here.
 */
export type MovePhase = 'move-open' | 'move-copy' | 'move-switch' | 'move-cleanup';

/** In `restore`, nothing is served, and a backup whose latest version is `other` is loaded. One that fails goes to `cleanup`. */
export type Phase = ChangePhase | MovePhase | 'restore';

export interface PoolEntry {
  /** Stands for the tenant in the pool. It is never given out again, not even to a tenant that moves back in. */
  readonly number: number;
  /** The slot of each of its indexes, by their ids. */
  readonly slots: Readonly<Record<string, number>>;
}

/** Where a tenant's records are. Without `pool`, they are in a database of its own. */
export interface Home {
  readonly pool?: PoolEntry;
}

export interface MigrationEntry {
  readonly id: string;
  readonly phase: Phase;
  readonly other?: VersionEntry;
  /** In a move, the place that is not being served. */
  readonly elsewhere?: Home;
  /** The collections whose writes each phase must fence. */
  readonly fenced: readonly string[];
  readonly done: number;
  readonly total: number;
  /** The last record that this phase has finished with. */
  readonly checkpoint?: { readonly collection: string; readonly id: string };
}

/** It outlives its tenant, so that a tenant of the same name starts from a later epoch. */
export interface TenantEntry extends Home {
  readonly _id: string;
  /** Of this tenant's entries and database. A tenant has its own, since it is migrated and restored on its own. */
  readonly format: number;
  /** Rises with each phase of each change. */
  readonly epoch: number;
  /** The epoch at which the tenant was last created. */
  readonly since: number;
  /** How often it has changed its home. Absent for never. */
  readonly moves?: number;
  /** Absent until the first version is served, and once the tenant is deleted. */
  readonly current?: VersionEntry;
  /** Why it is held back, if `current` says that it is. */
  readonly heldBack?: readonly string[];
  /** Its collections and indexes, for the `COLLECTIONS` limit. */
  readonly footprint: number;
  readonly migration?: MigrationEntry;
  /** The run that is carrying out `migration`, and when it last showed life. */
  readonly runner?: string;
  readonly beatAt?: Date;
  /** The id of the MongoDB session in which the runner began its latest transaction. */
  readonly session?: Binary;
  /** Set while the tenant is deleted, with the file that must not bring it back. */
  readonly deleted?: Pick<Provenance, 'fileHash'>;
}

export interface ReleasesEntry {
  readonly _id: 'bases';
  /** Of each base with those that it extends, in the order in which replicas first started with them. */
  readonly hashes: string[];
}

export interface KeyEntry {
  readonly _id: string;
  /** SHA-256 of the key, which is random and so needs no slow hash. */
  readonly hash: string;
  readonly tenant: string;
  /** The tenant's `since`, so that a key never opens a later tenant of the same name. */
  readonly since: number;
  /** Absent for the tenant's owner. */
  readonly role?: string;
  readonly createdAt: Date;
}

/** What an identity provider's tokens call a tenant. */
export interface ExternalIdEntry {
  /** The tenant's own id. */
  readonly _id: string;
  /** The tenant's `since`, as in a key. */
  readonly since: number;
  readonly externalId: string;
}
