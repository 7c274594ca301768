const LONGEST_NAME = 100;
// Thousands of ordinary suggestions, in some tens of milliseconds.
const MOST_COMPARISONS_IN_A_PASS = 2_000_000;

/** Of two characters, in this pass of the event loop. One input can hold thousands of names, each wrong in thousands of ways. */
let comparisons = 0;

/** A sentence that offers the nearest of `known`, with a space before it, or nothing when none is near or quickly found. */
export function didYouMean(name: string, known: Iterable<string>): string {
  if (name.length > LONGEST_NAME) return '';
  if (!comparisons++) {
    setImmediate(() => {
      comparisons = 0;
    });
  }
  let nearest: string | undefined;
  let least = Math.floor(name.length * 0.4) + 2;
  for (const candidate of known) {
    if (++comparisons > MOST_COMPARISONS_IN_A_PASS) return '';
    if (Math.abs(candidate.length - name.length) >= least) continue;
    comparisons += (name.length + 1) * (candidate.length + 1);
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    // A short word such as `and` is within a few edits of almost anything.
    if (distance < least && 2 * distance <= candidate.length) [nearest, least] = [candidate, distance];
  }
  return nearest === undefined ? '' : ` Did you mean ${JSON.stringify(nearest)}?`;
}

/** Swapping two neighbours counts as one edit. */
function editDistance(a: string, b: string): number {
  let beforeLast: number[] = [];
  let last = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const changed = (last[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = isSwap ? (beforeLast[j - 2] ?? 0) + 1 : changed;
      row.push(Math.min((row[j - 1] ?? 0) + 1, (last[j] ?? 0) + 1, changed, swapped));
    }
    [beforeLast, last] = [last, row];
  }
  return last[b.length] ?? 0;
}
