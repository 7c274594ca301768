import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { boundsSchema, compareNumbers, keepsDigits, plainNumber } from './numbers.ts';
import { rangeOptions, rangeRules } from './range.ts';

function parse(input: unknown): number | Misfit {
  const value = typeof input === 'number' ? input : Number(plainNumber(input));
  // Adding zero turns -0 into 0, which is all that JSON can send back.
  return Number.isFinite(value) ? value + 0 : expected('a number', input);
}

export const float: FieldType = defineFieldType({
  name: 'float',
  options: rangeOptions,
  storage: 'double',
  scalar: 'Float',
  operators: 'ordered',
  total: 'Float',
  compare: compareNumbers,
  add: (a, b) => a + b,
  configure: (options, context) => ({
    parse,
    rules: rangeRules(options, parse, compareNumbers, context),
    keeps: keepsDigits,
    jsonSchema: { type: 'number', format: 'double', ...boundsSchema(options) },
  }),
  examples: [
    { values: [-1e300, -0.5, 0, 1e-7, 0.30000000000000004, 98.6, 100], refused: [['warm', 'type']] },
    {
      options: { min: 0.5, max: 1.5 },
      values: [0.5, 1.5],
      refused: [
        [0.49, 'min'],
        [1.51, 'max'],
      ],
    },
  ],
});
