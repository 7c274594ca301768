import { retryWhileUnavailable } from '../../base/retry.ts';
import { BACKLOG_BYTES, type Change, type Namespace } from './change.ts';
import type { History, Page } from './history.ts';
import type { Listener, LiveStream } from './live-stream.ts';
import type { Position } from './position.ts';

/** The two sources of changes that all the tenants of a replica share. */
export interface Feed {
  readonly live: LiveStream;
  readonly history: History;
}

/**
 * Gives each change to one collection once, in order. It listens to the live stream while it keeps up, and reads the
 * history at its own pace when it does not, so that it holds two backlogs at most: one page, and what has arrived since.
 */
export class Follower implements Listener {
  readonly #feed: Feed;
  readonly #namespace: Namespace;
  readonly #signal: AbortSignal;
  /** Every change up to here has been given, or is in `#page`. */
  #position: Position;
  #page: Change[] = [];
  #isReading = false;
  #isListening = false;
  /** `#received` goes on from here. */
  #liveFrom: Position | undefined;
  #received: Change[] = [];
  #receivedBytes = 0;
  #failure: unknown;
  #wake: (() => void) | undefined;

  /** `isRecent` says that little can have happened since `after`. */
  constructor(feed: Feed, namespace: Namespace, after: Position, isRecent: boolean, signal: AbortSignal) {
    signal.throwIfAborted();
    this.#feed = feed;
    this.#namespace = namespace;
    this.#position = after;
    this.#signal = signal;
    signal.addEventListener('abort', () => this.stop(signal.reason), { once: true });
    if (isRecent) this.#listen();
  }

  /** Whether more has been waiting than the live stream will hold for it. */
  get isBehind(): boolean {
    return !this.#isListening || this.#page.length > 0;
  }

  /** Waits through any outage. Throws the signal's reason once it aborts. */
  async next(): Promise<Change> {
    for (;;) {
      if (this.#failure) throw this.#failure;
      const change = this.#page.shift() ?? this.#takeReceived();
      if (change) return change;
      if (!this.#isReading && (!this.#isListening || this.#hasGap())) void this.#readPage();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  start(position: Position): void {
    this.#liveFrom = position;
    this.#wake?.();
  }

  receive(changes: readonly Change[]): void {
    this.#wake?.();
    for (const change of changes) {
      if (!this.#isListening) break;
      this.#received.push(change);
      this.#receivedBytes += change.bytes;
      if (this.#receivedBytes > BACKLOG_BYTES) this.stop();
    }
  }

  stop(error?: unknown): void {
    this.#feed.live.remove(this.#namespace, this);
    this.#isListening = false;
    this.#failure ??= error;
    if (error) [this.#page, this.#received] = [[], []];
    this.#wake?.();
  }

  #listen(): void {
    this.#isListening = true;
    this.#liveFrom = undefined;
    this.#feed.live.add(this.#namespace, this, this.#position);
  }

  #hasGap(): boolean {
    return this.#liveFrom !== undefined && this.#position < this.#liveFrom;
  }

  #takeReceived(): Change | undefined {
    if (this.#isReading || this.#hasGap()) return undefined;
    for (let change = this.#received.shift(); change; change = this.#received.shift()) {
      this.#receivedBytes -= change.bytes;
      if (change.position <= this.#position) continue;
      this.#position = change.position;
      return change;
    }
    return undefined;
  }

  async #readPage(): Promise<void> {
    const read = (): Promise<Page> => this.#feed.history.page(this.#namespace, this.#position, this.#signal);
    this.#isReading = true;
    try {
      const { changes, end, isLast } = await retryWhileUnavailable(read, this.#signal);
      if (this.#failure) return;
      [this.#page, this.#position] = [[...changes], end];
      if (isLast && !this.#isListening && !this.#received.length) this.#listen();
    } catch (error) {
      this.stop(error);
    } finally {
      this.#isReading = false;
      this.#wake?.();
    }
  }
}
