import { compareCodePoints } from '../base/text.ts';
import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { rangeOptions, rangeRules } from './range.ts';

const ISO_8601 =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:Z|([+-]\d\d)(?::?(\d\d))?)?)?$/i;

const DAYS_IN_A_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** An ISO 8601 moment in its one UTC spelling, which sorts as text. */
export function toInstant(input: unknown): string | undefined {
  const parts = typeof input === 'string' && ISO_8601.exec(input);
  if (!parts) return undefined;
  const [, day = '', time = '00:00', seconds = '00', fraction = '', zoneHours = '+00', zoneMinutes = '00'] = parts;
  const local = `${day}T${time}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  if (!isRealDay(day) || !/T([01]\d|2[0-3]):[0-5]\d:[0-5]/.test(local)) return undefined;
  if (zoneHours === '+00' && zoneMinutes === '00') return `${local}Z`;
  const instant: string | null = new Date(`${local}${zoneHours}:${zoneMinutes}`).toJSON();
  return instant && /^\d/.test(instant) ? instant : undefined;
}

// `Date` would roll 31 February over into March.
export function isRealDay(day: string): boolean {
  const [year, month, date] = [Number(day.slice(0, 4)), Number(day.slice(5, 7)), Number(day.slice(8))];
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return date >= 1 && date <= (month === 2 && isLeap ? 29 : (DAYS_IN_A_MONTH[month - 1] ?? 0));
}

function parse(input: unknown): string | Misfit {
  return toInstant(input) ?? expected('a date and time such as 2024-03-01T09:30:00Z', input);
}

export const datetime: FieldType = defineFieldType({
  name: 'datetime',
  options: rangeOptions,
  storage: 'instant',
  scalar: 'DateTime',
  operators: 'ordered',
  calendar: true,
  compare: compareCodePoints,
  configure: (options, context) => ({
    parse,
    rules: rangeRules(options, parse, compareCodePoints, context),
    keeps: (input) => !/[.,]\d{3}0*[1-9]/.test(String(input)),
    jsonSchema: { type: 'string', format: 'date-time' },
  }),
  examples: [
    {
      values: ['0001-01-01T00:00:00.000Z', '1969-12-31T23:59:59.999Z', '2024-03-01T09:30:00.000Z'],
      accepted: [
        ['2024-03-01 09:30', '2024-03-01T09:30:00.000Z'],
        ['2024-03-01T01:30:00-08:00', '2024-03-01T09:30:00.000Z'],
      ],
      refused: [
        ['2024-02-31T00:00:00Z', 'type'],
        ['2024-03-01T25:00:00Z', 'type'],
        ['yesterday', 'type'],
      ],
    },
    {
      options: { max: '2030-01-01' },
      values: ['2030-01-01T00:00:00.000Z'],
      refused: [['2030-01-01T00:00:01Z', 'max']],
    },
  ],
});
