import { memoize } from '../../../base/memoize.ts';
import { Semaphore } from '../../../base/semaphore.ts';
import type { TenantDatabase } from '../../../store/tenant-database.ts';
import { transactionMs } from '../../../store/write/session.ts';
import type { Scope } from '../../access.ts';

/** A record is here only while it is being written. */
const queuesOf = memoize((_: TenantDatabase) => new Map<string, Semaphore>());

/**
 * A counter is written by many at once, and of transactions on one record all but one are rolled back. So within a
 * replica they wait for each other, and only replicas race. One that has waited for `DB_TIME` joins the race, so that
 * each does not sit out the failures of all before it.
 */
export async function inTurn<T>({ tenant, limits }: Scope, record: string, write: () => Promise<T>): Promise<T> {
  const queues = queuesOf(tenant.database);
  const queue = queues.get(record) ?? new Semaphore(1);
  queues.set(record, queue);
  const patience = queue.isIdle ? undefined : AbortSignal.timeout(Math.ceil(transactionMs(limits)));
  const hasTurn = await Promise.resolve(queue.take(1, patience)).then(
    () => true,
    () => false,
  );
  try {
    return await write();
  } finally {
    if (hasTurn) queue.give(1);
    if (queue.isIdle && queues.get(record) === queue) queues.delete(record);
  }
}
