import { LRUCache } from 'lru-cache';

/** The entries that one tenant alone has used, least recent first, with their sizes. */
interface Holding {
  readonly tenant: string;
  readonly sizes: Map<string, number>;
  total: number;
}

interface Entry<Value> {
  readonly value: Value;
  holding: Holding | undefined;
}

/**
 * An LRU cache that tenants share, and that none can empty: a tenant that holds half of it pushes out only its own
 * entries. An entry that a second tenant uses is no one's any more.
 */
export class FairCache<Value> {
  /** The most that one tenant may hold. A larger entry is not kept. */
  readonly share: number;
  readonly #entries: LRUCache<string, Entry<Value>>;
  readonly #holdings = new Map<string, Holding>();

  constructor(capacity: number) {
    const maxSize = Math.min(capacity, Number.MAX_SAFE_INTEGER);
    this.share = Math.ceil(maxSize / 2);
    this.#entries = new LRUCache({ maxSize, dispose: (entry, key) => this.#release(key, entry) });
  }

  get size(): number {
    return this.#entries.size;
  }

  get(tenant: string, key: string): Value | undefined {
    const entry = this.#entries.get(key);
    const holding = entry?.holding;
    if (holding?.tenant === tenant) {
      const size = holding.sizes.get(key) ?? 0;
      holding.sizes.delete(key);
      holding.sizes.set(key, size);
    } else if (entry) this.#release(key, entry);
    return entry?.value;
  }

  /** `size` is a whole number above 0. */
  set(tenant: string, key: string, value: Value, size: number): void {
    if (size > this.share) return;
    this.#entries.delete(key);
    const holding = this.#holdings.get(tenant) ?? { tenant, sizes: new Map(), total: 0 };
    for (const oldest of holding.sizes.keys()) {
      if (holding.total + size <= this.share) break;
      this.#entries.delete(oldest);
    }
    holding.sizes.set(key, size);
    holding.total += size;
    this.#holdings.set(tenant, holding);
    this.#entries.set(key, { value, holding }, { size });
  }

  #release(key: string, entry: Entry<Value>): void {
    const { holding } = entry;
    if (!holding) return;
    entry.holding = undefined;
    holding.total -= holding.sizes.get(key) ?? 0;
    holding.sizes.delete(key);
    if (!holding.sizes.size) this.#holdings.delete(holding.tenant);
  }
}
