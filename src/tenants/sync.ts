import { ApiError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Change } from '../plan/change.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import type { Provenance } from '../store/catalog/entries.ts';
import type { Checker } from './held-back/narrow-bases.ts';
import type { Migrator } from './migrations/migrator.ts';
import type { ModelChanges } from './model-changes.ts';
import type { Proposal } from './proposal.ts';
import type { Releases } from './releases.ts';
import type { SchemaFolder } from './schema-folder.ts';

export interface FileSyncOptions {
  readonly catalog: Catalog;
  readonly changes: ModelChanges;
  readonly migrator: Migrator;
  readonly checker: Checker;
  readonly log: Log;
  /** Hold back what an old replica or a stale checkout could do by accident. */
  readonly isCautious: boolean;
  onCreated?(tenant: string): Promise<void>;
}

/** What the steps share that bring the catalog up to date with one reading of the files. */
export interface Sync extends FileSyncOptions {
  readonly folder: SchemaFolder;
  readonly releases: Releases;
}

/** Replicas that start together race to make the same change. The loser is told false, and looks again. */
export async function commitUnlessChanged(
  proposal: Proposal,
  provenance: Provenance,
  { catalog, changes }: Sync,
): Promise<boolean> {
  try {
    await changes.commit(proposal, provenance);
    return true;
  } catch (error) {
    const now = await catalog.tenant(proposal.id);
    if (error instanceof ApiError && error.code === 'CONFLICT' && now?.epoch !== proposal.entry?.epoch) return false;
    throw error;
  }
}

export function logVersion(log: Log, tenant: string, version: number, changes: readonly Change[]): void {
  const lines = changes.map(({ path, description }) => `\n  ${path}: ${description}`);
  log.info({ tenant }, `The tenant "${tenant}" is now at version ${version}.${lines.join('')}`);
}
