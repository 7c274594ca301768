import type { ClientSession, Db } from 'mongodb';
import { ApiError } from '../../base/errors.ts';
import type { Connection } from '../connection/channel.ts';
import { maxTimeOf, withDeadline } from '../connection/deadline.ts';
import { LostRace, translateFailure, unavailable } from '../connection/failures.ts';

// Every request waits on the catalog, so it is the first to tell that MongoDB is away.
const LOOKUP_MS = 3_000;

export interface CatalogConnection extends Omit<Connection, 'memory'> {
  readonly db: Db;
}

type Command<T> = (options: { readonly maxTimeMS?: number }) => Promise<T>;

/** Runs the catalog's commands, each under the deadline of its kind. */
export class Commands {
  readonly #connection: CatalogConnection;

  constructor(connection: CatalogConnection) {
    this.#connection = connection;
  }

  /** A read of one tenant's entry or keys, or of many leases. */
  lookUp<T>(command: Command<T>): Promise<T> {
    const read = this.#connection.majority.read(() => command({ maxTimeMS: LOOKUP_MS }));
    return this.#translate(withDeadline(read, LOOKUP_MS));
  }

  /** A write of one document. */
  write<T>(command: Command<T>): Promise<T> {
    const { waitMs } = this.#connection.majority;
    return this.#translate(withDeadline(command({ maxTimeMS: maxTimeOf(waitMs) }), waitMs));
  }

  /** A transaction of a few writes. */
  transact<T>(work: (session: ClientSession) => Promise<T>): Promise<T> {
    const { client, majority } = this.#connection;
    const deadline = performance.now() + majority.waitMs;
    // The driver would go on trying for two minutes after the caller has given up.
    const attempt: typeof work = (session) =>
      performance.now() < deadline ? work(session) : Promise.reject(unavailable());
    return this.write(({ maxTimeMS }) =>
      client.withSession((session) => session.withTransaction(attempt, { maxCommitTimeMS: maxTimeMS })),
    );
  }

  /** A read of any number of documents. */
  scan<T>(command: () => Promise<T>): Promise<T> {
    return this.bulk(this.#connection.majority.read(command));
  }

  /** A write of any number of documents. */
  bulk<T>(command: Promise<T>): Promise<T> {
    return this.#translate(this.#connection.majority.outwait(command));
  }

  async #translate<T>(command: Promise<T>): Promise<T> {
    try {
      return await command;
    } catch (error) {
      const failure = translateFailure(error, this.#connection.limits);
      // What has a time limit here is tiny, so one that runs out of time has met a database that is away.
      throw failure instanceof LostRace || failure instanceof ApiError ? unavailable() : failure;
    }
  }
}
