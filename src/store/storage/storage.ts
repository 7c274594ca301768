import type { DeleteOptions, Document } from 'mongodb';
import type { Namespace } from '../changes/change.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import type { Placement } from '../connection/run-query.ts';

/** A write to one document. */
export interface DocumentWrite {
  readonly id: string;
  /** A new one. */
  readonly document?: Stored;
  /** Sets and unsets whole keys of a stored one. Writes that make the very same change share one. */
  readonly update?: Document;
  /** The stored one, if all of it is at hand. */
  readonly before?: Document;
  /** How much it writes. */
  readonly bytes: number;
}

/**
 * Where one tenant's documents are, as of one epoch. The rest of the store speaks of collections that are the tenant's
 * alone, and has no way to MongoDB but this, so no command can be built without its tenant.
 */
export interface Storage extends Placement {
  /** Every write must be a transaction that takes one of the tenant's gates. Without them, validators do the fencing. */
  readonly hasGates: boolean;
  /** Each write is made twice, and may lose to the copy of a record. */
  readonly isMoving?: boolean;
  /** Outside a transaction, only one write is all or none. A `DuplicateKey` has the position of its write. */
  save(channel: Channel, collection: string, writes: readonly DocumentWrite[]): Promise<void>;
  /** Updates the document that matches, with no transaction, and gives it as it then is. Absent if that cannot be done. */
  patch?(channel: Channel, collection: string, filter: Document, update: Document): Promise<Document | null>;
  delete(channel: Channel, collection: string, ids: readonly string[]): Promise<void>;
  /** Writes these lock documents. */
  lock(channel: Channel, names: readonly string[], epoch: number): Promise<void>;
  /** A write for the sake of what comes with one, on the shard that has the tenant. */
  writeNothing(options: DeleteOptions): Promise<unknown>;
  /** How a change stream knows a collection. */
  namespaceOf(collection: string): Namespace;
  /** The indexes without which its reads would miss records. MongoDB's own are not among them. */
  vitalIndexes(): ReadonlySet<string>;
}
