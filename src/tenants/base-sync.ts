import { setImmediate as nextLoop } from 'node:timers/promises';
import { hashOfBases } from '../model/hash-sources.ts';
import type { Change } from '../plan/change.ts';
import type { Catalog, Publication } from '../store/catalog/catalog.ts';
import type { TenantEntry } from '../store/catalog/entries.ts';
import type { Standing } from '../store/catalog/standings.ts';
import { chainOf, type SchemaFolder } from './schema-folder.ts';
import { logVersion, type Sync } from './sync.ts';
import { ageOfBases, whatToApply } from './sync-tenant.ts';

interface Staged extends Publication {
  readonly changes: readonly Change[];
}

/** For each base, the `basesHash` of each tenant that extends it, directly or not, and is up to date. */
export function hashesOf({ bases }: SchemaFolder): Map<string, string[]> {
  const hashes = new Map([...bases.keys()].map((name): [string, string[]] => [name, []]));
  for (const name of bases.keys()) {
    const chain = chainOf(name, bases);
    for (const link of chain.keys()) hashes.get(link)?.push(hashOfBases(chain.values()));
  }
  return hashes;
}

/**
 * The tenants whose bases may differ from the folder's, in order. Those that are up to date cost nothing, and so do
 * those whose `basesHash` is not `among` the given ones.
 */
export async function tenantsBehind(folder: SchemaFolder, catalog: Catalog, among?: string[]): Promise<Standing[]> {
  const found = await Promise.all(
    [...hashesOf(folder)].map(([name, known]) => catalog.tenantsBehind(name, known, among)),
  );
  return [...new Map(found.flat().map((each) => [each.id, each])).values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

/**
 * Gives the folder's bases, in one transaction, to those of the tenants that need no migration for it. Gives the ids of
 * those that must be seen to alone, which includes every one that has a fault or is held back. `ids` are in order.
 */
export async function advanceTogether(ids: readonly string[], sync: Sync): Promise<string[]> {
  const { folder, catalog, changes, log } = sync;
  const entries = ids.length ? await catalog.someTenants(ids) : [];
  const last = entries.at(-1)?._id;
  if (last === undefined) return [];
  const left = new Set<string>();
  const staged: Staged[] = [];
  for (const entry of entries) {
    const outcome = await stage(entry, sync).catch(() => 'alone' as const);
    if (outcome === 'up to date') continue;
    left.add(entry._id);
    if (outcome !== 'alone') staged.push(outcome);
    // A request waits for one tenant's check at each of its steps, and not for a whole slice of them.
    await nextLoop();
  }
  const models = staged.map(({ id, version }) => ({ tenant: id, hash: version.hash }));
  const returning = models.length ? await catalog.hadVersions(models) : undefined;
  const due = staged.filter(({ id }) => !returning?.has(id));
  const published = due.length && changes.folder === folder ? await catalog.publish(due) : undefined;
  for (const each of due.filter(({ id }) => published?.has(id))) {
    left.delete(each.id);
    logVersion(log, each.id, each.version.version, each.changes);
  }
  const unread = ids.filter((id) => id > last);
  return [...left, ...(await advanceTogether(unread, sync))];
}

async function stage(entry: TenantEntry, sync: Sync): Promise<Staged | 'alone' | 'up to date'> {
  const { folder, changes } = sync;
  if (entry.migration) return 'alone';
  const wanted = whatToApply(entry, undefined, folder);
  if (!wanted) return 'up to date';
  const proposal = await changes.propose(entry._id, entry, wanted.source);
  if (proposal.after.model.hash === entry.current?.hash || (await ageOfBases(proposal, sync)) === 'later')
    return 'alone';
  const publication = await changes.stage(proposal, wanted.provenance);
  return (await changes.isInstant(proposal, publication)) ? { ...publication, changes: proposal.changes } : 'alone';
}
