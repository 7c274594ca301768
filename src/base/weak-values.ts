/** A map that keeps each value only for as long as something else does. So it needs no bound, and evicts nothing in use. */
export class WeakValues<Value extends object> {
  readonly #refs = new Map<string, WeakRef<Value>>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.get(key)) this.#refs.delete(key);
  });

  get(key: string): Value | undefined {
    return this.#refs.get(key)?.deref();
  }

  /** The value that is there, or else the one that `make` gives, which is there from now on. */
  getOrMake(key: string, make: () => Value): Value {
    const known = this.get(key);
    if (known) return known;
    const value = make();
    this.#refs.set(key, new WeakRef(value));
    this.#collected.register(value, key);
    return value;
  }
}
