import { setTimeout as sleep } from 'node:timers/promises';
import { inChunks } from '../base/chunks.ts';
import { Semaphore } from '../base/semaphore.ts';
import { advanceTogether, latecomersAfter, tenantsBehind } from './base-sync.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { type FileSyncOptions, isOutage, syncTenant } from './sync-tenant.ts';

const TENANTS_AT_ONCE = 4;
const TENANTS_IN_A_BATCH = 50;
// One is checked while MongoDB stores the other.
const BATCHES_AT_ONCE = 2;
// A tenant that is served already can go on being served while a long backfill runs.
const PATIENCE_MS = 5_000;
const PAUSE_MS = 1_000;
const BETWEEN_SWEEPS_MS = 3_000;

/**
 * Applies the files that differ from those last applied. It answers once it has seen to the tenants that have files, and
 * to one batch of the others whose base has changed. The rest follow, with any that met an outage or came late,
 * until the replica closes or its files change again.
 */
export async function syncFiles(folder: SchemaFolder, options: FileSyncOptions): Promise<void> {
  const { catalog, changes, migrator, log } = options;
  changes.folder = folder;
  const withFiles = [...folder.tenants.keys()];
  const served = new Set(await catalog.tenantIds({ among: withFiles }));
  const behind = await tenantsBehind(folder, catalog);
  const batches = [...inChunks([...behind.keys()].sort(), TENANTS_IN_A_BATCH)];
  // Replicas that start together each begin somewhere else, and so share the work.
  batches.push(...batches.splice(0, Math.floor(Math.random() * batches.length)));

  const turns = new Semaphore(TENANTS_AT_ONCE);
  const isOutdated = (): boolean => migrator.signal.aborted || changes.folder !== folder;
  const syncOne = (tenant: string, isServed: boolean, isRetry = false): Promise<void> =>
    turns.run(async () => {
      if (isOutdated()) return;
      const syncing = syncTenant(tenant, isServed, folder, options).then((outcome) => {
        if (outcome === 'over') return;
        if (!isRetry) log.warn({ tenant }, `The files of "${tenant}" will be applied as soon as MongoDB lets them be.`);
        void pause().then(() => syncOne(tenant, isServed, true));
      });
      await (isServed ? patiently(syncing) : syncing);
    });
  const syncNextBatch = async (): Promise<void> => {
    const batch = batches.shift() ?? [];
    const left = await advanceTogether(batch, folder, options).catch(async (err: unknown) => {
      if (isOutdated()) return [];
      if (!isOutage(err)) {
        log.warn({ err }, 'A batch of tenants could not be changed together, so each is changed alone.');
        return batch;
      }
      await pause();
      batches.push(batch);
      return [];
    });
    await Promise.all(left.map((tenant) => syncOne(tenant, true)));
  };
  const syncBatches = async (): Promise<void> => {
    while (batches.length && !isOutdated()) await syncNextBatch();
  };
  const sweep = async (): Promise<void> => {
    const findLatecomers = latecomersAfter(behind, folder, catalog);
    for (await pause(BETWEEN_SWEEPS_MS); !isOutdated(); await pause(BETWEEN_SWEEPS_MS)) {
      batches.push(...inChunks(await findLatecomers().catch(() => []), TENANTS_IN_A_BATCH));
      await syncBatches();
    }
  };

  await Promise.all(withFiles.map((tenant) => syncOne(tenant, served.has(tenant))));
  const first = syncNextBatch();
  await patiently(first);
  const workers = Array.from({ length: BATCHES_AT_ONCE }, (_, n) => (n ? syncBatches() : first.then(syncBatches)));
  if (behind.size) void Promise.all(workers).then(sweep);
}

function patiently(work: Promise<void>): Promise<void> {
  return Promise.race([work, sleep(PATIENCE_MS, undefined, { ref: false })]);
}

function pause(ms = PAUSE_MS): Promise<void> {
  return sleep(ms, undefined, { ref: false });
}
