import { compareCodePoints } from '../base/text.ts';
import { isRealDay, toInstant } from './datetime.ts';
import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { rangeOptions, rangeRules } from './range.ts';

function parse(input: unknown): string | Misfit {
  if (typeof input === 'string' && /^\d{4}-\d\d-\d\d$/.test(input) && isRealDay(input)) return input;
  // Midnight in UTC is how JavaScript clients serialise a day. Any other time of day would be lost, so it is refused.
  const [day, time] = toInstant(input)?.split('T') ?? [];
  return day && time === '00:00:00.000Z' ? day : expected('a date such as 2024-03-01', input);
}

export const date: FieldType = defineFieldType({
  name: 'date',
  options: rangeOptions,
  storage: 'day',
  scalar: 'Date',
  operators: 'ordered',
  calendar: true,
  compare: compareCodePoints,
  configure: (options, context) => ({
    parse,
    rules: rangeRules(options, parse, compareCodePoints, context),
    jsonSchema: { type: 'string', format: 'date' },
  }),
  examples: [
    {
      values: ['0099-12-31', '1969-12-31', '2024-02-29', '9999-12-31'],
      accepted: [['2024-03-01T00:00:00.000Z', '2024-03-01']],
      refused: [
        ['2023-02-29', 'type'],
        ['2024-03-01T09:30:00Z', 'type'],
      ],
    },
    { options: { min: '1900-01-01' }, values: ['1900-01-01'], refused: [['1899-12-31', 'min']] },
  ],
});
