import type { MigrationEntry } from '../../store/catalog/entries.ts';
import { NO_SHAPE } from '../shapes.ts';
import type { Migration } from './migration.ts';

/** The phases in which a tenant goes from one kind of storage to the other. See `MovePhase`. */
export async function moveTenant(
  migration: Migration,
  { phase, fenced, elsewhere = {} }: MigrationEntry,
): Promise<unknown> {
  const { tenants, entry } = migration;
  const [here, there] = [tenants.maintenanceOf(entry), tenants.maintenanceOf(entry, elsewhere)];
  const shape = tenants.shapes.open(entry.current);
  await here.fence(fenced);
  if (phase === 'move-cleanup') {
    await migration.touch();
    await there.drop();
    return migration.record({ migration: undefined, footprint: here.footprintOf(shape) });
  }
  if (phase === 'move-switch') {
    await there.fence(fenced);
    await migration.outwaitReaders();
    return migration.enter({ phase: 'move-cleanup' });
  }
  try {
    await there.fence(fenced);
    if (phase === 'move-open') await migration.walk(there.buildIndexes(shape, NO_SHAPE));
    else await migration.walk(shape.layout.tables.map((table) => there.copyFrom(here, table)));
  } catch (error) {
    if (migration.isInterruption(error)) throw error;
    await migration.enter({ phase: 'move-cleanup' });
    return error;
  }
  if (phase === 'move-open') return migration.enter({ phase: 'move-copy' });
  const next = {
    phase: 'move-switch',
    elsewhere: { pool: entry.pool },
    done: migration.entry.migration?.total,
  } as const;
  return migration.enter(next, { pool: elsewhere.pool, moves: (entry.moves ?? 0) + 1 });
}
