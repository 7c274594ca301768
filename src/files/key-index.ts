import { randomInt } from 'node:crypto';
import { checkRoom } from './number-list.ts';

// Each shard grows by itself, so no growth takes long.
const SHARDS = 256;
const SLOT = 3;

/**
 * Which row first had each key. It keeps 64 bits of a key's hash and not the key, so a million take some 25 MB, off
 * the heap. Two keys among them are taken for one about once in 40 million imports: a row is then wrongly reported
 * as a repeat, and the next run, which has other seeds, accepts it.
 */
export class KeyIndex {
  readonly #seeds = [randomInt(2 ** 32), randomInt(2 ** 32)] as const;
  readonly #shards = Array.from({ length: SHARDS }, () => ({ slots: new Int32Array(8 * SLOT), size: 0 }));
  #size = 0;

  rowOf(scope: string, key: string): number | undefined {
    return this.claim(scope, key, undefined);
  }

  /** Gives the row that has the key already. If none does, `row` now has it. */
  claim(scope: string, key: string, row: number | undefined): number | undefined {
    let [high, low] = this.#seeds;
    const text = `${scope} ${key}`;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      high = Math.imul(high ^ code, 0x9e3779b1);
      high ^= high >>> 15;
      low = Math.imul(low + code, 0x85ebca6b);
      low ^= low >>> 13;
    }
    const shard = this.#shards[(high >>> 0) % SHARDS];
    if (!shard) return undefined;
    const at = slotOf(shard.slots, high, low);
    const stored = shard.slots[at + 2];
    if (stored) return stored - 1;
    if (row === undefined) return undefined;
    checkRoom(this.#size++);
    fill(shard.slots, at, high, low, row + 1);
    if (++shard.size * SLOT > shard.slots.length * 0.75) shard.slots = doubled(shard.slots);
    return undefined;
  }
}

/** Where the hash is, or else where it belongs. */
function slotOf(slots: Int32Array, high: number, low: number): number {
  let at = (low & (slots.length / SLOT - 1)) * SLOT;
  while (slots[at + 2] && (slots[at] !== high || slots[at + 1] !== low)) at = (at + SLOT) % slots.length;
  return at;
}

function fill(slots: Int32Array, at: number, high: number, low: number, value: number): void {
  slots[at] = high;
  slots[at + 1] = low;
  slots[at + 2] = value;
}

function doubled(slots: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(slots.length * 2);
  for (let at = 0; at < slots.length; at += SLOT) {
    const [high, low, value] = [slots[at] ?? 0, slots[at + 1] ?? 0, slots[at + 2]];
    if (value) fill(larger, slotOf(larger, high, low), high, low, value);
  }
  return larger;
}
