import { Semaphore } from '../../base/semaphore.ts';
import type { Rows } from './sheet.ts';

// A row has an unknown size until it has been read, so it cannot wait for memory as a batch does.
const ROWS_AT_ONCE = new Semaphore(2);
// Enough for the longest row. A file can go on far longer with none.
const LONGEST_TURN_MS = 1_000;

/**
 * The same rows, read and used in turn with every other file of this process. A turn ends between two rows, when its
 * reader holds little, so long rows of many tenants do not add up.
 */
export async function* inTurns<T>(rows: Rows<T>): Rows<T> {
  await ROWS_AT_ONCE.take(1);
  try {
    let began = performance.now();
    for await (const piece of rows) {
      if (piece.length) yield piece;
      else if (performance.now() - began < LONGEST_TURN_MS) continue;
      ROWS_AT_ONCE.give(1);
      await ROWS_AT_ONCE.take(1);
      began = performance.now();
    }
  } finally {
    ROWS_AT_ONCE.give(1);
  }
}
