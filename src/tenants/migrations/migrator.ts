import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import type { Log } from '../../base/log.ts';
import { isUnavailable } from '../../base/retry.ts';
import type { TenantChange } from '../../store/catalog/catalog.ts';
import type { MigrationEntry, TenantEntry } from '../../store/catalog/entries.ts';
import { StaleModel } from '../../store/connection/failures.ts';
import type { Tenants } from '../tenants.ts';
import { changeModel } from './change-model.ts';
import { Migration, type RunPhase, SILENCE_MS, Superseded } from './migration.ts';
import { moveTenant } from './move-tenant.ts';

const PATROL_MS = 1_000;
const WAIT_MS = 100;

export class ChangeInProgress extends ApiError {
  constructor(id: string) {
    super('CONFLICT', `Another change to the tenant "${id}" came first. Wait for it to end, then plan again.`);
  }
}

/** The change is recorded, so no error may pass for its refusal. */
function interrupted(error: unknown): ApiError {
  const message = "The change was interrupted, and will be taken up again. The tenant's version tells how it ends.";
  return new ApiError('UNAVAILABLE', message, [], { cause: isUnavailable(error) ? undefined : error });
}

/** Runs this replica's migrations, one at a time for a tenant, and takes over those whose runner has died. */
export class Migrator {
  readonly #tenants: Tenants;
  readonly #limits: Limits;
  readonly #log: Log;
  readonly #closing = new AbortController();
  readonly #patrol: NodeJS.Timeout;

  constructor(tenants: Tenants, limits: Limits, log: Log) {
    this.#tenants = tenants;
    this.#limits = limits;
    this.#log = log;
    setMaxListeners(0, this.#closing.signal);
    // A failed round means that MongoDB is away, which requests report. The next round tries again.
    this.#patrol = setInterval(() => this.#adopt().catch(() => {}), PATROL_MS).unref();
  }

  /** Aborts when the replica closes. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** Makes a change to the tenant as it was `seen`, and answers when it is over, whoever finished it. `restore` runs that phase. */
  async run(
    id: string,
    seen: TenantEntry | undefined,
    migration: Omit<MigrationEntry, 'id' | 'done'>,
    change: TenantChange,
    restore?: RunPhase,
  ): Promise<void> {
    const started = {
      ...change,
      epoch: (seen?.epoch ?? 0) + 1,
      runner: randomUUID(),
      migration: { ...migration, id: randomUUID(), done: 0 },
    };
    const entry = await this.#tenants.cluster.catalog.begin(id, seen, started);
    if (!entry) throw new ChangeInProgress(id);
    let refusal: unknown;
    try {
      refusal = await this.#carryOut(entry, restore);
    } catch (error) {
      if (this.signal.aborted)
        throw new ApiError(
          'UNAVAILABLE',
          'The server is stopping. The change goes on in another, or at the next start.',
        );
      if (!(error instanceof Superseded || error instanceof StaleModel)) throw interrupted(error);
      await this.settled(id, started.migration.id);
      await this.#tenants.renew(id);
    }
    if (refusal) throw refusal;
  }

  /** Waits until the tenant has no migration, or at least not the one named. */
  async settled(id: string, migrationId?: string): Promise<TenantEntry | undefined> {
    for (;;) {
      const entry = await this.#tenants.cluster.catalog.tenant(id);
      if (!entry?.migration || (migrationId && entry.migration.id !== migrationId)) return entry;
      await sleep(WAIT_MS, undefined, { signal: this.signal });
    }
  }

  /** Running migrations stop at their next step, for another replica or the next start to take up. */
  close(): void {
    clearInterval(this.#patrol);
    this.#closing.abort();
  }

  /** A restore needs its file, so one that has been taken over is undone. */
  #carryOut(entry: TenantEntry, restore: RunPhase = (run) => run.enter({ phase: 'cleanup' })): Promise<unknown> {
    const migration = new Migration(entry, this.#tenants, this.#limits, this.signal);
    const runPhase = entry.migration?.elsewhere ? moveTenant : changeModel;
    return migration.run((run, phase) => (phase.phase === 'restore' ? restore : runPhase)(run, phase));
  }

  async #adopt(): Promise<void> {
    const { catalog } = this.#tenants.cluster;
    for (const tenant of await catalog.abandoned(SILENCE_MS)) {
      const entry = await catalog.takeOver(tenant, randomUUID(), SILENCE_MS);
      if (!entry) continue;
      this.#log.info({ tenant, phase: entry.migration?.phase }, 'Resuming an interrupted model change.');
      const report = (err: unknown): void => {
        if (err && !this.signal.aborted) this.#log.warn({ tenant, err }, 'A resumed model change did not complete.');
      };
      // If this fails, MongoDB ends the transaction in its own time.
      await catalog.abortStranded(entry).catch(() => {});
      this.#carryOut(entry).then(report, report);
    }
  }
}
