import type { DeleteOptions, Document } from 'mongodb';
import type { Namespace } from '../changes/change.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import type { Placement } from '../connection/run-query.ts';
import type { Lookup, PlacedLookup } from '../connection/shared-lookups.ts';
import type { Locks } from '../write/locks.ts';
import type { Site } from './site.ts';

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

/** A lock document at a site. */
export interface Lock {
  readonly id: string;
  /** That of the write which takes it. */
  readonly epoch: number;
  /** What it has beside its id when it is made. */
  readonly owner?: Document;
}

/** A storage at which each write is one statement, so that those of several callers can go in one command. */
export interface DirectStorage {
  siteOf(collection: string): Site;
  /** The writes as the site takes them, with the ids that their documents have there. */
  placeWrites(
    channel: Channel,
    collection: string,
    writes: readonly DocumentWrite[],
  ): Promise<readonly DocumentWrite[]>;
  placeLocks(names: readonly string[], epoch: number): Lock[];
}

/** What a transaction does before its work. */
export type Precaution = (locks: Locks) => Promise<void> | undefined;

/**
 * Where one tenant's documents are, as of one epoch. The rest of the store speaks of collections that are the tenant's
 * alone, and has no way to MongoDB but this, so no command can be built without its tenant.
 */
export interface Storage extends Placement {
  /** Every write must be a transaction that takes one of the tenant's gates. Without them, validators do the fencing. */
  readonly hasGates: boolean;
  /** Absent if its writes cannot share a transaction. */
  readonly direct?: DirectStorage;
  /** How many times `DB_TIME` a transaction has, if not once. */
  readonly patience?: number;
  /** For the next tries of a transaction that has lost a race after running for `ms`. */
  precautionAfter?(ms: number): Precaution | undefined;
  placeLookup(lookup: Lookup): PlacedLookup;
  /** Only one insert can do without a transaction. A `DuplicateKey` has the position of its write. */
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
