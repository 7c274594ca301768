import { setImmediate as nextLoop } from 'node:timers/promises';
import { ModelError } from '../model/faults.ts';
import { hashOfBases } from '../model/hash-sources.ts';
import { type Bases, readLayers } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import type { Change } from '../plan/change.ts';
import type { Catalog, Publication } from '../store/catalog/catalog.ts';
import type { TenantEntry } from '../store/catalog/entries.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { type FileSyncOptions, logVersion, whatToApply } from './sync-tenant.ts';

interface Staged extends Publication {
  readonly changes: readonly Change[];
}

/**
 * The tenants without a file whose bases may differ from the folder's, each with the hash of its own. Those that are up
 * to date cost nothing.
 */
export async function tenantsBehind({ bases, tenants }: SchemaFolder, catalog: Catalog): Promise<Map<string, string>> {
  const hashes = new Map([...bases.keys()].map((name): [string, string[]] => [name, []]));
  for (const name of bases.keys()) {
    const chain = chainOf(name, bases);
    for (const link of chain.keys()) hashes.get(link)?.push(hashOfBases(chain.values()));
  }
  const behind = await Promise.all([...hashes].map(([name, known]) => catalog.tenantsBehind(name, known)));
  return new Map(behind.flat().filter(([id]) => !tenants.has(id)));
}

/**
 * Gives a function that finds the tenants which have come since `behind` was read, on the bases that those had: in a
 * rolling deploy, an old replica still creates them. Any other bases may be a newer replica's, and are left alone.
 */
export function latecomersAfter(
  behind: ReadonlyMap<string, string>,
  folder: SchemaFolder,
  catalog: Catalog,
): () => Promise<string[]> {
  const [seen, replaced] = [new Set(behind.keys()), new Set(behind.values())];
  return async () => {
    const late = [...(await tenantsBehind(folder, catalog))].filter(
      ([id, hash]) => replaced.has(hash) && !seen.has(id),
    );
    for (const [id] of late) seen.add(id);
    return late.map(([id]) => id).sort();
  };
}

/**
 * Gives the folder's bases, in one transaction, to those of the tenants that need no migration for it. Gives the ids of
 * those that must be seen to alone, which includes every one that has a fault or is held back. `ids` are in order.
 */
export async function advanceTogether(
  ids: readonly string[],
  folder: SchemaFolder,
  options: FileSyncOptions,
): Promise<string[]> {
  const { catalog, changes, log } = options;
  const entries = ids.length ? await catalog.someTenants(ids) : [];
  const last = entries.at(-1)?._id;
  if (last === undefined) return [];
  const left = new Set<string>();
  const staged: Staged[] = [];
  for (const entry of entries) {
    const outcome = await stage(entry, folder, options).catch(() => 'alone' as const);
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
  return [...left, ...(await advanceTogether(unread, folder, options))];
}

async function stage(
  entry: TenantEntry,
  folder: SchemaFolder,
  { changes }: FileSyncOptions,
): Promise<Staged | 'alone' | 'up to date'> {
  if (entry.migration) return 'alone';
  const wanted = whatToApply(entry, undefined, folder);
  if (!wanted) return 'up to date';
  const proposal = await changes.propose(entry._id, entry, wanted.source);
  if (proposal.after.model.hash === entry.current?.hash) return 'alone';
  const publication = await changes.stage(proposal, wanted.provenance);
  return (await changes.isInstant(proposal, publication)) ? { ...publication, changes: proposal.changes } : 'alone';
}

/** The bases of a tenant that extends `name`. None if one of them is missing or cannot be read. */
function chainOf(name: string, bases: Bases): Map<string, Source> {
  const chain = new Map<string, Source>();
  try {
    readLayers({ label: name, value: { extends: name } }, bases, chain, []);
    return chain;
  } catch (error) {
    if (error instanceof ModelError) return new Map();
    throw error;
  }
}
