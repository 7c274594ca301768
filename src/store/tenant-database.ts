import type { Db } from 'mongodb';
import type { Limits } from '../base/limits.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { TenantChanges } from './changes/tenant-changes.ts';
import { Channel } from './connection/channel.ts';
import { SharedLookups } from './connection/shared-lookups.ts';
import { Maintenance } from './maintenance.ts';
import { type Store, storeOn } from './store.ts';
import { Transactions } from './write/transactions.ts';
import type { WritePhase } from './write/writer.ts';

// One tenant's share of the connection pool.
const COMMANDS_AT_ONCE = 16;

/** A handle that reaches one tenant's data and no other's. */
export class TenantDatabase {
  readonly transactions: Transactions;
  readonly maintenance: Maintenance;
  readonly changes: TenantChanges;
  readonly #db: Db;
  readonly #limits: Limits;
  readonly #turns = new Semaphore(COMMANDS_AT_ONCE);
  readonly #lookups = new SharedLookups(setImmediate);

  constructor(db: Db, limits: Limits, changes: TenantChanges) {
    this.changes = changes;
    this.#db = db;
    this.#limits = limits;
    this.transactions = new Transactions(db, limits);
    this.maintenance = new Maintenance(db, limits);
  }

  open(phase: WritePhase, signal?: AbortSignal): Store {
    return storeOn(
      phase,
      new Channel(this.#db, this.#limits, {
        turns: this.#turns,
        lookups: this.#lookups,
        signal,
        confirmRead: phase.confirmRead,
      }),
    );
  }
}
