import { z } from 'zod';
import { quote } from '../base/errors.ts';
import { asList, isObject } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import { didYouMean } from '../base/suggest.ts';
import { compareCodePoints } from '../base/text.ts';
import {
  type Behaviour,
  type Choice,
  defineFieldType,
  expected,
  type FieldType,
  type FormerChoice,
  Misfit,
  type OptionContext,
} from './field-type.ts';
import { flag, text } from './options.ts';

const MOST_VALUES = 5_000;
const MOST_EARLIER_NAMES = 500;
const VALUES_IN_A_MESSAGE = 10;
const SIZE_OF_A_FORMER_CHOICE = 0.1;

const written = z.union([text, z.number().transform(String), z.boolean().transform(String)]);
const described = z.strictObject({
  value: written,
  apiName: z.string().optional().describe('Its name in GraphQL, in place of the generated one.'),
  label: text.optional().describe('What a frontend shows for it.'),
  renamedFrom: z
    .union([written, z.array(written).max(MOST_EARLIER_NAMES)])
    .optional()
    .describe('The values that it replaces. Their records follow, and inputs may still give them.'),
});
const entry = z.union(
  [written, z.preprocess(respelled, described)],
  'expected text, or { value, apiName, label, renamedFrom }',
);

/** One entry of the option `values`, once it has been read. */
export type EnumEntry = z.infer<typeof entry>;

export const enumeration: FieldType = defineFieldType({
  name: 'enum',
  options: {
    values: z
      .array(entry, 'expected a list of values')
      .min(1, 'expected at least one value')
      .max(MOST_VALUES, `expected at most ${MOST_VALUES} values`)
      .describe('The values allowed. Write { value, apiName, label, renamedFrom } to say more of one.'),
    ordered: flag.optional().describe('Sort and compare the values in the order in which they are listed.'),
    extensible: flag.optional().describe('A model that extends this base may add values.'),
  },
  storage: 'string',
  operators: 'equality',
  compare: compareCodePoints,
  configure(options, context) {
    const { enumName } = context;
    const choices = options.values.map((each): Choice => {
      if (typeof each === 'string') return { value: each, name: enumName(each) };
      const { value, apiName = enumName(value), label } = each;
      return { value, name: apiName, ...(label !== undefined && { label }) };
    });
    const formers = formerChoicesOf(options.values, choices, context);
    const table = tableOf(choices);
    const formerTable = formers && tableOf([...formers.values()]);
    const values = table.names;
    const listed = values.slice(0, VALUES_IN_A_MESSAGE).map(quote).join(', ');
    const allowed = values.length > VALUES_IN_A_MESSAGE ? `${listed}, …` : listed;
    const find = <T extends Choice>(among: KeyTable<T> | undefined, given: string): T | undefined => {
      const found = among?.get(given);
      // A fold drops signs, so it may excuse letter case and spacing but must never turn `A-` into `A+`.
      return found && (given === found.value || given === found.name || enumName(given) === found.name)
        ? found
        : undefined;
    };
    return {
      parse(input) {
        if (typeof input === 'object') return expected(`one of ${allowed}`, input);
        const given = String(input);
        const choice = formers?.get(given)?.successor ?? find(table, given) ?? find(formerTable, given)?.successor;
        if (choice) return choice.value;
        const hint = values.length <= 200 ? didYouMean(given, values) : '';
        return new Misfit(`${expected(`one of ${allowed}`, input).message}${hint}`, 'values');
      },
      keeps: (input, value) => String(input) === value,
      choices,
      ...(formers && { formerChoices: [...formers.values()] }),
      ...(options.ordered && inOrderOf(values)),
      jsonSchema: { type: 'string', enum: [...values] },
    };
  },
  examples: [
    {
      options: { values: ['in care', '1-9', 'A+', 'A-', 'größe'] },
      values: ['1-9', 'A+', 'A-', 'größe', 'in care'],
      refused: [['B+', 'values']],
    },
    {
      options: { values: ['low', { value: 'medium', renamed_from: 'fair' }, 'high'], ordered: true },
      values: ['low', 'medium'],
      refused: [['top', 'values']],
    },
  ],
});

/** A value that only another version has is neither above nor below any. */
function inOrderOf(values: readonly string[]): Pick<Behaviour<string>, 'collation' | 'operators' | 'compare'> {
  const places = new Map(values.map((value, place) => [value, place]));
  const placeOf = (value: string): number => places.get(value) ?? Number.NaN;
  return { collation: 'rank', operators: 'ordered', compare: (a, b) => placeOf(a) - placeOf(b) };
}

/** Its keys may be spelled in any way, as options may. Two spellings of one key are left to be refused. */
function respelled(input: unknown): unknown {
  if (!isObject(input)) return input;
  const keyOf = (given: string): string =>
    Object.keys(described.shape).find((key) => fold(key) === fold(given)) ?? given;
  const spelled = Object.fromEntries(Object.entries(input).map(([key, value]) => [keyOf(key), value]));
  return Object.keys(spelled).length === Object.keys(input).length ? spelled : input;
}

function tableOf<T extends Choice>(choices: readonly T[]): KeyTable<T> {
  return new KeyTable(choices, ({ value, name }) => [value, name]);
}

/** By their text. Undefined if there are none. */
function formerChoicesOf(
  entries: readonly EnumEntry[],
  choices: readonly Choice[],
  { enumName, fault, grow }: OptionContext,
): Map<string, FormerChoice> | undefined {
  const renames = choices.flatMap((successor, index) => {
    const each = entries[index];
    return asList(typeof each === 'object' ? (each.renamedFrom ?? []) : [])
      .filter((value) => value !== successor.value)
      .map((value) => ({ value, successor, at: ['values', index, 'renamedFrom'] }));
  });
  if (renames.length > MOST_VALUES) fault(['values'], `expected at most ${MOST_VALUES} values in renamedFrom, in all.`);
  if (!renames.length || renames.length > MOST_VALUES) return undefined;
  grow(SIZE_OF_A_FORMER_CHOICE * renames.length);
  const present = new Set(choices.map(({ value }) => value));
  const formers = new Map<string, FormerChoice>();
  for (const { value, successor, at } of renames) {
    const other = formers.get(value)?.successor ?? successor;
    if (present.has(value)) {
      fault(
        at,
        `${quote(value)} is still one of the values. Remove it, and add it again in a later change if need be.`,
      );
    } else if (other !== successor) {
      fault(at, `${quote(value)} is renamed to ${quote(other.value)} already. Keep one.`);
    } else formers.set(value, { value, name: enumName(value), successor });
  }
  return formers;
}
