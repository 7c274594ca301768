import { setTimeout as sleep } from 'node:timers/promises';
import { inChunks } from '../base/chunks.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { Standing } from '../store/catalog/standings.ts';
import { advanceTogether, tenantsBehind } from './base-sync.ts';
import { Releases } from './releases.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { Sweep } from './sweep.ts';
import type { FileSyncOptions, Sync } from './sync.ts';
import { isOutage, type Outcome, syncHeldBack, syncTenant } from './sync-tenant.ts';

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
  const { catalog, changes, isCautious } = options;
  changes.folder = folder;
  const releases = isCautious ? await Releases.join(folder, catalog) : Releases.none(catalog);
  await new FileSync({ ...options, folder, releases }, await tenantsBehind(folder, catalog)).run();
}

class FileSync {
  readonly #sync: Sync;
  readonly #sweep: Sweep;
  readonly #turns = new Semaphore(TENANTS_AT_ONCE);
  /** Of tenants that have no file. */
  readonly #batches: string[][];
  /** Without a tenant that is behind, there is no sign of an old replica, and none is held back. */
  readonly #mustSweep: boolean;

  constructor(sync: Sync, behind: readonly Standing[]) {
    this.#sync = sync;
    this.#sweep = new Sweep(sync, behind);
    this.#mustSweep = behind.length > 0;
    const batches = this.#batchesOf(behind.map(({ id }) => id));
    // Replicas that start together each begin somewhere else, and so share the work.
    batches.push(...batches.splice(0, Math.floor(Math.random() * batches.length)));
    this.#batches = batches;
  }

  async run(): Promise<void> {
    const withFiles = [...this.#sync.folder.tenants.keys()];
    const served = new Set(await this.#sync.catalog.tenantIds({ among: withFiles }));
    await Promise.all(withFiles.map((tenant) => this.#syncOne(tenant, served.has(tenant))));
    const first = this.#syncNextBatch();
    await patiently(first);
    const workers = Array.from({ length: BATCHES_AT_ONCE }, (_, n) =>
      n ? this.#syncBatches() : first.then(() => this.#syncBatches()),
    );
    if (this.#mustSweep) void Promise.all(workers).then(() => this.#keepSweeping());
  }

  get #isOutdated(): boolean {
    const { migrator, changes, folder } = this.#sync;
    return migrator.signal.aborted || changes.folder !== folder;
  }

  #batchesOf(tenants: readonly string[]): string[][] {
    const withoutFiles = tenants.filter((tenant) => !this.#sync.folder.tenants.has(tenant));
    return [...inChunks(withoutFiles, TENANTS_IN_A_BATCH)];
  }

  #syncOne(tenant: string, isServed = true): Promise<void> {
    return this.#inTurn(tenant, isServed, () => syncTenant(tenant, isServed, this.#sync));
  }

  #inTurn(tenant: string, isServed: boolean, work: () => Promise<Outcome>, isRetry = false): Promise<void> {
    return this.#turns.run(async () => {
      if (this.#isOutdated) return;
      const syncing = work().then((outcome) => {
        if (outcome === 'over') return;
        if (!isRetry)
          this.#sync.log.warn({ tenant }, `The files of "${tenant}" will be applied as soon as MongoDB lets them be.`);
        void pause().then(() => this.#inTurn(tenant, isServed, work, true));
      });
      await (isServed ? patiently(syncing) : syncing);
    });
  }

  async #syncNextBatch(): Promise<void> {
    const batch = this.#batches.shift() ?? [];
    const left = await advanceTogether(batch, this.#sync).catch(async (err: unknown) => {
      if (this.#isOutdated) return [];
      if (!isOutage(err)) {
        this.#sync.log.warn({ err }, 'A batch of tenants could not be changed together, so each is changed alone.');
        return batch;
      }
      await pause();
      this.#batches.push(batch);
      return [];
    });
    await Promise.all(left.map((tenant) => this.#syncOne(tenant)));
  }

  async #syncBatches(): Promise<void> {
    while (this.#batches.length && !this.#isOutdated) await this.#syncNextBatch();
  }

  async #keepSweeping(): Promise<void> {
    const sync = this.#sync;
    for (await pause(BETWEEN_SWEEPS_MS); !this.#isOutdated; await pause(BETWEEN_SWEEPS_MS)) {
      const { late = [], changed = [] } = (await this.#sweep.next().catch(() => undefined)) ?? {};
      this.#batches.push(...this.#batchesOf(late));
      await Promise.all([
        ...changed.map((tenant) => this.#inTurn(tenant, true, () => syncHeldBack(tenant, sync))),
        ...late.filter((tenant) => sync.folder.tenants.has(tenant)).map((tenant) => this.#syncOne(tenant)),
        this.#syncBatches(),
      ]);
    }
  }
}

function patiently(work: Promise<void>): Promise<void> {
  return Promise.race([work, sleep(PATIENCE_MS, undefined, { ref: false })]);
}

function pause(ms = PAUSE_MS): Promise<void> {
  return sleep(ms, undefined, { ref: false });
}
