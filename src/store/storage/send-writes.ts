import type { AnyBulkWriteOperation, Collection, Document } from 'mongodb';
import type { Channel, Stored } from '../connection/channel.ts';
import { DuplicateKey } from '../connection/failures.ts';
import { EPOCH } from '../documents/document.ts';
import { matchingAt, type Site } from './site.ts';
import type { DocumentWrite, Lock } from './storage.ts';

// The driver serialises a command without a pause.
const BYTES_OF_A_COMMAND = 1024 * 1024;
// More are written far sooner by one statement, though that cannot make those that are new.
const FEW_LOCKS = 3;

/** Writes that follow one another and share their update, from `position` on. */
interface Run {
  readonly position: number;
  readonly write: DocumentWrite;
  readonly ids: string[];
}

/** Sends writes in their order, in few commands. `matching` gives the filter for some ids. */
export async function sendWrites(
  channel: Channel,
  collection: Collection<Stored>,
  writes: readonly DocumentWrite[],
  matching: (ids: readonly string[]) => Document,
): Promise<void> {
  const only = writes.length === 1 && writes[0]?.document;
  if (only) return void (await channel.run((options) => collection.insertOne(only, options)));
  const operationOf = ({ write: { document, update = {} }, ids }: Run): AnyBulkWriteOperation<Stored> => {
    if (document) return { insertOne: { document } };
    const filter = matching(ids);
    return ids.length > 1 ? { updateMany: { filter, update } } : { updateOne: { filter, update } };
  };
  for (const runs of commandsOf(writes)) {
    try {
      await channel.run((options) => collection.bulkWrite(runs.map(operationOf), options));
    } catch (error) {
      if (error instanceof DuplicateKey) error.position = runs[error.position]?.position ?? 0;
      throw error;
    }
  }
}

/** Writes lock documents, and makes those that are new. */
export async function sendLocks(channel: Channel, site: Site, locks: readonly Lock[]): Promise<void> {
  const collection = site.db.collection<Stored>(site.locks);
  // Validators do not see deletes, so the epoch on the lock is what fences a delete that knows an outdated model.
  const updateOf = (epoch: number): Document => ({ $inc: { turn: 1 }, $set: { [EPOCH]: epoch } });
  if (locks.length > FEW_LOCKS) {
    const statements = [...new Set(locks.map(({ epoch }) => epoch))].map((epoch) => {
      const ids = locks.filter((lock) => lock.epoch === epoch).map(({ id }) => id);
      return { updateMany: { filter: matchingAt(site, ids), update: updateOf(epoch) } };
    });
    const { matchedCount } = await channel.run((options) => collection.bulkWrite(statements, options));
    if (matchedCount === locks.length) return;
  }
  const statements = locks.map(({ id, epoch, owner }) => {
    const update = { ...updateOf(epoch), ...(owner && { $setOnInsert: owner }) };
    return { updateOne: { filter: matchingAt(site, [id]), update, upsert: true } };
  });
  if (statements.length) await channel.run((options) => collection.bulkWrite(statements, options));
}

function commandsOf(writes: readonly DocumentWrite[]): Run[][] {
  const commands: Run[][] = [];
  let run: Run | undefined;
  let room = -1;
  for (const [position, write] of writes.entries()) {
    if (!run || !write.update || write.update !== run.write.update) {
      run = { position, write, ids: [] };
      if (write.bytes > room) {
        commands.push([]);
        room = BYTES_OF_A_COMMAND;
      }
      room -= write.bytes;
      commands.at(-1)?.push(run);
    }
    run.ids.push(write.id);
  }
  return commands;
}
