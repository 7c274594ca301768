import { setTimeout as sleep } from 'node:timers/promises';
import { isUnavailable } from '../../base/retry.ts';
import { BACKLOG_BYTES, type Change, type Namespace, nameOf } from './change.ts';
import { BATCH, ChangeReader, type Database } from './change-reader.ts';
import type { Position } from './position.ts';

// A collection that no one followed before joins the stream at the end of a read, so after this long at most.
const WAIT_MS = 100;
const RETRY_MS = 250;

/** Whoever takes one collection's changes from the live stream. */
export interface Listener {
  /** Every change after `position` will be received. */
  start(position: Position): void;
  receive(changes: readonly Change[]): void;
  /** Nothing more will be received. Without an `error`, the rest is to be read from the history. */
  stop(error?: unknown): void;
}

interface Audience {
  readonly namespace: Namespace;
  readonly listeners: Set<Listener>;
  /** The open stream includes the collection. */
  isServed: boolean;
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
    const audience = this.#audiences.get(nameOf(namespace)) ?? { namespace, listeners: new Set(), isServed: false };
    this.#audiences.set(nameOf(namespace), audience);
    audience.listeners.add(listener);
    if (audience.isServed) listener.start(this.#position);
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
      for (const listener of audience.listeners) listener.start(this.#position);
    }
    try {
      do {
        const changes = await reader.read();
        this.#position = reader.position;
        this.#deliver(changes);
      } while (!this.#isOutdated);
    } finally {
      await reader.close();
    }
  }

  #deliver(changes: readonly Change[]): void {
    const shares = new Map<Audience, Change[]>();
    for (const change of changes) {
      const audience = this.#audiences.get(nameOf(change.namespace));
      if (audience?.isServed) shares.get(audience)?.push(change) ?? shares.set(audience, [change]);
    }
    for (const [audience, share] of shares) {
      for (const listener of audience.listeners) listener.receive(share);
      // The rest of a bulk write would stand before every other tenant's changes, so it leaves this stream.
      const isBulk = share.length > BATCH / 2 || share.reduce((sum, { bytes }) => sum + bytes, 0) > BACKLOG_BYTES;
      if (isBulk) this.#dismiss(audience);
    }
  }

  #dismiss({ namespace, listeners }: Audience, error?: unknown): void {
    for (const listener of listeners) {
      this.remove(namespace, listener);
      listener.stop(error);
    }
  }
}
