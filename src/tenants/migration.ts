import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { mapInSlices } from '../base/time-slice.ts';
import { leafOf } from '../fields/field.ts';
import { anyOf, holds } from '../plan/filter.ts';
import type { Shape, Table } from '../plan/layout.ts';
import { planRead } from '../plan/plan-page.ts';
import { planScans, type Transition } from '../plan/transition.ts';
import type { TenantChange } from '../store/catalog/catalog.ts';
import type { MigrationEntry, TenantEntry, VersionEntry } from '../store/catalog/entries.ts';
import { DuplicateKey, StaleModel } from '../store/connection/failures.ts';
import { Mirror } from '../store/documents/mirror.ts';
import { tableOf } from '../store/documents/tables.ts';
import { footprintOf, leftovers } from '../store/maintenance.ts';
import type { TenantDatabase } from '../store/tenant-database.ts';
import { type Carried, carry, danglingLinks } from './find-conflicts.ts';
import { LEASE_MS } from './lease.ts';
import type { Tenants } from './tenants.ts';

const HEARTBEAT_MS = 1_000;
/** A migration whose runner has missed this many milliseconds of heartbeats is taken over. */
export const SILENCE_MS = 4_000;
const LEASE_MARGIN_MS = 100;

/** A stored record breaks the next version. */
export class RecordInTheWay extends Error {}

/** Another replica has taken the migration over. */
export class Superseded extends Error {}

/**
 * Carries one change through its phases (see `Phase`), from wherever the catalog says that it stands.
 * Each phase is first recorded, then fenced in MongoDB, so no write that a replica planned earlier lands after it.
 */
export class Migration {
  readonly #tenants: Tenants;
  readonly #limits: Limits;
  readonly #signal: AbortSignal;
  readonly #database: TenantDatabase;
  #entry: TenantEntry;

  constructor(entry: TenantEntry, tenants: Tenants, limits: Limits, signal: AbortSignal) {
    this.#entry = entry;
    this.#tenants = tenants;
    this.#limits = limits;
    this.#signal = signal;
    this.#database = tenants.cluster.tenant(entry._id);
  }

  /** If the change cannot be made, undoes it and gives the reason. If it throws, another run takes it up. */
  async run(): Promise<unknown> {
    const heartbeat = setInterval(() => this.#touch().catch(() => {}), HEARTBEAT_MS);
    let refusal: unknown;
    try {
      for (let { migration } = this.#entry; migration; { migration } = this.#entry) {
        await this.#tenants.renew(this.#entry._id);
        if (migration.phase === 'prepare') refusal = await this.#prepare(migration);
        else await this.#finish(migration);
      }
    } finally {
      clearInterval(heartbeat);
    }
    return refusal;
  }

  async #prepare(migration: MigrationEntry): Promise<unknown> {
    const { current, epoch } = this.#entry;
    const { maintenance } = this.#database;
    const [before, after] = [this.#open(current), this.#open(migration.other)];
    try {
      await maintenance.fence(migration.fenced, epoch);
      for (const table of after.layout.tables.filter(({ id }) => id >= before.layout.nextId)) {
        await maintenance.clear(table, epoch);
      }
      await this.#walk(
        planScans(before, after),
        ({ from }) => from,
        (transition, last) => this.#backfill(transition, after, last),
      );
      await maintenance.buildIndexes(after, before);
    } catch (error) {
      if (this.#isInterruption(error)) throw error;
      await this.#enter({ ...migration, phase: 'cleanup' });
      return error instanceof DuplicateKey ? new RecordInTheWay() : error;
    }
    const phase = leftovers(before.layout, after.layout).length ? 'switch' : 'cleanup';
    const version = migration.other && { ...migration.other, appliedAt: new Date() };
    // The total began as an estimate, and the walk has raised it for records that were made meanwhile.
    const { total } = this.#entry.migration ?? migration;
    await this.#enter({ ...migration, phase, other: current, done: total, total }, version);
    return undefined;
  }

  async #finish(migration: MigrationEntry): Promise<void> {
    const { phase, other, fenced } = migration;
    const { _id: id, current, epoch } = this.#entry;
    const { maintenance } = this.#database;
    const [served, unused] = [this.#open(current), this.#open(other)];
    const isKept = (key: string): boolean =>
      phase === 'delete' || served.layout.tables.some((table) => table.key === key);
    await maintenance.fence(fenced.filter(isKept), epoch);
    // A fence stops writes only. Reads of the old keys end with the last lease on the old version.
    if (phase !== 'cleanup') await sleep(LEASE_MS + LEASE_MARGIN_MS, undefined, { signal: this.#signal });
    if (phase === 'switch') return this.#enter({ ...migration, phase: 'cleanup' });
    if (current) {
      await maintenance.dropUnused(unused, served, () => this.#touch());
      const erase = async ({ table, paths }: { table: Table; paths: string[] }, last?: string): Promise<Step> => ({
        last: await maintenance.erase(table, paths, epoch, last),
        count: 0,
      });
      await this.#walk(leftovers(unused.layout, served.layout), ({ table }) => table, erase);
    } else {
      // No fence can stop a drop, so the runner makes sure that it still is the runner.
      await this.#touch();
      await Promise.all([maintenance.drop(), this.#tenants.cluster.catalog.forget(id)]);
    }
    await this.#record({ migration: undefined, footprint: current ? footprintOf(served) : 0 });
  }

  /** Takes each job through its collection a batch at a time, from the checkpoint, which it moves on. */
  async #walk<Job>(
    jobs: readonly Job[],
    tableOfJob: (job: Job) => Table,
    step: (job: Job, last?: string) => Promise<Step>,
  ): Promise<void> {
    const start = this.#entry.migration?.checkpoint;
    const first = jobs.findIndex((job) => tableOfJob(job).key === start?.collection);
    for (const job of jobs.slice(Math.max(first, 0))) {
      const collection = tableOfJob(job).key;
      for (let last = collection === start?.collection ? start.id : undefined; ; ) {
        this.#signal.throwIfAborted();
        const reached = await step(job, last);
        const { migration } = this.#entry;
        last = reached.last;
        if (last === undefined || !migration) break;
        const done = migration.done + reached.count;
        await this.#record({
          migration: {
            ...migration,
            done,
            total: Math.max(migration.total, done),
            checkpoint: { collection, id: last },
          },
        });
      }
    }
  }

  async #backfill(transition: Transition, after: Shape, last?: string): Promise<Step> {
    const { maintenance } = this.#database;
    const mirror = new Mirror(transition.from, transition.to, transition.carry);
    return maintenance.visit(transition.from, mirror, last, async (visited) => {
      const records = await mapInSlices(visited, (each) => carry(each, this.#limits));
      if (records.some(({ issues }) => issues.length)) throw new RecordInTheWay();
      await maintenance.backfill(transition.from, mirror, visited, this.#entry.epoch);
      if (records.length && transition.newReferences.length) await this.#checkTargets(transition, after, records);
      return { last: visited.at(-1)?.id, count: visited.length };
    });
  }

  /** The references are stored by now, so a delete either comes before this lock and is seen, or after it and sees them. */
  #checkTargets(transition: Transition, after: Shape, records: readonly Carried[]): Promise<void> {
    const { entity, newReferences } = transition;
    return this.#database.transactions.run(
      { ...after, epoch: this.#entry.epoch, mirrors: new Map() },
      async ({ reader, locks }) => {
        const targetOf = (path: Transition['newReferences'][number]): string => leafOf(path).reference?.to ?? '';
        await locks.share(newReferences.map((path) => tableOf(after.layout, targetOf(path)).key));
        const links = (await danglingLinks(transition, records, reader)).map(([, link]) => link);
        if (!links.length) return;
        // The record may have been changed since it was read, and its target then rightly deleted.
        const held = newReferences.map((path) =>
          holds(
            path,
            links.filter(({ to }) => to === targetOf(path)).map(({ id }) => id),
          ),
        );
        if ((await reader.ids(planRead(entity.name, anyOf(...held), 1))).length) throw new RecordInTheWay();
      },
    );
  }

  /** Starts a phase. `version` is served from that instant. */
  #enter(migration: MigrationEntry, version?: VersionEntry): Promise<void> {
    const change = { epoch: this.#entry.epoch + 1, migration: { ...migration, checkpoint: undefined } };
    return this.#record(version ? { ...change, current: version, deleted: undefined } : change, version);
  }

  async #record(change: TenantChange, version?: VersionEntry): Promise<void> {
    this.#entry = await this.#advance(change, version);
  }

  async #touch(): Promise<void> {
    await this.#advance({});
  }

  async #advance(change: TenantChange, version?: VersionEntry): Promise<TenantEntry> {
    const { _id: id, runner = '' } = this.#entry;
    const entry = await this.#tenants.cluster.catalog.advance(id, runner, change, version);
    if (!entry) throw new Superseded();
    return entry;
  }

  #isInterruption(error: unknown): boolean {
    const isAway = error instanceof ApiError && error.code === 'UNAVAILABLE';
    return isAway || error instanceof Superseded || error instanceof StaleModel || this.#signal.aborted;
  }

  #open(entry: VersionEntry | undefined): Shape {
    return this.#tenants.shapes.open(entry);
  }
}

/** How far one batch got. No `last` means that the collection is finished. */
interface Step {
  readonly last: string | undefined;
  readonly count: number;
}
