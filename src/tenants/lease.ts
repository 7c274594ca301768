/** How long a replica trusts what it has read from the catalog. */
export const LEASE_MS = 1_000;

/** A value that is trusted for one lease from the moment at which it was asked for. */
export class Lease<T> {
  readonly #read: (last: T | undefined) => Promise<T>;
  #held: { readonly value: T; readonly askedAt: number } | undefined;
  #pending: { readonly value: Promise<T>; readonly askedAt: number } | undefined;

  constructor(read: (last: T | undefined) => Promise<T>) {
    this.#read = read;
  }

  get(): Promise<T> {
    const now = performance.now();
    const pending = this.#pending && now - this.#pending.askedAt < LEASE_MS ? this.#pending.value : undefined;
    const held = this.#held;
    if (!held || now - held.askedAt >= LEASE_MS) return pending ?? this.renew();
    // Renewing early means that a busy tenant never waits. If it fails, the caller after the lease's end will hear.
    if (!pending && now - held.askedAt >= LEASE_MS / 2) this.renew().catch(() => {});
    return Promise.resolve(held.value);
  }

  renew(): Promise<T> {
    const askedAt = performance.now();
    const value = this.#read(this.#held?.value)
      .then((read) => {
        if (!this.#held || this.#held.askedAt <= askedAt) this.#held = { value: read, askedAt };
        return read;
      })
      .finally(() => {
        if (this.#pending?.value === value) this.#pending = undefined;
      });
    this.#pending = { value, askedAt };
    return value;
  }
}
