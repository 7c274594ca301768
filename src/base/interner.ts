import { hashOf } from './json.ts';
import { WeakValues } from './weak-values.ts';

/** Gives one object for all JSON values that are equal, for as long as anything holds it. None of them may be changed. */
export class Interner {
  readonly #values = new WeakValues<object>();

  /** If the value is new, `rebuild` may give an equal one to keep in its place. */
  intern<T extends object>(value: T, rebuild?: (value: T) => T): T {
    return this.#values.getOrMake(hashOf(value), () => rebuild?.(value) ?? value) as T;
  }
}
