import { ApiError, NeedsUpgrade } from '../base/errors.ts';
import { hashOf } from '../base/json.ts';
import type { Log } from '../base/log.ts';
import { isUnavailable } from '../base/retry.ts';
import { ModelError } from '../model/faults.ts';
import { hashOfBases } from '../model/hash-sources.ts';
import type { Source } from '../model/source.ts';
import type { Change } from '../plan/change.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import type { Provenance, TenantEntry } from '../store/catalog/entries.ts';
import type { Migrator } from './migrations/migrator.ts';
import type { ModelChanges, Proposal } from './model-changes.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { sourcesOf } from './versions.ts';

export interface FileSyncOptions {
  readonly catalog: Catalog;
  readonly changes: ModelChanges;
  readonly migrator: Migrator;
  readonly log: Log;
  /** Hold back what an old replica or a stale checkout could do by accident. */
  readonly isCautious: boolean;
  onCreated?(tenant: string): Promise<void>;
}

/**
 * Applies a tenant's files if they differ from those last applied. What goes wrong is logged, and stops no other.
 * Only an outage is left to the caller, who must try again: nothing else would before the next start.
 */
export async function syncTenant(
  tenant: string,
  isServed: boolean,
  folder: SchemaFolder,
  options: FileSyncOptions,
): Promise<'over' | 'outage'> {
  const { log, migrator } = options;
  try {
    await applyFiles(tenant, folder, options);
  } catch (err) {
    if (migrator.signal.aborted) return 'over';
    if (isOutage(err)) return 'outage';
    const outcome = `The tenant "${tenant}" ${isServed ? 'stays on its last good version' : 'is not served'}.`;
    if (err instanceof ApiError) log.error({ tenant }, `${outcome}\n${err.message}`);
    else log.error({ tenant, err }, outcome);
  }
  return 'over';
}

/** MongoDB is away, or still holds the transaction of a replica that died. A `cause` is a fault that nobody foresaw. */
export function isOutage(error: unknown): boolean {
  return error instanceof ApiError && isUnavailable(error) && !(error instanceof NeedsUpgrade) && !error.cause;
}

export function logVersion(log: Log, tenant: string, version: number, changes: readonly Change[]): void {
  const lines = changes.map(({ path, description }) => `\n  ${path}: ${description}`);
  log.info({ tenant }, `The tenant "${tenant}" is now at version ${version}.${lines.join('')}`);
}

async function applyFiles(tenant: string, folder: SchemaFolder, options: FileSyncOptions): Promise<void> {
  const { catalog, changes, migrator, log } = options;
  const file = folder.tenants.get(tenant);
  if (file instanceof ModelError) throw file;
  // A shell makes the file of `infer … > FILE` before there is anything to put in it.
  if (file?.value === null && !options.isCautious) return;
  for (;;) {
    const entry = await migrator.settled(tenant);
    // The files have been saved again meanwhile, and that later round sees to this tenant.
    if (changes.folder !== folder) return;
    const wanted = whatToApply(entry, file, folder);
    if (!wanted) {
      if (file && entry?.deleted)
        log.warn({ tenant }, `The tenant "${tenant}" was deleted. Apply ${file.label} to create it again.`);
      return;
    }
    const proposal = await changes.propose(tenant, entry, wanted.source);
    const reason =
      options.isCautious && (await reasonToWait(proposal, wanted.provenance.fileHash !== undefined, catalog));
    if (reason) {
      log.warn(
        { tenant },
        `The files of "${tenant}" were not applied, since ${reason}. Run "tenantql apply" if that is meant.`,
      );
      return;
    }
    try {
      await changes.commit(proposal, wanted.provenance);
    } catch (error) {
      // Replicas that start together race to apply the same files. The loser looks again.
      const now = await catalog.tenant(tenant);
      if (error instanceof ApiError && error.code === 'CONFLICT' && now?.epoch !== entry?.epoch) continue;
      throw error;
    }
    if (!entry?.current) await options.onCreated?.(tenant);
    else if (entry.current.hash !== proposal.after.model.hash)
      logVersion(log, tenant, entry.current.version + 1, proposal.changes);
    return;
  }
}

export function whatToApply(
  entry: TenantEntry | undefined,
  file: Source | undefined,
  { bases }: SchemaFolder,
): { source: Source; provenance: Provenance } | undefined {
  const fileHash = file && hashOf(file.value);
  const { current } = entry ?? {};
  if (file && fileHash !== (current ?? entry?.deleted)?.fileHash)
    return { source: file, provenance: { origin: 'file', fileHash } };
  if (!current) return undefined;
  const stored = sourcesOf(current);
  const latest = [...stored.bases].map(([name, base]) => bases.get(name) ?? base);
  const broken = latest.find((base) => base instanceof ModelError);
  if (broken) throw broken;
  if (hashOfBases(latest as Source[]) === current.basesHash) return undefined;
  // The file, where it still is the tenant's model, gives a fault its line.
  const source = file && current.origin === 'file' ? file : stored.source;
  return { source, provenance: { origin: current.origin } };
}

async function reasonToWait(
  { id, entry, after, changes }: Proposal,
  isOwnFile: boolean,
  catalog: Catalog,
): Promise<string | undefined> {
  if (entry?.deleted) return 'the tenant was deleted';
  if (!entry?.current || entry.current.hash === after.model.hash) return undefined;
  if (isOwnFile && entry.current.origin === 'api') return 'they would overwrite a change made through the API';
  if ((await catalog.hadVersions([{ tenant: id, hash: after.model.hash }])).size)
    return 'they would return to an earlier version';
  const removed = changes.filter(({ kind }) => kind === 'REMOVE_FIELD' || kind === 'REMOVE_ENTITY');
  return removed.length ? `they would remove ${removed.map(({ path }) => path).join(', ')}` : undefined;
}
