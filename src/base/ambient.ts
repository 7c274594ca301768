import { AsyncLocalStorage } from 'node:async_hooks';

interface Frame<T> {
  readonly value: T;
  readonly outer: Frame<T> | undefined;
  isOver: boolean;
}

/** A value that follows some work through its awaits and callbacks, for as long as that work lasts. */
export class Ambient<T> {
  readonly #storage = new AsyncLocalStorage<Frame<T>>();
  #open = 0;

  async run<Result>(value: T, work: () => Result | Promise<Result>): Promise<Result> {
    let outer = this.#storage.getStore();
    // Work that schedules its own successor would otherwise keep every frame before it.
    while (outer?.isOver) outer = outer.outer;
    const frame = { value, outer, isOver: false };
    this.#open++;
    try {
      return await this.#storage.run(frame, work);
    } finally {
      frame.isOver = true;
      // On Node 20 every promise of the process pays for a storage that is enabled.
      if (!--this.#open) this.#storage.disable();
    }
  }

  /** Those of the work that is running now, from the innermost outwards. */
  get values(): T[] {
    const values: T[] = [];
    for (let frame = this.#storage.getStore(); frame; frame = frame.outer) if (!frame.isOver) values.push(frame.value);
    return values;
  }
}
