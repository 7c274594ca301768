import type { Limits } from '../../base/limits.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import { leafOf } from '../../fields/field.ts';
import { anyOf, holds } from '../../plan/filter.ts';
import type { Shape } from '../../plan/layout.ts';
import { planRead } from '../../plan/plan-page.ts';
import { planScans, type Transition } from '../../plan/transition.ts';
import type { MigrationEntry } from '../../store/catalog/entries.ts';
import { DuplicateKey } from '../../store/connection/failures.ts';
import { Mirror } from '../../store/documents/mirror.ts';
import { tableOf } from '../../store/documents/tables.ts';
import { leftovers, type Maintenance, type Pass, type Step } from '../../store/maintenance/maintenance.ts';
import { type Carried, carry, danglingLinks } from '../find-conflicts.ts';
import type { Migration } from './migration.ts';

/** A stored record breaks the next version. */
export class RecordInTheWay extends Error {}

/** The phases in which a tenant's model changes, its removed data is purged, or it is deleted. See `ChangePhase`. */
export function changeModel(migration: Migration, phase: MigrationEntry): Promise<unknown> {
  return phase.phase === 'prepare' ? prepare(migration, phase) : finish(migration, phase);
}

async function prepare(migration: Migration, { other, fenced }: MigrationEntry): Promise<unknown> {
  const { tenants, entry, limits } = migration;
  const maintenance = tenants.maintenanceOf(entry);
  const [before, after] = [tenants.shapes.open(entry.current), tenants.shapes.open(other)];
  try {
    await maintenance.fence(fenced);
    await maintenance.clear(after.layout.tables.filter(({ id }) => id >= before.layout.nextId));
    await migration.walk([
      ...planScans(before, after).map((transition) => backfill(maintenance, transition, after, limits)),
      ...maintenance.buildIndexes(after, before),
    ]);
  } catch (error) {
    if (migration.isInterruption(error)) throw error;
    await migration.enter({ phase: 'cleanup' });
    return error instanceof DuplicateKey ? new RecordInTheWay() : error;
  }
  const hasReaders = leftovers(before.layout, after.layout).length > 0 || maintenance.isDropSeen(before, after);
  const version = other && { ...other, appliedAt: new Date() };
  // The total began as an estimate, and the walk has raised it for records that were made meanwhile.
  const done = migration.entry.migration?.total;
  const next = { phase: hasReaders ? 'switch' : 'cleanup', other: entry.current, done } as const;
  return migration.enter(next, { current: version, deleted: undefined }, version);
}

async function finish(migration: Migration, { phase, other, fenced }: MigrationEntry): Promise<void> {
  const { tenants, entry } = migration;
  const { catalog } = tenants.cluster;
  const maintenance = tenants.maintenanceOf(entry);
  const [served, unused] = [tenants.shapes.open(entry.current), tenants.shapes.open(other)];
  const isKept = (key: string): boolean => phase === 'delete' || served.layout.tables.some((each) => each.key === key);
  await maintenance.fence(fenced.filter(isKept));
  if (phase !== 'cleanup') await migration.outwaitReaders();
  if (phase === 'switch') return migration.enter({ phase: 'cleanup' });
  if (!entry.current) {
    await migration.touch();
    await Promise.all([maintenance.drop(), catalog.forget(entry._id)]);
    return migration.record({ migration: undefined, footprint: 0, moves: undefined });
  }
  await migration.walk([
    ...maintenance.dropUnused(unused, served, () => migration.touch()),
    ...maintenance.eraseLeftovers(unused.layout, served.layout),
  ]);
  await migration.record({ migration: undefined, footprint: maintenance.footprintOf(served) });
}

function backfill(maintenance: Maintenance, transition: Transition, after: Shape, limits: Limits): Pass {
  const { from, to } = transition;
  const mirror = new Mirror(from, to, transition.carry);
  const step = (last: string | undefined): Promise<Step> =>
    maintenance.visit(from, mirror, last, async (visited) => {
      const records = await mapInSlices(visited, (each) => carry(each, limits));
      if (records.some(({ issues }) => issues.length)) throw new RecordInTheWay();
      await maintenance.backfill(from, mirror, visited);
      if (records.length && transition.newReferences.length)
        await checkTargets(maintenance, transition, after, records);
      return { last: visited.at(-1)?.id, count: visited.length };
    });
  return { name: from.key, step };
}

/** The references are stored by now, so a delete either comes before this lock and is seen, or after it and sees them. */
function checkTargets(
  maintenance: Maintenance,
  transition: Transition,
  { layout }: Shape,
  records: readonly Carried[],
): Promise<void> {
  const { entity, newReferences } = transition;
  return maintenance.transact(layout, async ({ reader, locks }) => {
    const targetOf = (path: Transition['newReferences'][number]): string => leafOf(path).reference?.to ?? '';
    await locks.share(newReferences.map((path) => tableOf(layout, targetOf(path)).key));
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
  });
}
