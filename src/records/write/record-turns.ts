import { memoize } from '../../base/memoize.ts';
import { Semaphore } from '../../base/semaphore.ts';
import type { TenantDatabase } from '../../store/tenant-database.ts';
import type { Scope } from '../access.ts';

/** A record is here only while it is being written. */
const queuesOf = memoize((_: TenantDatabase) => new Map<string, Semaphore>());

/**
 * A counter is written by many at once, and of transactions on one record all but one are rolled back. So within a
 * replica they wait for each other, and only replicas race.
 */
export async function inTurn<T>({ tenant, signal }: Scope, record: string, write: () => Promise<T>): Promise<T> {
  const queues = queuesOf(tenant.database);
  const queue = queues.get(record) ?? new Semaphore(1);
  queues.set(record, queue);
  try {
    return await queue.run(write, { signal });
  } finally {
    if (queue.isIdle && queues.get(record) === queue) queues.delete(record);
  }
}
