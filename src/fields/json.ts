import { isDeepStrictEqual } from 'node:util';
import { quote } from '../base/errors.ts';
import {
  isDeeperThan,
  type Json,
  type JsonObject,
  keysIn,
  LongNumber,
  mapSharing,
  membersBefore,
  setOwn,
} from '../base/json.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import { defineFieldType, expected, type FieldType, Misfit } from './field-type.ts';
import { word } from './options.ts';
import { parseString } from './string.ts';

const TOO_DEEP = new Misfit('it is too deep.');

/**
 * Copies only the lists and objects in which something changes, and shares the rest with `input`.
 * Throws the first `Misfit`, which spares every level from passing it up.
 */
function read(input: unknown, depth: number, lowerKeys: boolean): Json {
  if (input === null || input === undefined) return null;
  if (typeof input === 'boolean') return input;
  if (typeof input === 'string') return wellFormed(input);
  if (typeof input !== 'object' || input instanceof LongNumber) return toDouble(input);
  if (depth <= 0) throw TOO_DEEP;
  if (Array.isArray(input)) return mapSharing(input, (item: unknown) => read(item, depth - 1, lowerKeys));
  return readObject(input as Record<string, unknown>, depth, lowerKeys);
}

function readObject(input: Record<string, unknown>, depth: number, lowerKeys: boolean): JsonObject {
  // `Object.entries` and `Object.fromEntries` take several times as long on an object with very many keys.
  const keys = keysIn(input);
  // Values are compared with their prototypes.
  let copy: Record<string, unknown> | undefined = Object.getPrototypeOf(input) === Object.prototype ? undefined : {};
  for (const written of keys) {
    const given = input[written];
    const key = given === undefined ? written : wellFormed(lowerKeys ? written.toLowerCase() : written);
    if (given === undefined || key !== written) copy ??= membersBefore(written, input);
    if (given === undefined) continue;
    if (copy && Object.hasOwn(copy, key)) {
      const other = keys.find((each) => each.toLowerCase() === key && input[each] !== undefined);
      throw new Misfit(`${quote(other)} and ${quote(written)} are two spellings of one key. Keep one.`, 'duplicate');
    }
    const member = read(given, depth - 1, lowerKeys);
    if (!Object.is(member, given)) copy ??= membersBefore(written, input);
    if (copy) setOwn(copy, key, member);
  }
  return (copy ?? input) as JsonObject;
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
      try {
        return read(input, limits.JSON_DEPTH, keys !== 'preserve');
      } catch (error) {
        if (!(error instanceof Misfit)) throw error;
        // The limit comes before any other fault, wherever in the value each is.
        if (error !== TOO_DEEP && !isDeeperThan(input, limits.JSON_DEPTH)) return error;
        throw limitExceeded(limits, 'JSON_DEPTH', 'A JSON value is too deep');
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
