import { setImmediate as nextLoop } from 'node:timers/promises';
import { BSON, type Document } from 'mongodb';
import { isUnavailable } from '../../base/retry.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { idOf } from '../documents/raw-document.ts';
import { matchAll } from '../query/match.ts';
import { matchingAt, type Site } from '../storage/site.ts';
import type { Probation } from './probation.ts';
import type { PlacedQuery, Reply } from './run-query.ts';

// A lookup of many ids gains little from company, and would keep it waiting.
const MOST_IDS_OF_A_CALLER = 100;
const MOST_IDS = 1_000;
const LARGE_BYTES = 64 * 1024;
const BYTES_THAT_HOLD_UP_OTHERS = 256 * 1024;

/** Asks for the documents of some ids, as far as they meet `match`. */
export interface Lookup {
  readonly collection: string;
  readonly ids: readonly string[];
  readonly match?: Document;
  /** As `$project` takes them. Without them, the documents are whole. */
  readonly keys?: Document;
}

/** With the ids and the condition as its site has them. */
export interface PlacedLookup extends Omit<Lookup, 'collection'> {
  readonly site: Site;
}

/** A tenant, as the work that it shares with others knows it. */
export interface Asker {
  readonly id: string;
  readonly turns: Semaphore;
  readonly probation: Probation;
}

export interface Found {
  readonly raw: Uint8Array;
  /** Kept by the first caller who decodes it. */
  document?: Document;
}

export interface Answer {
  /** In the order of the ids. */
  readonly found: readonly (Found | undefined)[];
  readonly bytes: number;
  /** Its documents may have keys that only other callers asked for. */
  readonly isWidened: boolean;
}

/** `only` is given if all the callers are that tenant's. */
type Send = (query: PlacedQuery, only: Asker | undefined) => Promise<Reply | undefined>;

interface Batch {
  readonly ids: Set<string>;
  /** Those of all its callers. */
  readonly keys: Set<string>;
  /** Its tenants, each with the bytes that it has been given. */
  readonly askers: Map<Asker, number>;
  readonly reply: Promise<{ byId: Map<string, Found>; isWhole: boolean } | undefined>;
}

/**
 * Lookups by id that are made together at one site share one command, whichever tenants and collections they are for.
 * It is sent after the last of them has asked, and nothing is kept, so each sees what a command of its own would have.
 */
export class SharedLookups {
  readonly #open = new Map<string, Batch>();
  readonly #largeAnswers = new Semaphore(1);
  readonly #schedule: (send: () => void) => void;
  readonly #send: Send;

  /** `schedule` decides how long a lookup waits for company. */
  constructor(schedule: (send: () => void) => void, send: Send) {
    this.#schedule = schedule;
    this.#send = send;
  }

  /** Gives nothing when the caller must look for itself: a shared command may have failed for another's sake. */
  async find(lookup: PlacedLookup, asker?: Asker): Promise<Answer | undefined> {
    const { ids } = lookup;
    if (ids.length > MOST_IDS_OF_A_CALLER) return undefined;
    const keys = Object.keys(lookup.keys ?? {});
    const kind = kindOf(lookup, keys, asker);
    const open = this.#open.get(kind);
    const batch = open && open.ids.size < MOST_IDS ? open : this.#start(kind, lookup);
    if (asker) batch.askers.set(asker, 0);
    for (const id of ids) batch.ids.add(id);
    for (const key of keys) batch.keys.add(key);
    const reply = await batch.reply;
    if (!reply) return undefined;
    const found = ids.map((id) => reply.byId.get(id));
    const bytes = found.reduce((sum, each) => sum + (each?.raw.length ?? 0), 0);
    if (asker) charge(batch, asker, bytes);
    // Each caller decodes its answer for itself, and all would do so in one pass of the event loop.
    if (bytes > LARGE_BYTES) await this.#largeAnswers.run(nextLoop);
    return reply.isWhole ? { found, bytes, isWidened: batch.keys.size > keys.length } : undefined;
  }

  #start(kind: string, { site, match }: PlacedLookup): Batch {
    const fetch = async (): Batch['reply'] => {
      await new Promise<void>((resolve) => this.#schedule(resolve));
      if (this.#open.get(kind) === batch) this.#open.delete(kind);
      const byIds = matchingAt(site, [...batch.ids]);
      const $project = batch.keys.size ? Object.fromEntries([...batch.keys].map((key) => [key, 1])) : site.withoutAdded;
      const stages = [{ $match: match ? matchAll([byIds, match]) : byIds }, ...($project ? [{ $project }] : [])];
      const [only] = batch.askers.size === 1 ? batch.askers.keys() : [];
      const reply = await this.#send({ db: site.db, collection: site.collection, stages }, only).catch(
        // That is nobody's fault, and asking again would double the wait.
        (error: unknown) => (isUnavailable(error) ? Promise.reject(error) : undefined),
      );
      return reply && { byId: new Map(reply.documents.map((raw) => [idOf(raw), { raw }])), isWhole: reply.isWhole };
    };
    const batch: Batch = { ids: new Set(), keys: new Set(), askers: new Map(), reply: fetch() };
    this.#open.set(kind, batch);
    return batch;
  }
}

function charge({ askers }: Batch, asker: Asker, bytes: number): void {
  const sum = (askers.get(asker) ?? 0) + bytes;
  askers.set(asker, sum);
  if (sum > BYTES_THAT_HOLD_UP_OTHERS) asker.probation.start();
}

/** Lookups of one kind share a command, which fetches the keys of them all. */
function kindOf({ site, match }: PlacedLookup, keys: readonly string[], asker: Asker | undefined): string {
  const apart = asker?.probation.isOn ? asker.id : '';
  // MongoDB refuses a path beside one that leads through it.
  const isExact = apart || !keys.length || keys.some((key) => key.includes('.'));
  // JSON would take a date for its text.
  const rule = match ? BSON.EJSON.stringify(match, { relaxed: false }) : '';
  return isExact || rule ? `${site.name} ${apart} ${isExact ? keys : '*'} ${rule}` : site.name;
}
