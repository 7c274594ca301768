import { compareCodePoints, countCodePoints } from '../base/text.ts';
import type { Collation } from './collations.ts';
import { defineFieldType, expected, type FieldType, Misfit, type Rule } from './field-type.ts';
import { count, flag, text, word } from './options.ts';
import { LONGEST_PATTERN, patternRule } from './pattern.ts';

const FORMATS = {
  email: {
    noun: 'an email address',
    jsonSchema: 'idn-email',
    test: (value: string): boolean => value.length <= 254 && /^[^\s@]+@[^\s@.]+(\.[^\s@.]+)+$/.test(value),
  },
  // Only the web's schemes: frontends put these values in links, where `javascript:` would run.
  url: {
    noun: 'an http or https URL',
    jsonSchema: 'iri',
    test: (value: string): boolean => /^https?:\/\/\S+$/i.test(value) && URL.canParse(value),
  },
  uuid: {
    noun: 'a UUID',
    jsonSchema: 'uuid',
    test: (value: string): boolean => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value),
  },
};

export function parseString(input: unknown): string | Misfit {
  if (typeof input !== 'string') return expected('text', input);
  // MongoDB would store U+FFFD in its place, silently.
  return input.isWellFormed() ? input : new Misfit('the text holds half of a surrogate pair.');
}

function minLengthRule(least: number): Rule<string> {
  const isShort = (value: string): boolean => value.length < 2 * least && countCodePoints(value) < least;
  return { name: 'minLength', fault: (value) => isShort(value) && `must have at least ${least} characters.` };
}

function maxLengthRule(most: number): Rule<string> {
  const isLong = (value: string): boolean => value.length > most && countCodePoints(value) > most;
  return { name: 'maxLength', fault: (value) => isLong(value) && `must have at most ${most} characters.` };
}

function formatRule({ test, noun }: (typeof FORMATS)[keyof typeof FORMATS]): Rule<string> {
  return { name: 'format', fault: (value) => !test(value) && `must be ${noun}.` };
}

function collationFor(ignoreCase = false, ignoreAccents = false): Collation | undefined {
  if (ignoreAccents) return ignoreCase ? 'lowerplain' : 'plain';
  return ignoreCase ? 'lower' : undefined;
}

export const string: FieldType = defineFieldType({
  name: 'string',
  options: {
    minLength: count.optional().describe('The fewest code points allowed.'),
    maxLength: count.optional().describe('The most code points allowed.'),
    pattern: text
      .refine((pattern) => pattern.length <= LONGEST_PATTERN, `expected at most ${LONGEST_PATTERN} characters`)
      .optional()
      .describe('An RE2 expression that must match somewhere in the value.'),
    format: word('email', 'url', 'uuid').optional(),
    ignoreCase: flag.optional().describe('Compare, sort and keep unique without regard to letter case.'),
    ignoreAccents: flag.optional().describe('Compare, sort and keep unique without regard to accents.'),
    search: flag.optional().describe('Include the field in searches.'),
  },
  storage: 'string',
  scalar: 'String',
  operators: 'text',
  compare: compareCodePoints,
  configure(options, context) {
    const { minLength = 0, maxLength = Number.POSITIVE_INFINITY, pattern, format, ignoreCase, search } = options;
    if (minLength > maxLength)
      context.fault(['minLength'], 'minLength is above maxLength, so no text fits. Swap them.');
    const known = format && FORMATS[format];
    return {
      parse: parseString,
      rules: [
        ...(minLength > 0 ? [minLengthRule(minLength)] : []),
        ...(Number.isFinite(maxLength) ? [maxLengthRule(maxLength)] : []),
        ...(pattern === undefined ? [] : patternRule(pattern, context)),
        ...(known ? [formatRule(known)] : []),
      ],
      collation: collationFor(ignoreCase, options.ignoreAccents),
      ignoreCase,
      search,
      jsonSchema: {
        type: 'string',
        ...(minLength > 0 && { minLength }),
        ...(Number.isFinite(maxLength) && { maxLength }),
        ...(known && { format: known.jsonSchema }),
      },
    };
  },
  examples: [
    {
      values: ['', ' a ', '$name', '00501', '=1+1', 'Z', 'a\n"b",', 'é', '\uffff', '😀'],
      refused: [['\ud83d', 'type']],
    },
    {
      options: { minLength: 2, maxLength: 3, pattern: '^[^0-9]+$' },
      values: ['ab', '😀😀😀'],
      refused: [
        ['😀', 'minLength'],
        ['abcd', 'maxLength'],
        ['a1', 'pattern'],
      ],
    },
    { options: { ignoreAccents: true }, values: ['Emil', 'Zoë', 'édith', 'łucja'], refused: [['\ud83d', 'type']] },
    { options: { format: 'email' }, values: ['łucja@example.com'], refused: [['nobody@', 'format']] },
    { options: { format: 'url' }, values: ['https://example.com/a?b'], refused: [['javascript:alert(1)', 'format']] },
    { options: { format: 'uuid' }, values: ['123e4567-e89b-12d3-a456-426614174000'], refused: [['123', 'format']] },
  ],
});
