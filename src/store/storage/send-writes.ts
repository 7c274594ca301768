import { type Db, type Document, MongoServerError } from 'mongodb';
import type { Channel, Stored } from '../connection/channel.ts';
import { DuplicateKey } from '../connection/failures.ts';
import { EPOCH } from '../documents/document.ts';
import { sizeOf } from '../documents/size.ts';
import { matchingAt, type Site } from './site.ts';
import type { DocumentWrite, Lock } from './storage.ts';

// The driver serialises a command without a pause.
const BYTES_OF_A_COMMAND = 1024 * 1024;
/** What a statement takes beside its values and its id. */
const AROUND_A_WRITE = 100;
// More are written far sooner by one statement, though that cannot make those that are new.
const FEW_LOCKS = 3;

/** Writes that follow one another and share their update, from `position` on. */
interface Run {
  readonly position: number;
  readonly write: DocumentWrite;
  readonly ids: string[];
}

interface Statement {
  readonly q: Document;
  readonly u: Document | undefined;
  readonly multi: boolean;
}

/** Sends writes in their order, in few commands. Their ids are the site's. Only one insert needs no transaction. */
export async function sendWrites(channel: Channel, site: Site, writes: readonly DocumentWrite[]): Promise<void> {
  const { db, collection } = site;
  const only = writes.length === 1 && writes[0]?.document;
  if (only) return void (await channel.run((options) => db.collection<Stored>(collection).insertOne(only, options)));
  for (const runs of commandsOf(writes)) {
    const command = runs[0]?.write.document
      ? { insert: collection, documents: runs.map(({ write }) => write.document) }
      : { update: collection, updates: runs.map((run) => statementOf(site, run)) };
    try {
      await send(channel, db, command);
    } catch (error) {
      if (error instanceof DuplicateKey) error.position = runs[error.position]?.position ?? 0;
      throw error;
    }
  }
}

/** Writes lock documents in a transaction, and makes those that are new. */
export async function sendLocks(channel: Channel, site: Site, locks: readonly Lock[]): Promise<void> {
  if (locks.length > FEW_LOCKS) {
    const { n } = await send(channel, site.db, { update: site.locks, updates: takingExisting(site, locks) });
    if (Number(n) === locks.length) return;
  }
  await upsertLocks(channel, site, locks);
}

/** `sendWrites` and then `sendLocks`, as a rule in one command. That is `bulkWrite`, which not every MongoDB has. */
export async function sendWritesWithLocks(
  channel: Channel,
  site: Site,
  writes: readonly DocumentWrite[],
  locks: readonly Lock[],
): Promise<void> {
  const [runs, ...more] = commandsOf(writes);
  if (!runs || more.length || !locks.length) {
    await sendWrites(channel, site, writes);
    return sendLocks(channel, site, locks);
  }
  const update = (namespace: number, { q, u, multi }: Statement): Document => ({
    update: namespace,
    filter: q,
    updateMods: u,
    multi,
  });
  const { nInserted, nMatched } = await send(channel, site.db.client.db('admin'), {
    bulkWrite: 1,
    nsInfo: [site.collection, site.locks].map((name) => ({ ns: `${site.db.databaseName}.${name}` })),
    ops: [
      ...runs.map((run) =>
        run.write.document ? { insert: 0, document: run.write.document } : update(0, statementOf(site, run)),
      ),
      ...takingExisting(site, locks).map((statement) => update(1, statement)),
    ],
    errorsOnly: true,
  });
  if (Number(nInserted) + Number(nMatched) < writes.length + locks.length) await upsertLocks(channel, site, locks);
}

function statementOf(site: Site, { write, ids }: Run): Statement {
  return { q: matchingAt(site, ids), u: write.update, multi: ids.length > 1 };
}

function takingExisting(site: Site, locks: readonly Lock[]): Statement[] {
  return [...new Set(locks.map(({ epoch }) => epoch))].map((epoch) => {
    const ids = locks.filter((lock) => lock.epoch === epoch).map(({ id }) => id);
    return { q: matchingAt(site, ids), u: lockUpdateOf(epoch), multi: ids.length > 1 };
  });
}

async function upsertLocks(channel: Channel, site: Site, locks: readonly Lock[]): Promise<void> {
  const updates = locks.map(({ id, epoch, owner }) => ({
    q: matchingAt(site, [id]),
    u: owner ? { $setOnInsert: owner, ...lockUpdateOf(epoch) } : lockUpdateOf(epoch),
    upsert: true,
  }));
  if (updates.length) await send(channel, site.db, { update: site.locks, updates });
}

/** Validators do not see deletes, so the epoch on the lock is what fences a delete that knows an outdated model. */
function lockUpdateOf(epoch: number): Document {
  return { $inc: { turn: 1 }, $set: { [EPOCH]: epoch } };
}

/** The driver's helpers cost half as much again, for retries and a write concern that a transaction has no use for. */
function send(channel: Channel, db: Db, command: Document): Promise<Document> {
  return channel.run(async ({ maxTimeMS, session, signal }) => {
    if (maxTimeMS) command.maxTimeMS = maxTimeMS;
    const reply = await db.command(command, { session, signal });
    const [error] = reply.writeErrors ?? reply.cursor?.firstBatch ?? [];
    if (error) throw new MongoServerError(error);
    return reply;
  });
}

/** Each command has inserts alone, or updates alone. */
function commandsOf(writes: readonly DocumentWrite[]): Run[][] {
  const commands: Run[][] = [];
  let run: Run | undefined;
  let room = -1;
  for (const [position, write] of writes.entries()) {
    const { id, update } = write;
    if (!run || !update || update !== run.write.update) {
      const bytes = write.bytes + AROUND_A_WRITE + (update?.$unset ? sizeOf(update.$unset) : 0);
      if (bytes > room || !update !== !run?.write.update) {
        commands.push([]);
        room = BYTES_OF_A_COMMAND;
      }
      room -= bytes;
      run = { position, write, ids: [] };
      commands.at(-1)?.push(run);
    }
    room -= id.length;
    run.ids.push(id);
  }
  return commands;
}
