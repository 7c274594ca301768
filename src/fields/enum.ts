import { z } from 'zod';
import { quote } from '../base/errors.ts';
import { KeyTable } from '../base/keys.ts';
import { didYouMean } from '../base/suggest.ts';
import { compareCodePoints } from '../base/text.ts';
import { type Choice, defineFieldType, expected, type FieldType, Misfit } from './field-type.ts';
import { flag, text } from './options.ts';

const MOST_VALUES = 5_000;
const VALUES_IN_A_MESSAGE = 10;

const written = z.union([text, z.number().transform(String), z.boolean().transform(String)]);
const named = z.strictObject({ value: written, apiName: z.string() });

export const enumeration: FieldType = defineFieldType({
  name: 'enum',
  options: {
    values: z
      .array(z.union([written, named], 'expected text, or { value, apiName }'), 'expected a list of values')
      .min(1, 'expected at least one value')
      .max(MOST_VALUES, `expected at most ${MOST_VALUES} values`)
      .describe('The values allowed. Write { value, apiName } to choose the GraphQL name of one.'),
    extensible: flag.optional().describe('A model that extends this base may add values.'),
  },
  storage: 'string',
  operators: 'equality',
  compare: compareCodePoints,
  configure(options, { enumName }) {
    const choices = options.values.map(
      (entry): Choice =>
        typeof entry === 'string'
          ? { value: entry, name: enumName(entry) }
          : { value: entry.value, name: entry.apiName },
    );
    const table = new KeyTable(choices, ({ value, name }) => [value, name]);
    const values = table.names;
    const listed = values.slice(0, VALUES_IN_A_MESSAGE).map(quote).join(', ');
    const allowed = values.length > VALUES_IN_A_MESSAGE ? `${listed}, …` : listed;
    return {
      parse(input) {
        if (typeof input === 'object') return expected(`one of ${allowed}`, input);
        const given = String(input);
        const choice = table.get(given);
        // A fold drops signs, so it may excuse letter case and spacing but must never turn `A-` into `A+`.
        if (choice && (given === choice.value || enumName(given) === choice.name)) return choice.value;
        if (given === choice?.name) return choice.value;
        const hint = values.length <= 200 ? didYouMean(given, values) : '';
        return new Misfit(`${expected(`one of ${allowed}`, input).message}${hint}`, 'values');
      },
      keeps: (input, value) => String(input) === value,
      choices,
      jsonSchema: { type: 'string', enum: [...values] },
    };
  },
  examples: [
    {
      options: { values: ['in care', '1-9', 'A+', 'A-', 'größe'] },
      values: ['1-9', 'A+', 'A-', 'größe', 'in care'],
      refused: [['B+', 'values']],
    },
  ],
});
