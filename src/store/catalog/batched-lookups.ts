const MOST_KEYS = 1_000;
// A command that has stalled must not hold up the next.
const LONGEST_WAIT_MS = 5;

interface Batch<Value> {
  readonly keys: Set<string>;
  readonly found: Promise<ReadonlyMap<string, Value>>;
}

/**
 * Lookups that are made together, or while the last command is on its way, share the next. It is sent after the last of
 * them has asked, and nothing is kept, so each sees what a command of its own would have.
 */
export class BatchedLookups<Value> {
  readonly #read: (keys: string[]) => Promise<ReadonlyMap<string, Value>>;
  #open: Batch<Value> | undefined;
  #onItsWay: Promise<unknown> | undefined;

  constructor(read: (keys: string[]) => Promise<ReadonlyMap<string, Value>>) {
    this.#read = read;
  }

  get(key: string): Promise<Value | undefined> {
    if (!this.#open || this.#open.keys.size >= MOST_KEYS) this.#open = this.#start();
    this.#open.keys.add(key);
    return this.#open.found.then((found) => found.get(key));
  }

  #start(): Batch<Value> {
    const keys = new Set<string>();
    const found = this.#turn().then(() => {
      if (this.#open?.keys === keys) this.#open = undefined;
      const reading = this.#read([...keys]);
      const over = (): void => {
        if (this.#onItsWay === settled) this.#onItsWay = undefined;
      };
      const settled: Promise<void> = reading.then(over, over);
      this.#onItsWay = settled;
      return reading;
    });
    return { keys, found };
  }

  #turn(): Promise<void> {
    return new Promise((resolve) => {
      if (!this.#onItsWay) return void setImmediate(resolve);
      const timer = setTimeout(resolve, LONGEST_WAIT_MS);
      this.#onItsWay.then(() => {
        clearTimeout(timer);
        setImmediate(resolve);
      });
    });
  }
}
