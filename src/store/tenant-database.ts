import type { TenantMemory } from '../base/memory.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { TenantChanges } from './changes/tenant-changes.ts';
import { type Caller, Channel, type Connection } from './connection/channel.ts';
import { SharedLookups } from './connection/shared-lookups.ts';
import { type Store, storeOn } from './store.ts';
import type { WritePhase } from './write/drafter.ts';
import { loneWriter } from './write/lone-writer.ts';
import { Transactions } from './write/transactions.ts';

// One tenant's share of the connection pool.
const COMMANDS_AT_ONCE = 16;

/** A replica's way to one tenant's data. It lasts while the tenant stays in one place. */
export class TenantDatabase {
  readonly transactions: Transactions;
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
  }

  open(phase: WritePhase, { signal, memory }: Caller = {}): Store {
    const { storage: placement, confirmRead } = phase;
    const options = { placement, turns: this.#turns, lookups: this.#lookups, signal, memory, confirmRead };
    const store = storeOn(phase, new Channel(this.#connection, options));
    const writer = loneWriter(phase, store.writer, (write) =>
      this.transactions.run(phase, ({ writer }) => write(writer), { signal, memory }),
    );
    return { ...store, writer };
  }
}
