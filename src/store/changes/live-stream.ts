import { setTimeout as sleep } from 'node:timers/promises';
import { isUnavailable } from '../../base/retry.ts';
import { BACKLOG_BYTES, type Change, type Namespace, nameOf } from './change.ts';
import { BATCH, ChangeReader, type Database } from './change-reader.ts';
import type { Position } from './position.ts';

// A collection that no one followed before joins the stream at the end of a read, so after this long at most.
const WAIT_MS = 100;
const RETRY_MS = 250;

/** A place in the chain of one collection's changes. Its listeners share the chain, and each holds its own place. */
export interface Link {
  readonly bytesBefore: number;
  /** Absent at the chain's end. The collection has no other change between `after` and these. */
  batch?: { readonly after: Position; readonly changes: readonly Change[]; readonly next: Link };
}

/** Whoever takes one collection's changes from the live stream. */
export interface Listener {
  /** Every change after `position` will be in the chain from `link` on. */
  start(position: Position, link: Link): void;
  /** The chain has grown, up to `end`. */
  receive(end: Link): void;
  /** The chain will grow no more. Without an `error`, the rest is to be read from the history. */
  stop(error?: unknown): void;
}

interface Audience {
  readonly namespace: Namespace;
  readonly listeners: Set<Listener>;
  /** The open stream includes the collection. */
  isServed: boolean;
  end: Link;
}

/** The one change stream that all live subscribers of a replica share. It is open only while it has a listener. */
export class LiveStream {
  readonly #database: Database;
  readonly #audiences = new Map<string, Audience>();
  #position: Position = '';
  #isOutdated = false;
  #running: Promise<void> | undefined;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Resolves once the last listener has left and the stream is closed. */
  get closed(): Promise<void> {
    return this.#running ?? Promise.resolve();
  }

  /** `recent` is where the stream starts, if it is closed. */
  add(namespace: Namespace, listener: Listener, recent: Position): void {
    const audience = this.#audiences.get(nameOf(namespace)) ?? {
      namespace,
      listeners: new Set(),
      isServed: false,
      end: { bytesBefore: 0 },
    };
    this.#audiences.set(nameOf(namespace), audience);
    audience.listeners.add(listener);
    if (audience.isServed) listener.start(this.#position, audience.end);
    else this.#isOutdated = true;
    this.#running ??= this.#run(recent);
  }

  remove(namespace: Namespace, listener: Listener): void {
    const listeners = this.#audiences.get(nameOf(namespace))?.listeners;
    if (!listeners?.delete(listener) || listeners.size) return;
    this.#audiences.delete(nameOf(namespace));
    this.#isOutdated = true;
  }

  async #run(from: Position): Promise<void> {
    this.#position = from;
    do {
      try {
        await this.#serve();
      } catch (error) {
        if (isUnavailable(error)) await sleep(RETRY_MS);
        else for (const audience of [...this.#audiences.values()]) this.#dismiss(audience, error);
      }
    } while (this.#audiences.size);
    this.#running = undefined;
  }

  /** Reads until other collections are wanted. Each opening makes one read at least, so newcomers starve no one. */
  async #serve(): Promise<void> {
    const audiences = [...this.#audiences.values()];
    const namespaces = audiences.map(({ namespace }) => namespace);
    const reader = new ChangeReader(this.#database, { namespaces, from: this.#position, waitMs: WAIT_MS });
    this.#isOutdated = false;
    for (const audience of audiences.filter(({ isServed }) => !isServed)) {
      audience.isServed = true;
      for (const listener of audience.listeners) listener.start(this.#position, audience.end);
    }
    try {
      do {
        const changes = await reader.read();
        const after = this.#position;
        this.#position = reader.position;
        this.#deliver(changes, after);
      } while (!this.#isOutdated);
    } finally {
      await reader.close();
    }
  }

  #deliver(changes: readonly Change[], after: Position): void {
    const shares = new Map<Audience, Change[]>();
    for (const change of changes) {
      const audience = this.#audiences.get(nameOf(change.namespace));
      if (audience?.isServed) shares.get(audience)?.push(change) ?? shares.set(audience, [change]);
    }
    for (const [audience, share] of shares) {
      const bytes = share.reduce((sum, change) => sum + change.bytes, 0);
      const next = { bytesBefore: audience.end.bytesBefore + bytes };
      audience.end.batch = { after, changes: share, next };
      audience.end = next;
      // The rest of a bulk write would stand before every other tenant's changes, so it leaves this stream.
      if (share.length > BATCH / 2 || bytes > BACKLOG_BYTES) this.#dismiss(audience);
      else for (const listener of audience.listeners) listener.receive(next);
    }
  }

  #dismiss({ namespace, listeners }: Audience, error?: unknown): void {
    for (const listener of listeners) {
      this.remove(namespace, listener);
      listener.stop(error);
    }
  }
}
