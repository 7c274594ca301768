import { setTimeout as sleep } from 'node:timers/promises';
import type { Limits } from '../../base/limits.ts';
import { isUnavailable } from '../../base/retry.ts';
import type { TenantChange } from '../../store/catalog/catalog.ts';
import type { MigrationEntry, TenantEntry, VersionEntry } from '../../store/catalog/entries.ts';
import { StaleModel } from '../../store/connection/failures.ts';
import type { Pass } from '../../store/maintenance/maintenance.ts';
import { LEASE_MS } from '../lease.ts';
import type { Tenants } from '../tenants.ts';

const HEARTBEAT_MS = 1_000;
/** A migration whose runner has missed this many milliseconds of heartbeats is taken over. */
export const SILENCE_MS = 4_000;
const LEASE_MARGIN_MS = 100;

/** Another replica has taken the migration over. */
export class Superseded extends Error {}

/** Does the work of one phase, and then enters the next or ends. If it gives up the migration, it gives the reason. */
export type RunPhase = (migration: Migration, phase: MigrationEntry) => Promise<unknown>;

/**
 * Carries one migration through its phases (see `Phase`), from wherever the catalog says that it stands.
 * Each phase is first recorded, then fenced in MongoDB, so no write that a replica planned earlier lands after it.
 */
export class Migration {
  readonly tenants: Tenants;
  readonly limits: Limits;
  readonly #signal: AbortSignal;
  #entry: TenantEntry;

  constructor(entry: TenantEntry, tenants: Tenants, limits: Limits, signal: AbortSignal) {
    this.#entry = entry;
    this.tenants = tenants;
    this.limits = limits;
    this.#signal = signal;
  }

  get entry(): TenantEntry {
    return this.#entry;
  }

  /** If it cannot be made, it is undone, and this gives the reason. If it throws, another run takes it up. */
  async run(runPhase: RunPhase): Promise<unknown> {
    const heartbeat = setInterval(() => this.touch().catch(() => {}), HEARTBEAT_MS);
    let refusal: unknown;
    try {
      for (let { migration } = this.#entry; migration; { migration } = this.#entry) {
        await this.tenants.renew(this.#entry._id);
        refusal = (await runPhase(this, migration)) ?? refusal;
      }
    } finally {
      clearInterval(heartbeat);
    }
    return refusal;
  }

  /** Takes each pass through its collection a batch at a time, from the checkpoint, which it moves on. */
  async walk(passes: readonly Pass[]): Promise<void> {
    const start = this.#entry.migration?.checkpoint;
    const first = passes.findIndex(({ name }) => name === start?.collection);
    for (const { name, step } of passes.slice(Math.max(first, 0))) {
      for (let last = name === start?.collection ? start.id : undefined; ; ) {
        this.#signal.throwIfAborted();
        const reached = await step(last);
        const { migration } = this.#entry;
        last = reached.last;
        if (last === undefined || !migration) break;
        const done = migration.done + reached.count;
        const checkpoint = { collection: name, id: last };
        await this.record({ migration: { ...migration, done, total: Math.max(migration.total, done), checkpoint } });
      }
    }
  }

  /** Starts a phase, with the other changes to the tenant that come with it. `version` joins its history. */
  enter(phase: Partial<MigrationEntry>, change: TenantChange = {}, version?: VersionEntry): Promise<void> {
    const migration = { ...(this.#entry.migration as MigrationEntry), ...phase, checkpoint: undefined };
    return this.record({ ...change, epoch: this.#entry.epoch + 1, migration }, version);
  }

  async record(change: TenantChange, version?: VersionEntry): Promise<void> {
    this.#entry = await this.#advance(change, version);
  }

  /** Throws unless this is still the runner. For before a step that no fence could stop. */
  async touch(): Promise<void> {
    await this.#advance({});
  }

  /** A fence stops writes only. Reads under an earlier phase end with the last lease on it. */
  outwaitReaders(): Promise<void> {
    return sleep(LEASE_MS + LEASE_MARGIN_MS, undefined, { signal: this.#signal });
  }

  /** Whether the error says nothing against the migration, which should go on later. */
  isInterruption(error: unknown): boolean {
    return isUnavailable(error) || error instanceof Superseded || error instanceof StaleModel || this.#signal.aborted;
  }

  async #advance(change: TenantChange, version?: VersionEntry): Promise<TenantEntry> {
    const { _id: id, runner = '' } = this.#entry;
    const entry = await this.tenants.cluster.catalog.advance(id, runner, change, version);
    if (!entry) throw new Superseded();
    return entry;
  }
}
