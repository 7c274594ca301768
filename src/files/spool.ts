import type { FileHandle } from 'node:fs/promises';
import { type Limits, limitExceeded } from '../base/limits.ts';
import { NumberList } from './number-list.ts';

const FLUSH_BYTES = 256 * 1024;
// Reading this much that is not wanted costs less than a second read.
const GAP_BYTES = 16 * 1024;
const SPAN_BYTES = 1024 * 1024;
// Quotes and escapes make a row longer here than in its file. Only a workbook's shared texts make it much longer.
const GROWTH = 4;

/** Texts on disk, numbered from 0 in the order in which they were added. */
export class Spool {
  readonly #file: FileHandle;
  readonly #limits: Limits;
  readonly #ends = new NumberList(Float64Array);
  #pending: string[] = [];
  #written = 0;

  constructor(file: FileHandle, limits: Limits) {
    this.#file = file;
    this.#limits = limits;
  }

  get length(): number {
    return this.#ends.length;
  }

  /** Whether it is time to `flush`. */
  add(text: string): boolean {
    const end = this.#startOf(this.length) + Buffer.byteLength(text);
    if (end > this.#limits.IMPORT * GROWTH) throw limitExceeded(this.#limits, 'IMPORT', 'The rows have too many bytes');
    this.#ends.push(end);
    this.#pending.push(text);
    return end - this.#written >= FLUSH_BYTES;
  }

  async flush(): Promise<void> {
    const text = this.#pending.join('');
    this.#pending = [];
    this.#written = this.#startOf(this.length);
    await this.#file.appendFile(text);
  }

  sizeOf(index: number): number {
    return this.#ends.get(index) - this.#startOf(index);
  }

  /** Texts that were flushed, in the order asked for. Neighbours share a read. */
  async read(indexes: readonly number[]): Promise<string[]> {
    const spans: { start: number; end: number; indexes: number[] }[] = [];
    for (const index of Uint32Array.from(indexes).sort()) {
      const [start, end, last] = [this.#startOf(index), this.#ends.get(index), spans.at(-1)];
      if (last && start - last.end <= GAP_BYTES && end - last.start <= SPAN_BYTES) {
        last.end = end;
        last.indexes.push(index);
      } else spans.push({ start, end, indexes: [index] });
    }
    const texts = new Map<number, string>();
    for (const { start, end, indexes } of spans) {
      const { buffer } = await this.#file.read(Buffer.allocUnsafe(end - start), 0, end - start, start);
      for (const index of indexes) {
        texts.set(index, buffer.toString('utf8', this.#startOf(index) - start, this.#ends.get(index) - start));
      }
    }
    return indexes.map((index) => texts.get(index) ?? '');
  }

  #startOf(index: number): number {
    return index ? this.#ends.get(index - 1) : 0;
  }
}
