import { z } from 'zod';
import { fold } from '../base/keys.ts';

const BOOLEAN_WORDS = new Map([
  ['true', true],
  ['yes', true],
  ['false', false],
  ['no', false],
]);

export const flag = z.preprocess(
  (input) => (typeof input === 'string' ? (BOOLEAN_WORDS.get(fold(input)) ?? input) : input),
  z.boolean('expected true or false'),
);

export const count = z.int('expected a whole number').min(0, 'expected 0 or more');

export const text = z.preprocess(
  (input) => (typeof input === 'number' ? String(input) : input),
  z.string('expected text').refine((input) => input.isWellFormed(), 'expected text without a lone surrogate'),
);

/** One of a few words, in any spelling: `set_null` is `setNull`. */
export function word<const Word extends string>(...words: [Word, ...Word[]]): z.ZodType<Word> {
  return z.preprocess(
    (input) => (typeof input === 'string' ? (words.find((known) => fold(known) === fold(input)) ?? input) : input),
    z.enum(words, `expected one of ${words.join(', ')}`),
  );
}

/** A map of definitions, which the model checker reads. `meta` points the model's JSON Schema at their shape. */
export function definitions(of: 'fields' | 'variants'): z.ZodType<unknown> {
  return z
    .unknown()
    .refine((input) => input !== undefined)
    .meta({ $ref: `#/definitions/${of}` });
}
