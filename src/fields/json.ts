import { isDeepStrictEqual } from 'node:util';
import { quote } from '../base/errors.ts';
import { isDeeperThan, isObject, type Json, type JsonObject, LongNumber, setOwn } from '../base/json.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import { defineFieldType, expected, type FieldType, Misfit } from './field-type.ts';
import { word } from './options.ts';
import { parseString } from './string.ts';

/** Throws the first `Misfit`, which spares every level from passing it up. */
function copy(input: unknown, lowerKeys: boolean): Json {
  if (input === null || input === undefined) return null;
  if (typeof input === 'boolean') return input;
  if (typeof input === 'string') return wellFormed(input);
  if (Array.isArray(input)) return input.map((item) => copy(item, lowerKeys));
  if (!isObject(input)) return toDouble(input);
  // `Object.entries` and `Object.fromEntries` take several times as long on an object with very many keys.
  const [keys, object] = [Object.keys(input), {} as JsonObject];
  for (const written of keys) {
    if (input[written] === undefined) continue;
    const key = wellFormed(lowerKeys ? written.toLowerCase() : written);
    if (Object.hasOwn(object, key)) {
      const other = keys.find((each) => each.toLowerCase() === key && input[each] !== undefined);
      throw new Misfit(`${quote(other)} and ${quote(written)} are two spellings of one key. Keep one.`, 'duplicate');
    }
    setOwn(object, key, copy(input[written], lowerKeys));
  }
  return object;
}

function wellFormed(text: string): string {
  const parsed = parseString(text);
  if (parsed instanceof Misfit) throw parsed;
  return parsed;
}

function toDouble(input: unknown): number {
  // A long fraction is a measurement, which a double serves. A long whole number is an id, which it would corrupt.
  const isLongWhole = input instanceof LongNumber && /^-?\d+$/.test(input.text);
  if (isLongWhole || !Number.isFinite(Number(input)))
    throw expected('a number that a double holds, or a string', input);
  return Number(input) + 0;
}

export const json: FieldType = defineFieldType({
  name: 'json',
  options: { keys: word('lower', 'preserve').optional().describe('Whether keys inside the value are lower-cased.') },
  storage: 'json',
  scalar: 'JSON',
  operators: 'json',
  configure: ({ keys }) => ({
    parse(input: unknown, limits: Limits): Json | Misfit {
      if (isDeeperThan(input, limits.JSON_DEPTH)) throw limitExceeded(limits, 'JSON_DEPTH', 'A JSON value is too deep');
      try {
        return copy(input, keys !== 'preserve');
      } catch (error) {
        if (error instanceof Misfit) return error;
        throw error;
      }
    },
    keeps: isDeepStrictEqual,
    lowerKeys: keys !== 'preserve',
    jsonSchema: {},
  }),
  examples: [
    {
      values: [
        0,
        '',
        'text',
        [],
        {},
        [1, null, { a: [true] }],
        { $ref: 'a', $id: 1, 'b.c': { _bsontype: 'x', '': 1 } },
      ],
      accepted: [[{ A: [{ B: 'C' }] }, { a: [{ b: 'C' }] }]],
      refused: [[{ key: 1, KEY: 2 }, 'duplicate']],
    },
    { options: { keys: 'preserve' }, values: [{ key: 1, KEY: 2, '%41': 3 }], refused: [[['\ud83d'], 'type']] },
  ],
});
