import { retryWhileUnavailable } from '../../base/retry.ts';
import { BACKLOG_BYTES, type Change, type Namespace } from './change.ts';
import type { Link, Listener, LiveStream } from './live-stream.ts';
import { latest, type Position } from './position.ts';
import type { SharedPage, SharedPages } from './shared-pages.ts';

/** The two sources of a tenant's changes. */
export interface Feed {
  readonly live: LiveStream;
  readonly pages: SharedPages;
}

/**
 * Gives each change to one collection once, in order. It listens to the live stream while it keeps up, and reads the
 * history at its own pace when it does not. It keeps no change of its own, only its place in what followers share.
 */
export class Follower implements Listener {
  readonly #feed: Feed;
  readonly #namespace: Namespace;
  readonly #signal: AbortSignal;
  /** Every change up to here has been passed. */
  #position: Position;
  #held: SharedPage | undefined;
  #isReading = false;
  #isListening = false;
  /** The live stream's chain has every change after `from` that is still to be passed. */
  #live: { readonly from: Position; link: Link } | undefined;
  /** Where the last change was found, in its page or batch. */
  #index = 0;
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
    if (isRecent) this.#listen(after);
  }

  /** Whether more has been waiting than the live stream will hold for it. */
  get isBehind(): boolean {
    return !this.#isListening || this.#held !== undefined;
  }

  /** Waits until `peek` has a change, through any outage. Throws the signal's reason once it aborts. */
  async wait(): Promise<void> {
    while (!this.peek()) {
      if (this.#failure) throw this.#failure;
      if (!this.#isReading && (!this.#isListening || this.#hasGap())) void this.#readPage();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  /** The next change, if it is at hand. It stays the next until it is passed. */
  peek(): Change | undefined {
    return this.#peekPage() ?? this.#peekLive();
  }

  pass(change: Change): void {
    this.#position = latest(this.#position, change.position);
    this.#peekPage();
  }

  start(from: Position, link: Link): void {
    this.#live = { from, link };
    this.#wake?.();
  }

  receive(end: Link): void {
    if (this.#live && end.bytesBefore - this.#live.link.bytesBefore > BACKLOG_BYTES) this.stop();
    this.#wake?.();
  }

  stop(error?: unknown): void {
    this.#feed.live.remove(this.#namespace, this);
    // Its last change may be older than the history, if the collection has been quiet.
    if (this.#isLive()) this.#position = latest(this.#position, this.#live?.link.batch?.after ?? '');
    this.#isListening = false;
    this.#live = undefined;
    this.#failure ??= error;
    if (error) this.#release();
    this.#wake?.();
  }

  #listen(recent: Position): void {
    this.#isListening = true;
    this.#feed.live.add(this.#namespace, this, recent);
  }

  #hasGap(): boolean {
    return this.#live !== undefined && this.#position < this.#live.from;
  }

  #isLive(): boolean {
    return !this.#held && !this.#isReading && !this.#hasGap();
  }

  #peekPage(): Change | undefined {
    const page = this.#held?.page;
    const change = page && this.#nextIn(page.changes);
    if (change) return change;
    if (page) this.#position = latest(this.#position, page.end);
    this.#release();
    return undefined;
  }

  #peekLive(): Change | undefined {
    const live = this.#live;
    if (!live || !this.#isLive()) return undefined;
    for (; live.link.batch; live.link = live.link.batch.next) {
      const change = this.#nextIn(live.link.batch.changes);
      if (change) return change;
    }
    return undefined;
  }

  #nextIn(changes: readonly Change[]): Change | undefined {
    const position = this.#position;
    if (changes[this.#index]?.position === position) this.#index++;
    else if (!this.#index || changes[this.#index - 1]?.position !== position)
      this.#index = countUpTo(position, changes);
    return changes[this.#index];
  }

  #release(): void {
    if (this.#held) this.#feed.pages.release(this.#held);
    this.#held = undefined;
  }

  async #readPage(): Promise<void> {
    const take = (): Promise<SharedPage> => this.#feed.pages.take(this.#namespace, this.#position, this.#signal);
    this.#isReading = true;
    try {
      this.#held = await retryWhileUnavailable(take, this.#signal);
      const { page } = this.#held;
      if (this.#failure) this.#release();
      else if (page?.isLast && !this.#isListening) this.#listen(page.end);
    } catch (error) {
      this.stop(error);
    } finally {
      this.#isReading = false;
      this.#wake?.();
    }
  }
}

function countUpTo(position: Position, changes: readonly Change[]): number {
  let [low, high] = [0, changes.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((changes[middle] as Change).position <= position) low = middle + 1;
    else high = middle;
  }
  return low;
}
