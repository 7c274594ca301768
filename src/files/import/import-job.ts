import { type Reservation, WEIGHT } from '../../base/memory.ts';
import type { Entity } from '../../model/model.ts';
import { type Access, type Scope, withMemory } from '../../records/access.ts';
import type { ReadOptions } from '../read/sheet.ts';
import type { NewIds } from './new-ids.ts';
import type { ImportProgress } from './report.ts';
import type { Batch, StagedRows } from './staged-rows.ts';

/** The flags of `import`. */
export interface ImportOptions extends ReadOptions {
  readonly entity?: Entity;
  readonly on?: string;
  readonly skipBad?: boolean;
  readonly ignoreUnknown?: boolean;
  readonly dryRun?: boolean;
  readonly resume?: string;
}

/** What the phases of one import share. */
export interface ImportJob {
  /** As it was at the start. Each batch renews it, and so follows a change of model and a revoked key. */
  readonly access: Access;
  readonly options: ImportOptions;
  readonly staged: StagedRows;
  readonly ids: NewIds;
  /** Throws once the caller has gone away. */
  report(progress: ImportProgress): void;
}

/** Runs the work on one batch with the caller's access as it is now, once there is memory for its rows. */
export function withBatch<T>(
  { access, staged }: ImportJob,
  { rows }: Batch,
  work: (scope: Scope) => Promise<T>,
): Promise<T> {
  const run = async ({ memory }: { memory: Reservation }): Promise<T> => {
    await memory.take(rows.reduce((bytes, row) => bytes + staged.sizeOf(row), 0) * WEIGHT.fileByte);
    return work({ ...(await access.scope.renew()), memory, now: access.now });
  };
  return withMemory(access.scope, run, { isPatient: true });
}
