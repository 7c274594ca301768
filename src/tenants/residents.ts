import { getHeapStatistics } from 'node:v8';
import { LRUCache } from 'lru-cache';

// The rest of the heap is for requests, schemas and garbage.
const SHARE_OF_THE_HEAP = 0.5;
const MOST_BYTES = 1024 * 1024 * 1024;
/** Its state, its lease and its way to MongoDB. */
const BYTES_OF_A_TENANT = 3_000;

/** What a tenant's version takes in memory. */
export interface Cost {
  readonly bytes: number;
  /** Counted once, however many tenants have the same `owner`. */
  readonly shared: { readonly owner: object; readonly bytes: number };
}

/**
 * The tenants that a replica keeps open, within a share of its heap. Those that were used longest ago make room. A
 * tenant counts with its latest version alone, so it cannot push out more than the limits on one model allow.
 */
export class Residents<T> {
  readonly #mostBytes: number;
  readonly #holders = new Map<object, number>();
  readonly #entries = new LRUCache<string, { readonly value: T; readonly cost: Cost }>({
    maxSize: Number.MAX_SAFE_INTEGER,
    sizeCalculation: () => 1,
    dispose: ({ cost }) => this.#count(cost, -1),
  });
  #bytes = 0;

  constructor(mostBytes = Math.min(getHeapStatistics().heap_size_limit * SHARE_OF_THE_HEAP, MOST_BYTES)) {
    this.#mostBytes = mostBytes;
  }

  get(id: string): T | undefined {
    return this.#entries.get(id)?.value;
  }

  set(id: string, value: T, cost: Cost): void {
    this.#count(cost, 1);
    this.#entries.set(id, { value, cost });
    while (this.#bytes > this.#mostBytes && this.#entries.size > 1) this.#entries.pop();
  }

  delete(id: string): void {
    this.#entries.delete(id);
  }

  #count({ bytes, shared }: Cost, sign: 1 | -1): void {
    const before = this.#holders.get(shared.owner) ?? 0;
    const after = before + sign;
    if (after) this.#holders.set(shared.owner, after);
    else this.#holders.delete(shared.owner);
    this.#bytes += sign * (BYTES_OF_A_TENANT + bytes + (before && after ? 0 : shared.bytes));
  }
}
