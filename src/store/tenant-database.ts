import type { TenantMemory } from '../base/memory.ts';
import { Semaphore } from '../base/semaphore.ts';
import type { TenantChanges } from './changes/tenant-changes.ts';
import { type Caller, Channel, type Connection } from './connection/channel.ts';
import { Probation } from './connection/probation.ts';
import type { Asker, SharedLookups } from './connection/shared-lookups.ts';
import { type ReadStore, readStoreOn, type Store, storeOn } from './store.ts';
import type { WritePhase } from './write/drafter.ts';
import type { SharedWrite } from './write/shared-transaction.ts';
import type { SharedWrites } from './write/shared-writes.ts';
import { Transactions } from './write/transactions.ts';

/** One tenant's share of the connection pool. */
export const COMMANDS_AT_ONCE = 16;

/** Where the work of all a replica's tenants meets. */
export interface SharedWork {
  readonly lookups: SharedLookups;
  readonly writes: SharedWrites;
}

/** A replica's way to one tenant's data. It lasts while the tenant stays in one place. */
export class TenantDatabase {
  readonly transactions: Transactions;
  readonly changes: TenantChanges;
  readonly memory: TenantMemory;
  readonly #connection: Connection;
  readonly #shared: SharedWork;
  /** Its reads and its writes are put on probation apart, each for their own faults. */
  readonly #reader: Asker;

  constructor(id: string, connection: Connection, shared: SharedWork, changes: TenantChanges) {
    this.changes = changes;
    this.memory = connection.memory;
    this.transactions = new Transactions(connection);
    this.#connection = connection;
    this.#shared = shared;
    this.#reader = { id, turns: new Semaphore(COMMANDS_AT_ONCE), probation: new Probation() };
  }

  openToRead(phase: WritePhase, caller: Caller = {}): ReadStore {
    return readStoreOn(this.#channelFor(phase, caller));
  }

  /** With no transaction. It must not write to a storage that has gates. */
  open(phase: WritePhase, caller: Caller = {}): Store {
    return storeOn(phase, this.#channelFor(phase, caller));
  }

  /** Gives the result of the work, if it was committed together with others'. Otherwise nothing was written. */
  share<T extends object>(write: SharedWrite<T>): Promise<T | undefined> {
    const { lanes, probation } = this.transactions;
    const { id, turns } = this.#reader;
    return this.#shared.writes.join(write, { id, turns, probation }, lanes);
  }

  #channelFor({ storage, confirmRead }: WritePhase, { signal, memory }: Caller): Channel {
    return new Channel(this.#connection, {
      placement: storage,
      turns: this.#reader.turns,
      lookUp: (lookup) => this.#shared.lookups.find(storage.placeLookup(lookup), this.#reader),
      signal,
      memory,
      confirmRead,
    });
  }
}
