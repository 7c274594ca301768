import { ApiError } from './errors.ts';
import { type Limits, limitMessage } from './limits.ts';

/** What each thing takes of the heap at worst, in bytes, with the copies that are made of it on its way. */
export const WEIGHT = {
  /** Of a file's rows. */
  fileByte: 24,
  /** Of JSON, whose objects, lists and members take far more than the bytes that spell them. */
  jsonByte: 8,
  jsonObject: 400,
  jsonMember: 64,
  /** Of BSON, as read or written. */
  storedByte: 8,
  /** Of a record, even one that has no value. */
  field: 48,
  /** Of an answer, as `RECORDS` counts them. */
  value: 32,
};

const JSON_WEIGHTS = new Uint16Array(256).fill(WEIGHT.jsonByte);
for (const sign of Buffer.from('{[')) JSON_WEIGHTS[sign] = WEIGHT.jsonObject;
JSON_WEIGHTS[':'.charCodeAt(0)] = WEIGHT.jsonMember;

/** What a request's JSON will take. A sign inside a string counts too, which errs on the safe side. */
export function weighJson(bytes: Uint8Array): number {
  let weight = 0;
  for (let at = 0; at < bytes.length; at++) weight += JSON_WEIGHTS[bytes[at] as number] as number;
  return weight;
}

/** Work that needs no more is not counted, and so never waits. */
const SMALL = 512 * 1024;
const WAIT_IN_DB_TIMES = 3;
/** How long one request may keep other tenants waiting. They are refused later, so they get their turn. */
const STAY_IN_DB_TIMES = 2;

export interface ReservationOptions {
  readonly signal?: AbortSignal;
  /** It waits for as long as it takes. For a step of long work, which a refusal would undo. */
  readonly isPatient?: boolean;
}

export interface TenantMemory {
  /** Runs `work` with a reservation of its own. */
  reserve<T>(options: ReservationOptions, work: (memory: Reservation) => Promise<T>): Promise<T>;
  /** Counts a finished answer until it has been read. While there are too many, their tenants start no large work. */
  whileUnsent(bytes: number, sent: Promise<unknown>): Promise<void>;
}

/** Counts memory that is about to be used. It gives a promise if that must wait. */
export type UseMemory = (bytes: number) => Promise<void> | undefined;

interface Waiter {
  readonly reservation: Reservation;
  readonly bytes: number;
  admit(): void;
}

/**
 * Admits the work of a replica by the memory that it takes. Work learns its size as it goes, so two rules keep it from
 * waiting for ever, and keep tenants from each other's way:
 * - A tenant may hold no more of `MEMORY` than it leaves free.
 * - One piece of work at a time may go beyond that, bounded by the limits of a request alone. Tenants take turns.
 */
export class Memory {
  readonly limits: Limits;
  readonly #held = new Tally();
  readonly #unsent = new Tally();
  /** The tenant whose turn is next comes first. */
  readonly #waiters = new Map<string, Set<Waiter>>();
  readonly #shares = new Map<Reservation, number>();
  #oversized: Reservation | undefined;
  #oversizedSince = 0;

  constructor(limits: Limits) {
    this.limits = limits;
  }

  /** In bytes, with those of the one piece of work that goes beyond. */
  get held(): number {
    return this.#held.total + (this.#oversized?.used ?? 0);
  }

  get waiting(): number {
    return [...this.#waiters.values()].reduce((count, { size }) => count + size, 0);
  }

  of(tenant: string): TenantMemory {
    return {
      reserve: async (options, work) => {
        const reservation = new Reservation(this, tenant, options);
        try {
          return await work(reservation);
        } finally {
          reservation.end();
        }
      },
      whileUnsent: async (bytes, sent) => {
        this.#unsent.add(tenant, bytes);
        await sent.finally(() => {
          this.#unsent.add(tenant, -bytes);
          this.#admit();
        });
      },
    };
  }

  /** Lets a reservation be as large as `bytes`, if that needs no waiting. */
  grow(reservation: Reservation, bytes: number): boolean {
    if (reservation === this.#oversized || this.#share(reservation, bytes)) return true;
    if (this.#oversized || this.#isHeldBack(reservation.tenant)) return false;
    this.#oversized = reservation;
    this.#oversizedSince = performance.now();
    this.#resize(reservation, 0);
    return true;
  }

  /** Whether it has gone beyond for too long, while other tenants wait. */
  isOverstaying(reservation: Reservation): boolean {
    if (reservation !== this.#oversized) return false;
    const isLate = performance.now() - this.#oversizedSince > this.limits.DB_TIME * STAY_IN_DB_TIMES * 1000;
    return isLate && [...this.#waiters.keys()].some((tenant) => tenant !== reservation.tenant);
  }

  shrink(reservation: Reservation, bytes: number): void {
    const share = bytes > SMALL ? bytes : 0;
    if (reservation !== this.#oversized) {
      if (share >= (this.#shares.get(reservation) ?? 0)) return;
      this.#resize(reservation, share);
    } else if (this.#share(reservation, share)) this.#oversized = undefined;
    this.#admit();
  }

  /** Calls `admit` once the reservation has grown. Gives the function that stops waiting. */
  wait(waiter: Waiter): () => void {
    const { tenant } = waiter.reservation;
    this.#waiters.set(tenant, (this.#waiters.get(tenant) ?? new Set()).add(waiter));
    return () => {
      const own = this.#waiters.get(tenant);
      if (own?.delete(waiter) && !own.size) this.#waiters.delete(tenant);
    };
  }

  #share(reservation: Reservation, bytes: number): boolean {
    const more = bytes - (this.#shares.get(reservation) ?? 0);
    if (more <= 0) return true;
    const { tenant } = reservation;
    const free = this.limits.MEMORY - this.#held.total - more;
    if (this.#held.of(tenant) + more > free || this.#isHeldBack(tenant)) return false;
    this.#resize(reservation, bytes);
    return true;
  }

  #resize(reservation: Reservation, bytes: number): void {
    this.#held.add(reservation.tenant, bytes - (this.#shares.get(reservation) ?? 0));
    if (bytes) this.#shares.set(reservation, bytes);
    else this.#shares.delete(reservation);
  }

  #isHeldBack(tenant: string): boolean {
    return this.#unsent.total > this.limits.MEMORY && this.#unsent.of(tenant) > 0;
  }

  #admit(): void {
    for (const [tenant, waiters] of [...this.#waiters]) {
      const before = this.#oversized;
      for (const { reservation, bytes, admit } of waiters) if (this.grow(reservation, bytes)) admit();
      // It has had its turn.
      if (this.#oversized !== before && this.#waiters.delete(tenant)) this.#waiters.set(tenant, waiters);
    }
  }
}

/** The memory of one request, or of one step of longer work. */
export class Reservation {
  readonly tenant: string;
  used = 0;
  readonly #memory: Memory;
  readonly #options: ReservationOptions;
  #waits: Set<(reason: unknown) => void> | undefined;
  #hasEnded = false;
  #waitedMs = 0;
  /** It keeps the room for this many bytes, even while it uses fewer. */
  #kept = 0;

  constructor(memory: Memory, tenant: string, options: ReservationOptions) {
    this.#memory = memory;
    this.tenant = tenant;
    this.#options = options;
  }

  /** Whether this many more bytes could be taken now. If so, they are kept for it. */
  hasRoom(bytes: number): boolean {
    const wanted = this.used + bytes;
    return wanted <= SMALL || (!this.#hasEnded && !this.#isOverstaying() && this.#memory.grow(this, wanted));
  }

  /** Gives a promise only if it has to wait. */
  take(bytes: number): Promise<void> | undefined {
    if (!this.hasRoom(bytes)) return this.makeRoom(bytes).then(() => this.take(bytes));
    this.used += bytes;
    return undefined;
  }

  /** Waits until `hasRoom`. */
  async makeRoom(bytes: number): Promise<void> {
    if (this.hasRoom(bytes)) return;
    const { signal, isPatient } = this.#options;
    const { limits } = this.#memory;
    signal?.throwIfAborted();
    if (this.#hasEnded) throw tooBusy(limits);
    if (this.#isOverstaying())
      throw tooBusy(limits, 'This request has kept other large ones waiting too long for bytes of memory');
    const began = performance.now();
    this.#waits ??= new Set();
    const [waits, waitedBefore] = [this.#waits, this.#waitedMs];
    return new Promise((resolve, reject) => {
      const settle = (reason?: unknown): void => {
        leave();
        this.#waitedMs = waitedBefore + performance.now() - began;
        waits.delete(settle);
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        if (reason) reject(reason);
        else resolve();
      };
      const abort = (): void => settle(signal?.reason);
      const leave = this.#memory.wait({ reservation: this, bytes: this.used + bytes, admit: settle });
      const ms = limits.DB_TIME * WAIT_IN_DB_TIMES * 1000 - waitedBefore;
      const timer = isPatient || !Number.isFinite(ms) ? undefined : setTimeout(() => settle(tooBusy(limits)), ms);
      waits.add(settle);
      signal?.addEventListener('abort', abort);
    });
  }

  /** Waits for room, and keeps all of it until `work` is over. For work that could not wait for it later. */
  async within<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    await this.makeRoom(bytes);
    this.#kept = this.used + bytes;
    try {
      return await work();
    } finally {
      this.#kept = 0;
      this.give(0);
    }
  }

  give(bytes: number): void {
    this.used = Math.max(this.used - bytes, 0);
    this.#memory.shrink(this, Math.max(this.used, this.#kept));
  }

  end(): void {
    this.#hasEnded = true;
    this.#kept = 0;
    for (const settle of this.#waits ?? []) settle(tooBusy(this.#memory.limits));
    this.give(this.used);
  }

  #isOverstaying(): boolean {
    return !this.#options.isPatient && this.#memory.isOverstaying(this);
  }
}

function tooBusy(limits: Limits, what = 'Other large requests have kept all the bytes of memory'): ApiError {
  return new ApiError('RATE_LIMITED', limitMessage(limits, 'MEMORY', what));
}

/** Bytes, by tenant and in all. */
class Tally {
  total = 0;
  readonly #byTenant = new Map<string, number>();

  of(tenant: string): number {
    return this.#byTenant.get(tenant) ?? 0;
  }

  add(tenant: string, bytes: number): void {
    this.total += bytes;
    const sum = this.of(tenant) + bytes;
    if (sum) this.#byTenant.set(tenant, sum);
    else this.#byTenant.delete(tenant);
  }
}
