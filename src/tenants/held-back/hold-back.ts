import { ApiError } from '../../base/errors.ts';
import { hashOfBases } from '../../model/hash-sources.ts';
import type { Source } from '../../model/source.ts';
import { heldBackFrom, type VersionEntry } from '../../store/catalog/entries.ts';
import { chainOf, type SchemaFolder } from '../schema-folder.ts';
import { commitUnlessChanged, logVersion, type Sync } from '../sync.ts';
import { sourcesOf } from '../versions.ts';
import { narrowBases } from './narrow-bases.ts';

const MOST_REASONS = 20;
const LONGEST_REASON = 1_000;

/**
 * Notes why a tenant stays on older bases than the folder's, if it does, and takes from it what those no longer grant.
 * Without `reasons` it sees only to a tenant that is noted already, whose rollback may have brought a grant back.
 */
export async function holdBack(tenant: string, reasons: readonly string[] | undefined, sync: Sync): Promise<void> {
  const { folder, catalog, changes, migrator, releases, checker, log } = sync;
  for (;;) {
    const entry = await migrator.settled(tenant);
    const current = entry?.current;
    const newer = current && newerBases(current, folder);
    if (!entry || !newer || changes.folder !== folder) return;
    const hash = hashOfBases(newer.values());
    const basesHash = heldBackFrom(hash);
    if (reasons ? current.basesHash === hash : current.basesHash !== basesHash) return;
    if ((await releases.compare(current.basesHash, hash)) === 'later') return;
    // It comes first, so that the tenant shows even if the rest fails.
    if (reasons && !(await catalog.heldBack.note(entry, basesHash, shortened(reasons)))) continue;
    const stored = sourcesOf(current);
    const bases = await narrowBases(stored, newer, checker);
    if (bases) {
      const proposal = await changes.propose(tenant, entry, stored.source, bases);
      if (await commitUnlessChanged(proposal, { origin: current.origin, basesHash }, sync))
        logVersion(log, tenant, current.version + 1, proposal.changes);
    } else if (await catalog.heldBack.noteNarrowed(entry, basesHash)) return;
  }
}

/** One for each fault of a model, and for each rule that has records in its way. */
export function reasonsOf(error: unknown): string[] {
  if (!(error instanceof ApiError)) return ['The change failed. The log has the cause.'];
  return error.issues.length ? error.issues.map(({ message }) => message) : [error.message];
}

function newerBases(current: VersionEntry, { bases }: SchemaFolder): Map<string, Source> | undefined {
  const [top] = current.bases;
  if (top === undefined || !current.bases.some((name) => bases.has(name))) return undefined;
  const chain = chainOf(top, new Map([...sourcesOf(current).bases, ...bases]));
  return chain.size ? chain : undefined;
}

function shortened(reasons: readonly string[]): string[] {
  const shown = reasons.slice(0, MOST_REASONS).map((reason) => reason.slice(0, LONGEST_REASON).toWellFormed());
  return reasons.length > shown.length ? [...shown, `And ${reasons.length - shown.length} more.`] : shown;
}
