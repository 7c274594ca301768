import type { TenantMemory } from '../base/memory.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { TenantChanges } from './changes/tenant-changes.ts';
import { type Caller, Channel, type Connection } from './connection/channel.ts';
import { SharedLookups } from './connection/shared-lookups.ts';
import { Maintenance } from './maintenance.ts';
import { type Store, storeOn } from './store.ts';
import type { WritePhase } from './write/drafter.ts';
import { Transactions } from './write/transactions.ts';

// One tenant's share of the connection pool.
const COMMANDS_AT_ONCE = 16;

/** A handle that reaches one tenant's data and no other's. */
export class TenantDatabase {
  readonly transactions: Transactions;
  readonly maintenance: Maintenance;
  readonly changes: TenantChanges;
  readonly memory: TenantMemory;
  readonly #connection: Connection;
  readonly #turns = new Semaphore(COMMANDS_AT_ONCE);
  readonly #lookups = new SharedLookups(setImmediate);

  constructor(connection: Connection, changes: TenantChanges) {
    this.changes = changes;
    this.memory = connection.memory;
    this.#connection = connection;
    this.transactions = new Transactions(connection);
    this.maintenance = new Maintenance(connection);
  }

  open(phase: WritePhase, { signal, memory }: Caller = {}): Store {
    return storeOn(
      phase,
      new Channel(this.#connection, {
        turns: this.#turns,
        lookups: this.#lookups,
        signal,
        memory,
        confirmRead: phase.confirmRead,
      }),
    );
  }
}
