import { ApiError, NeedsUpgrade } from '../base/errors.ts';
import { hashOf } from '../base/json.ts';
import { isUnavailable } from '../base/retry.ts';
import { ModelError } from '../model/faults.ts';
import { hashOfBases } from '../model/hash-sources.ts';
import type { Source } from '../model/source.ts';
import type { Provenance, TenantEntry } from '../store/catalog/entries.ts';
import { holdBack, reasonsOf } from './held-back/hold-back.ts';
import type { Proposal } from './proposal.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { commitUnlessChanged, logVersion, type Sync } from './sync.ts';
import { sourcesOf } from './versions.ts';

/** Only an outage is left to the caller, who must try again: nothing else would before the next start. */
export type Outcome = 'over' | 'outage';

const RETURNING = 'they would return to an earlier version';

/** Applies a tenant's files if they differ from those last applied. What goes wrong is logged, and stops no other. */
export async function syncTenant(tenant: string, isServed: boolean, sync: Sync): Promise<Outcome> {
  let reasons: string[] | undefined;
  try {
    reasons = await applyFiles(tenant, sync);
  } catch (err) {
    if (sync.migrator.signal.aborted) return 'over';
    if (isOutage(err)) return 'outage';
    logFailure(tenant, isServed ? 'stays on its last good version' : 'is not served', err, sync);
    if (isServed && !(err instanceof NeedsUpgrade)) reasons = reasonsOf(err);
  }
  return reasons ? syncHeldBack(tenant, sync, reasons) : 'over';
}

/** As `holdBack`, and what goes wrong is logged. */
export async function syncHeldBack(tenant: string, sync: Sync, reasons?: readonly string[]): Promise<Outcome> {
  try {
    await holdBack(tenant, reasons, sync);
  } catch (err) {
    if (sync.migrator.signal.aborted) return 'over';
    if (isOutage(err)) return 'outage';
    logFailure(tenant, 'may keep grants that its new base takes away', err, sync);
  }
  return 'over';
}

/** MongoDB is away, or still holds the transaction of a replica that died. A `cause` is a fault that nobody foresaw. */
export function isOutage(error: unknown): boolean {
  return error instanceof ApiError && isUnavailable(error) && !(error instanceof NeedsUpgrade) && !error.cause;
}

function logFailure(tenant: string, outcome: string, err: unknown, { log }: Sync): void {
  const message = `The tenant "${tenant}" ${outcome}.`;
  if (err instanceof ApiError) log.error({ tenant }, `${message}\n${err.message}`);
  else log.error({ tenant, err }, message);
}

/** Gives the reasons for which it left the tenant behind, if it did so by caution. */
async function applyFiles(tenant: string, sync: Sync): Promise<string[] | undefined> {
  const { folder, changes, migrator, log } = sync;
  const file = folder.tenants.get(tenant);
  if (file instanceof ModelError) throw file;
  // A shell makes the file of `infer … > FILE` before there is anything to put in it.
  if (file?.value === null && !sync.isCautious) return undefined;
  for (;;) {
    const entry = await migrator.settled(tenant);
    // The files have been saved again meanwhile, and that later round sees to this tenant.
    if (changes.folder !== folder) return undefined;
    const wanted = whatToApply(entry, file, folder);
    if (!wanted) {
      if (file && entry?.deleted)
        log.warn({ tenant }, `The tenant "${tenant}" was deleted. Apply ${file.label} to create it again.`);
      return undefined;
    }
    const proposal = await changes.propose(tenant, entry, wanted.source);
    const reason = sync.isCautious && (await reasonToWait(proposal, wanted.provenance.fileHash !== undefined, sync));
    if (reason) {
      const why = `were not applied, since ${reason}. Run "tenantql apply" if that is meant.`;
      log.warn({ tenant }, `The files of "${tenant}" ${why}`);
      const mayBeAhead = reason === RETURNING && (await ageOfBases(proposal, sync)) !== 'earlier';
      return mayBeAhead ? undefined : [`The files ${why}`];
    }
    if (!(await commitUnlessChanged(proposal, wanted.provenance, sync))) continue;
    if (!entry?.current) await sync.onCreated?.(tenant);
    else if (entry.current.hash !== proposal.after.model.hash)
      logVersion(log, tenant, entry.current.version + 1, proposal.changes);
    return undefined;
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
  if (!current?.bases.some((name) => bases.has(name))) return undefined;
  const stored = sourcesOf(current);
  const latest = [...stored.bases].map(([name, base]) => bases.get(name) ?? base);
  const broken = latest.find((base) => base instanceof ModelError);
  if (broken) throw broken;
  if (hashOfBases(latest as Source[]) === current.basesHash) return undefined;
  // The file, where it still is the tenant's model, gives a fault its line.
  const source = file && hashOf(stored.source.value) === fileHash ? file : stored.source;
  return { source, provenance: { origin: current.origin } };
}

/** Whether the bases that a tenant has came before or after the proposed ones of the same name, if that is known. */
export async function ageOfBases({ entry, checked }: Proposal, sync: Sync): Promise<'earlier' | 'later' | undefined> {
  const [top] = checked.bases.keys();
  if (top === undefined || top !== entry?.current?.bases[0]) return undefined;
  return sync.releases.compare(entry.current.basesHash, hashOfBases(checked.bases.values()));
}

async function reasonToWait(proposal: Proposal, isOwnFile: boolean, sync: Sync): Promise<string | undefined> {
  const { id, entry, after, changes } = proposal;
  if (entry?.deleted) return 'the tenant was deleted';
  const age = await ageOfBases(proposal, sync);
  if (age === 'later') return RETURNING;
  if (!entry?.current || entry.current.hash === after.model.hash) return undefined;
  if (isOwnFile && entry.current.origin === 'api') return 'they would overwrite a change made through the API';
  if ((await sync.catalog.hadVersions([{ tenant: id, hash: after.model.hash }])).size) return RETURNING;
  const removed = changes.filter(({ kind }) => kind === 'REMOVE_FIELD' || kind === 'REMOVE_ENTITY');
  // A prefix is the vendor's word that each release is for every tenant.
  const isRelease = !isOwnFile && age === 'earlier' && after.model.customize?.prefix !== undefined;
  if (!removed.length || (isRelease && !mayHideRename(proposal, sync))) return undefined;
  return `they would remove ${removed.map(({ path }) => path).join(', ')}`;
}

/** To a tenant that has missed the release with the `renamedFrom`, a rename looks like a removal and an addition. */
function mayHideRename({ entry, checked, changes }: Proposal, { releases }: Sync): boolean {
  if (releases.isJustBefore(entry?.current?.basesHash, hashOfBases(checked.bases.values()))) return false;
  const holdersOf = (verb: string): string[] =>
    changes
      .filter(({ kind }) => kind === `${verb}_FIELD` || kind === `${verb}_ENTITY`)
      .map(({ path }) => path.replace(/[^.]*$/, ''));
  const added = holdersOf('ADD');
  return holdersOf('REMOVE').some((holder) => added.includes(holder));
}
