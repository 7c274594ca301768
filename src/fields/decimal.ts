import { comparePlain, DECIMAL_DIGITS, scaleOf, significantDigits, withScale } from '../base/decimals.ts';
import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { addPlain, keepsDigits, mayBeRounded, plainNumber } from './numbers.ts';
import { count } from './options.ts';
import { rangeOptions, rangeRules } from './range.ts';

// Far inside Decimal128's range, which would allow a value of 6,000 characters to be written as `1e6000`.
const LONGEST_TEXT = 100;

function parse(input: unknown): string | Misfit {
  if (mayBeRounded(input)) return expected('a number this long as a string, so that nothing rounds it', input);
  const plain = plainNumber(input);
  if (plain === undefined) return expected('a decimal number', input);
  if (significantDigits(plain) > DECIMAL_DIGITS) return expected(`at most ${DECIMAL_DIGITS} significant digits`, input);
  return plain.length > LONGEST_TEXT ? expected(`at most ${LONGEST_TEXT} digits in all`, input) : plain;
}

function scaleFault(value: string, scale: number): string | false {
  if (scaleOf(value) > scale) return `must have at most ${scale} decimal places.`;
  // Decimal128 would drop the zeros that it has no room for, and the value would read back unpadded.
  const [whole = ''] = value.replace(/^-?0?/, '').split('.');
  const room = DECIMAL_DIGITS - scale;
  return whole.length > room && `must have at most ${room} digits before the point.`;
}

export const decimal: FieldType = defineFieldType({
  name: 'decimal',
  options: {
    ...rangeOptions,
    scale: count
      .max(DECIMAL_DIGITS, `expected at most ${DECIMAL_DIGITS}`)
      .optional()
      .describe('The most digits after the point. Values are padded to it, and never rounded.'),
  },
  storage: 'decimal128',
  scalar: 'Decimal',
  operators: 'ordered',
  total: 'Decimal',
  compare: comparePlain,
  add: addPlain,
  configure: ({ scale, ...range }, context) => ({
    parse,
    rules: [
      ...rangeRules(range, parse, comparePlain, context),
      { name: 'scale', fault: (value) => scale !== undefined && scaleFault(value, scale) },
    ],
    ...(scale !== undefined && { present: (value: string) => withScale(value, scale), form: `scale ${scale}` }),
    keeps: keepsDigits,
    jsonSchema: { type: 'string', format: 'decimal' },
  }),
  examples: [
    {
      values: ['-1.5', '0', '0.0000001', '9', '10.50', '987654321987654.54321', `1${'0'.repeat(40)}`],
      accepted: [
        [0.1, '0.1'],
        ['1e-7', '0.0000001'],
      ],
      refused: [
        ['12x', 'type'],
        ['NaN', 'type'],
        ['1'.repeat(35), 'type'],
      ],
    },
    {
      options: { scale: 2, min: 0 },
      values: ['0.00', '3.75', '10.00', `${'9'.repeat(32)}.00`],
      accepted: [['3.5', '3.50']],
      refused: [
        ['1.005', 'scale'],
        ['9'.repeat(33), 'scale'],
        ['-0.01', 'min'],
      ],
    },
  ],
});
