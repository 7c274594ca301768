import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { BSON } from 'mongodb';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { json } from '../../src/fields/json.ts';
import { CODECS } from '../../src/store/documents/codec.ts';
import { deserialize } from '../../src/store/documents/raw-document.ts';
import { sizeOf } from '../../src/store/documents/size.ts';

const { encode, decode } = CODECS.json;
const limits = resolveLimits();
const { parse } = json.configure({});
const read = (input) => parse(input, limits);
const nested = (depth) => (depth ? [nested(depth - 1)] : 1);

const key = fc.constantFrom('a', 'b', 'é', '0', '', '$a', 'a.b', '%24', '__proto__', '_bsontype', 'constructor');
const { value: anyValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.jsonValue({ maxDepth: 0, stringUnit: 'binary' }),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.array(fc.tuple(key, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
  ),
}));

test('a value comes back from BSON as it was, and no step changes what it is given', () => {
  const property = fc.property(anyValue, (input) => {
    const text = JSON.stringify(input);
    const stored = BSON.deserialize(BSON.serialize({ value: encode(read(input)) }));
    const storedText = JSON.stringify(stored);
    expect(JSON.stringify(decode(stored.value))).toBe(text);
    expect([JSON.stringify(input), JSON.stringify(stored)]).toEqual([text, storedText]);
  });
  fc.assert(property, { seed: 1, numRuns: 1_000 });
});

test('only the lists and objects in which something changes are copied', () => {
  const plain = { a: [1, { b: 'C' }] };
  for (const step of [read, encode, decode]) expect(step(plain)).toBe(plain);
  expect(read([plain, { A: 1 }])[0]).toBe(plain);
  expect(encode({ plain, $a: 1 }).plain).toBe(plain);
  expect(decode({ '%24a': 1, plain }).plain).toBe(plain);
});

test.each([
  ['a late capital', { a: 1, B: 2, c: 3 }, { a: 1, b: 2, c: 3 }],
  ['a negative zero', { a: 1, b: [1, -0] }, { a: 1, b: [1, 0] }],
  ['an undefined', { a: 1, b: undefined, B: [undefined] }, { a: 1, b: [null] }],
  ['no prototype', Object.assign(Object.create(null), { a: 1 }), { a: 1 }],
])('an input with %s is not kept as it is', (_, input, value) => {
  expect(read(input)).toStrictEqual(value);
  expect(Object.getPrototypeOf(read(input))).toBe(Object.prototype);
});

test('too deep a value is refused by the limit, even after another fault', () => {
  const { JSON_DEPTH } = limits;
  expect(read(nested(JSON_DEPTH))).toEqual(nested(JSON_DEPTH));
  for (const first of ['', '\ud83d']) expect(() => read([first, nested(JSON_DEPTH)])).toThrow('JSON_DEPTH');
});

test('a document is measured as the driver serialises it', () => {
  const typed = [new Date(0), 1n, new BSON.Double(1), BSON.Decimal128.fromString('1.5'), new BSON.ObjectId()];
  const numbers = [-0, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 0.5];
  const lists = [9, 10, 11, 100, 101, 1_001].map((length) => Array(length).fill(null));
  const wide = Object.fromEntries(Array.from({ length: 10_000 }, (_, n) => [`k${n}`, n]));
  const check = (value) => void expect(sizeOf({ value })).toBe(BSON.serialize({ value }).length);
  for (const value of [...typed, ...numbers, ...lists, wide, wide]) check(value);
  fc.assert(fc.property(anyValue.map(encode), check), { seed: 1, numRuns: 1_000 });
});

test('a stored document is read as the driver reads it', () => {
  const typed = fc.oneof(
    fc.date({ noInvalidDate: true }),
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    fc.double().map((value) => new BSON.Double(value)),
    fc.integer().map((value) => BSON.Decimal128.fromString(`${value}.50`)),
    fc.constantFrom(new BSON.ObjectId('0123456789abcdef01234567'), new BSON.Timestamp(1n), '\ufeffmarked'),
  );
  const anyKey = fc.string({ unit: fc.constantFrom('a', 'B', 'é', 'Ã', '©', '_', '0'), maxLength: 4 });
  const property = fc.property(anyValue, fc.dictionary(anyKey, typed), (input, members) => {
    const raw = BSON.serialize({ value: encode(read(input)), members, items: Object.values(members) });
    deepStrictEqual(deserialize(raw), BSON.deserialize(raw, { useBigInt64: true }));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  const odd = BSON.serialize(new Map([['__proto__', { a: 1 }]]));
  expect(Object.keys(deserialize(odd))).toEqual(['__proto__']);
});
