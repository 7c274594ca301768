import { setTimeout as sleep } from 'node:timers/promises';
import type { Limits } from '../../base/limits.ts';
import type { Memory } from '../../base/memory.ts';

/** How long a client may take over one message before it counts as slow. */
export const STALL_MS = 5_000;
const LOOK_MS = 25;

/** One tenant's streamed messages that its clients have not read yet. */
export interface Outbox {
  isFull(): boolean;
  /** Resolves once there is room for more. */
  room(): Promise<void>;
  /** Counts a message until `sent` settles. `drop` must end its connection. */
  hold(bytes: number, sent: Promise<unknown>, drop: () => void): Promise<void>;
}

/**
 * A subscription holds one message at most, but that may be large, and a tenant may have thousands of subscriptions.
 * So while a tenant has `RESPONSE` bytes unread it gets no more, and its slow connections are dropped.
 */
export class Outboxes {
  readonly #memory: Memory;
  readonly #unread = new Map<string, number>();

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  of(tenant: string, { RESPONSE }: Limits): Outbox {
    const isFull = (): boolean => (this.#unread.get(tenant) ?? 0) > RESPONSE;
    return {
      isFull,
      async room() {
        while (isFull()) await sleep(LOOK_MS);
      },
      hold: async (bytes, sent, drop) => {
        const patience = setInterval(() => isFull() && drop(), STALL_MS);
        this.#count(tenant, bytes);
        try {
          await this.#memory.of(tenant).whileUnsent(bytes, sent);
        } finally {
          clearInterval(patience);
          this.#count(tenant, -bytes);
        }
      },
    };
  }

  #count(tenant: string, bytes: number): void {
    const unread = (this.#unread.get(tenant) ?? 0) + bytes;
    if (unread) this.#unread.set(tenant, unread);
    else this.#unread.delete(tenant);
  }
}
