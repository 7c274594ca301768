import type { Db, Document } from 'mongodb';
import { encodeId } from '../documents/codec.ts';

/** A collection of MongoDB's. Callers whose sites have the same name may share commands and transactions. */
export interface Site {
  readonly name: string;
  readonly db: Db;
  readonly collection: string;
  /** The collection of its lock documents. */
  readonly locks: string;
  /** What each filter must say beside `_id`. */
  readonly shardKey?: Document;
  /** A projection that leaves out what the site adds to a document. */
  readonly withoutAdded?: Document;
}

/** The filter for some of a site's documents, by the ids that they have there. */
export function matchingAt({ shardKey }: Site, ids: readonly string[]): Document {
  const keys = ids.map(encodeId);
  return { ...shardKey, _id: keys.length === 1 ? keys[0] : { $in: keys } };
}
