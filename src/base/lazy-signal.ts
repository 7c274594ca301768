import { setMaxListeners } from 'node:events';

/**
 * An `AbortSignal` that is its own controller, and makes the real one only when it is listened to or aborted. Most
 * requests do neither, and making one is a fiftieth of a small read.
 */
export class LazySignal implements AbortSignal {
  onabort = null;
  #controller: AbortController | undefined;

  get aborted(): boolean {
    return this.#controller?.signal.aborted ?? false;
  }

  get reason(): unknown {
    return this.#controller?.signal.reason;
  }

  abort(): void {
    this.#made().abort();
  }

  throwIfAborted(): void {
    this.#controller?.signal.throwIfAborted();
  }

  addEventListener(...args: Parameters<AbortSignal['addEventListener']>): void {
    this.#made().signal.addEventListener(...args);
  }

  removeEventListener(...args: Parameters<AbortSignal['removeEventListener']>): void {
    this.#controller?.signal.removeEventListener(...args);
  }

  dispatchEvent(event: Event): boolean {
    return this.#made().signal.dispatchEvent(event);
  }

  #made(): AbortController {
    if (!this.#controller) {
      this.#controller = new AbortController();
      setMaxListeners(0, this.#controller.signal);
    }
    return this.#controller;
  }
}
