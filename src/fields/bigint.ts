import { comparePlain } from '../base/decimals.ts';
import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { addPlain, keepsDigits, mayBeRounded, wholeNumber } from './numbers.ts';
import { rangeOptions, rangeRules } from './range.ts';

function parse(input: unknown): string | Misfit {
  if (mayBeRounded(input)) return expected('a number this long as a string, so that nothing rounds it', input);
  const whole = wholeNumber(input);
  const fits = whole !== undefined && BigInt.asIntN(64, BigInt(whole)) === BigInt(whole);
  return fits ? whole : expected('a whole number that fits 64 bits', input);
}

export const bigint: FieldType = defineFieldType({
  name: 'bigint',
  options: rangeOptions,
  storage: 'int64',
  scalar: 'BigInt',
  operators: 'ordered',
  total: 'Decimal',
  compare: comparePlain,
  add: addPlain,
  configure: (options, context) => ({
    parse,
    rules: rangeRules(options, parse, comparePlain, context),
    keeps: keepsDigits,
    jsonSchema: { type: 'string', format: 'int64' },
  }),
  examples: [
    {
      values: ['-9223372036854775808', '0', '9', '10', '9007199254740993', '9223372036854775807'],
      accepted: [[42, '42']],
      refused: [
        ['9223372036854775808', 'type'],
        ['1.5', 'type'],
        ['12x', 'type'],
      ],
    },
    { options: { min: '9007199254740993' }, values: ['9007199254740993'], refused: [['9007199254740992', 'min']] },
  ],
});
