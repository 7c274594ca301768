import type { Document } from 'mongodb';
import { inChunks } from '../../base/chunks.ts';
import type { Channel, Stored } from '../connection/channel.ts';
import type { Placement } from '../connection/run-query.ts';
import { encodeId } from '../documents/codec.ts';
import { sizeOf } from '../documents/size.ts';
import type { DocumentWrite } from './storage.ts';

const IDS_AT_ONCE = 1_000;

/**
 * Gives `take` the documents of some ids, a reply at a time and with their BSON types, so that any number can pass
 * through in bounded memory. With `$project`, they have those keys alone.
 */
export async function eachReply(
  channel: Channel,
  from: Placement,
  { collection, ids, $project }: { collection: string; ids: readonly string[]; $project?: Document },
  take: (documents: Document[]) => unknown,
): Promise<void> {
  for (const some of inChunks(ids, IDS_AT_ONCE)) {
    const left = new Set(some);
    while (left.size) {
      const stages = [{ $match: { _id: { $in: [...left].map(encodeId) } } }, ...($project ? [{ $project }] : [])];
      const part = { batchSize: IDS_AT_ONCE + 1, mostBytes: 0, isExact: true, from };
      const { documents, bytes } = await channel.readPart(collection, stages, part);
      await take(documents);
      channel.forget(bytes);
      if (!documents.length) break;
      for (const { _id } of documents) left.delete(String(_id));
    }
  }
}

/** Those of `ids` that have no document. */
export async function absentFrom(
  channel: Channel,
  from: Placement,
  collection: string,
  ids: readonly string[],
): Promise<Set<string>> {
  const absent = new Set(ids);
  await eachReply(channel, from, { collection, ids, $project: { _id: 1 } }, (documents) => {
    for (const { _id } of documents) absent.delete(String(_id));
  });
  return absent;
}

export function insertOf(document: Document): DocumentWrite {
  return { id: String(document._id), document: document as Stored, bytes: sizeOf(document) };
}
