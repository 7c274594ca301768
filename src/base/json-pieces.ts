// About this many characters, where every value counts for some even if it is `1`.
const PIECE = 256 * 1024;
const WEIGHT_OF_A_VALUE = 16;

/**
 * What `JSON.stringify` gives, as pieces that each take little time to make. A string is never cut.
 * Gives nothing for a value that is small enough to be one piece.
 */
export function jsonPiecesIfLarge(value: unknown): Iterable<string> | undefined {
  const large = new Set<unknown>();
  return weigh(value, PIECE, large) < 0 ? joined(partsOf(value, large)) : undefined;
}

/** The same for a value of any size. */
export function jsonPieces(value: unknown): Iterable<string> {
  return jsonPiecesIfLarge(value) ?? [JSON.stringify(value)];
}

/** Takes the value's weight from `left`. It stops below zero, and notes in `large` all that it was inside then. */
function weigh(value: unknown, left: number, large: Set<unknown>): number {
  let rest = left - WEIGHT_OF_A_VALUE;
  if (typeof value === 'string') return rest - value.length;
  if (typeof value !== 'object' || value === null) return rest;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length && rest >= 0; index++) rest = weigh(value[index], rest, large);
  } else if (typeof (value as { toJSON?: unknown }).toJSON === 'function') {
    return rest;
  } else {
    for (const key in value) {
      rest = weigh((value as Record<string, unknown>)[key], rest - key.length, large);
      if (rest < 0) break;
    }
  }
  if (rest < 0) large.add(value);
  return rest;
}

function* partsOf(value: unknown, large: Set<unknown>): Generator<string> {
  if (!large.has(value)) weigh(value, PIECE, large);
  if (!large.has(value)) return yield JSON.stringify(value) ?? 'null';
  yield '';
  yield* Array.isArray(value) ? partsOfList(value, large) : partsOfObject(value as Record<string, unknown>, large);
}

function* partsOfList(items: readonly unknown[], large: Set<unknown>): Generator<string> {
  yield '[';
  for (let start = 0, end = 0; start < items.length; start = end) {
    let left = PIECE;
    while (end < items.length && !large.has(items[end])) {
      left = weigh(items[end], left, large);
      if (left < 0) break;
      end++;
    }
    if (start) yield ',';
    if (end > start) yield JSON.stringify(items.slice(start, end)).slice(1, -1);
    else yield* partsOf(items[end++], large);
  }
  yield ']';
}

function* partsOfObject(object: Record<string, unknown>, large: Set<unknown>): Generator<string> {
  let before = '';
  yield '{';
  for (const key of Object.keys(object)) {
    const member = object[key];
    if (member === undefined || typeof member === 'function') continue;
    yield `${before}${JSON.stringify(key)}:`;
    yield* partsOf(member, large);
    before = ',';
  }
  yield '}';
}

/** An empty part marks work that gave no text, and ends a piece too. */
function* joined(parts: Iterable<string>): Generator<string> {
  let [piece, weight] = ['', 0];
  for (const part of parts) {
    piece += part;
    weight += part.length + WEIGHT_OF_A_VALUE;
    if (part && weight < PIECE / WEIGHT_OF_A_VALUE) continue;
    yield piece;
    [piece, weight] = ['', 0];
  }
  yield piece;
}
