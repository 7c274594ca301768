import { ApiError } from '../base/errors.ts';

const MOST_ENTRIES = 2 ** 24;

/** Bounds what one import keeps in memory, whatever its files hold. */
export function checkRoom(entries: number): void {
  if (entries < MOST_ENTRIES) return;
  const what = `${MOST_ENTRIES.toLocaleString('en')} rows, unique values or references between its rows`;
  throw new ApiError('LIMIT_EXCEEDED', `One import takes at most ${what}. Split it.`);
}

/** Numbers outside the JavaScript heap, a few bytes each. One that was never set is 0. */
export class NumberList {
  readonly #kind: new (
    length: number,
  ) => Uint8Array | Uint32Array | Float64Array;
  #items: Uint8Array | Uint32Array | Float64Array;
  length = 0;

  constructor(kind: typeof Uint8Array | typeof Uint32Array | typeof Float64Array = Uint32Array) {
    this.#kind = kind;
    this.#items = new kind(1024);
  }

  get(index: number): number {
    return this.#items[index] ?? 0;
  }

  set(index: number, value: number): void {
    if (index >= this.#items.length) {
      checkRoom(index);
      const items = new this.#kind(Math.min(index * 2, MOST_ENTRIES));
      items.set(this.#items);
      this.#items = items;
    }
    this.#items[index] = value;
    if (index >= this.length) this.length = index + 1;
  }

  push(value: number): void {
    this.set(this.length, value);
  }
}
