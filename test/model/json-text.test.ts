import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LongNumber } from '../../src/base/json.ts';
import { jsonPiecesIfLarge } from '../../src/base/json-pieces.ts';
import { parseJson } from '../../src/base/parse-json.ts';

// A long number sends a text to the parser that large texts take.
const LONG = '12345678901234567890';
const outcome = (parse, text) => {
  try {
    return JSON.stringify(parse(`[${LONG},${text}]`).slice(1));
  } catch (error) {
    return /JSON/.test(error.message) ? 'refused' : error;
  }
};

test('a text is read, or refused, as JSON.parse does it', () => {
  const sign = fc.constantFrom('', ...'"\\{}[],:-.e0 \n\t\0\u00a0', 'true', '"__proto__":');
  const spaced = fc.tuple(fc.jsonValue({ stringUnit: 'binary' }), fc.constantFrom('', '\t', '\r\n '));
  const property = fc.property(spaced, fc.nat(), sign, fc.nat(1), ([value, space], place, put, dropped) => {
    const text = JSON.stringify(value, null, space);
    const at = place % text.length;
    expect(outcome(parseJson, text)).toBe(outcome(JSON.parse, text));
    const broken = text.slice(0, at) + put + text.slice(at + dropped);
    expect(outcome(parseJson, broken) === 'refused', broken).toBe(outcome(JSON.parse, broken) === 'refused');
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  for (const text of [
    '{"__proto__":{"a":1}}',
    '{"a":1,"a":2}',
    '"\\\\"',
    '"\\\\\\""',
    '"a',
    '01',
    '1]',
    '{"a":1,}',
    '-0',
  ])
    expect(outcome(parseJson, text), text).toBe(outcome(JSON.parse, text));
  expect(parseJson(`{"a": ${LONG}, "b": "${LONG}"}`)).toStrictEqual({ a: new LongNumber(LONG), b: LONG });
});

test('the pieces of a large value are short, and are what JSON.stringify gives', () => {
  const many = (value) => Array(20_000).fill(value);
  const wide = Object.fromEntries(many().map((_, n) => [`k${n}`, n % 2 ? n : undefined]));
  const large = [many({ at: new Date(0) }), many(undefined), wide, [[[many('€')]]], ['x'.repeat(300_000)]];
  const small = { a: [1, null, '"'], b: {} };
  expect(jsonPiecesIfLarge(small)).toBeUndefined();
  for (const big of large) {
    const value = { small, left: undefined, list: [small, big, small] };
    const pieces = [...jsonPiecesIfLarge(value)];
    expect(pieces.join('') === JSON.stringify(value)).toBe(true);
    expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(330_000);
  }
});
