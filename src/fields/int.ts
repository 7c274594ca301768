import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { boundsSchema, compareNumbers, keepsDigits, wholeNumber } from './numbers.ts';
import { rangeOptions, rangeRules } from './range.ts';

function parse(input: unknown): number | Misfit {
  const value = typeof input === 'number' ? input : Number(wholeNumber(input));
  return (value | 0) === value ? value | 0 : expected('a whole number from -2147483648 to 2147483647', input);
}

export const int: FieldType = defineFieldType({
  name: 'int',
  options: rangeOptions,
  storage: 'int32',
  scalar: 'Int',
  operators: 'ordered',
  total: 'Float',
  compare: compareNumbers,
  add: (a, b) => a + b,
  configure: (options, context) => ({
    parse,
    rules: rangeRules(options, parse, compareNumbers, context),
    keeps: keepsDigits,
    jsonSchema: { type: 'integer', format: 'int32', ...boundsSchema(options) },
  }),
  examples: [
    {
      values: [-2147483648, -1, 0, 2, 10, 2147483647],
      refused: [
        [2147483648, 'type'],
        [1.5, 'type'],
        ['12x', 'type'],
      ],
    },
    {
      options: { min: 0, max: 10 },
      values: [0, 10],
      refused: [
        [-1, 'min'],
        [11, 'max'],
      ],
    },
  ],
});
