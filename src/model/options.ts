import { z } from 'zod';
import { quote } from '../base/errors.ts';
import { isObject, type Json } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import { count, flag, text, word } from '../fields/options.ts';
import type { Place } from './faults.ts';
import { isLegalName } from './names.ts';

/** A value of `required`: the server checks it, and inputs stay nullable. */
export const AT_RUN_TIME = 'atRunTime';

export const LONGEST_NAME = 200;
// No option that is checked here takes a longer list.
const LONGEST_LIST = 5_000;

const name = text.refine((input) => input.length <= LONGEST_NAME, `expected at most ${LONGEST_NAME} characters`);
export const names = z.union([name, z.array(name).max(500)], 'expected a name or a list of names');
const description = text.optional().describe('Shown in the schema and in GraphiQL.');
const apiName = name
  .refine(isLegalName, 'expected letters, digits and underscores, with a letter first')
  .optional()
  .describe('The name in the API, in place of the generated one.');
const label = name.optional().describe('What a frontend calls it.');
const meta = (z.unknown() as z.ZodType<Json>).optional().describe('Any JSON, for frontends.');
const renamedFrom = names.optional().describe('Its earlier names. They keep its data, and keep working.');

function part(definition: string): z.ZodOptional {
  return z
    .unknown()
    .meta({ $ref: `#/definitions/${definition}` })
    .optional();
}

export const CUSTOMIZE_OPTIONS = {
  prefix: text
    .refine((input) => /^[a-z]{1,40}$/i.test(input), 'expected one word of the letters a to z, such as custom')
    .transform((input) => input.toLowerCase())
    .optional()
    .describe("The word that each name of a tenant's own begins with."),
  maxFields: count.optional().describe('The most fields that a tenant may add, in all.'),
  maxEntities: count.optional().describe('The most entities that a tenant may add.'),
};

export const MODEL_OPTIONS = {
  $schema: text.optional(),
  extends: name.optional().describe('A base in the folder base/, which this model adds to.'),
  customize: part('customize'),
  interfaces: part('interfaces'),
  entities: part('entities'),
  roles: part('roles'),
};

export const INTERFACE_OPTIONS = { description, apiName, fields: part('fields') };

export const ENTITY_OPTIONS = {
  description,
  label,
  meta,
  title: name.optional().describe('The field that names a record.'),
  order: names.optional().describe('The fields in the order in which a form shows them.'),
  apiName,
  renamedFrom,
  plural: name.optional().describe('The plural, where the generated one is wrong.'),
  implements: names.optional().describe('The interfaces whose fields it has.'),
  fields: part('fields'),
  indexes: part('indexes'),
};

export const INDEX_OPTIONS = {
  fields: z
    .array(name, 'expected a list of fields')
    .min(1, 'expected at least one field')
    .max(31, 'expected at most 31 fields')
    .describe('In order. A minus sign before a name makes it descending.'),
  unique: flag.optional(),
};

export const VARIANT_OPTIONS = { description, label, meta, apiName, renamedFrom, fields: part('fields') };

export const FIELD_OPTIONS = {
  type: text,
  description,
  label,
  meta,
  apiName,
  renamedFrom,
  required: z.union([flag, word(AT_RUN_TIME)], 'expected true or false').optional(),
  default: z.unknown().optional().describe('The value that a new record gets when none is given.'),
  list: flag.optional(),
  minItems: count.optional(),
  maxItems: count.optional(),
  unique: flag.optional().describe('No two records may share a value. Records with no value are ignored.'),
  index: flag.optional().describe('Keep an index for filtering and ordering by this field.'),
  immutable: flag.optional().describe('The value cannot change once the record exists.'),
  deprecated: z.union([flag, text], 'expected a reason, or true').optional(),
};

export type OptionsOf<Shape extends z.ZodRawShape> = Partial<z.infer<z.ZodObject<Shape>>>;

/** The key under which a definition holds an option, in whichever spelling. */
export function keyOf(definition: object, option: string): string | undefined {
  const folded = fold(option);
  return Object.hasOwn(definition, option) ? option : Object.keys(definition).find((key) => fold(key) === folded);
}

export function optionOf(definition: unknown, option: string): unknown {
  const key = isObject(definition) ? keyOf(definition, option) : undefined;
  return key === undefined ? undefined : (definition as Record<string, unknown>)[key];
}

const keyTables = new WeakMap<z.ZodRawShape, KeyTable<string>>();

/** Reads a map of options in any spelling. One that is wrong is reported and left out, and an empty one is unset. */
export function readOptions<Shape extends z.ZodRawShape>(shape: Shape, input: unknown, place: Place): OptionsOf<Shape> {
  const keys = keyTables.get(shape) ?? KeyTable.of(Object.keys(shape));
  keyTables.set(shape, keys);
  const given = place.check((issues) => keys.match(input ?? {}, [], issues, 'option'));
  const options: Record<string, unknown> = {};
  for (const [option, schema] of Object.entries(shape)) {
    const value = given.get(option) ?? undefined;
    if (value === undefined && schema instanceof z.ZodOptional) continue;
    const { data, error } = parseOption(schema, value);
    const [issue] = error?.issues ?? [];
    if (!issue) options[option] = data;
    else if (value === undefined) place.fault(`the option "${option}" is missing. Add it.`);
    else place.at(option, ...issue.path.map(String)).fault(`${issue.message}.`);
  }
  return options as OptionsOf<Shape>;
}

/** Zod checks every item of a list before its length, so the start of a very long one is tried first. */
function parseOption(schema: z.core.$ZodType, value: unknown): z.ZodSafeParseResult<unknown> {
  const start =
    Array.isArray(value) && value.length > LONGEST_LIST && z.safeParse(schema, value.slice(0, LONGEST_LIST + 1));
  return start && !start.success ? start : z.safeParse(schema, value);
}

/** One entry of a map from names to definitions. */
export interface Definition {
  readonly declared: string;
  readonly value: unknown;
  readonly place: Place;
}

/** One that may be a base's. If the tenant has no say in it, it has a key for `Ledger.once`. */
export interface LayerDefinition extends Definition {
  readonly key?: string;
}

/** One at a time, so that whoever finds that there are too many has not paid for the rest. */
export function* readDefinitions(input: unknown, place: Place): Generator<Definition> {
  if (input === undefined || input === null) return;
  if (!isObject(input))
    return place.fault(`expected names with their definitions, such as "title: string", got ${quote(input)}.`);
  for (const declared of Object.keys(input)) {
    if (name.safeParse(declared).success) yield { declared, value: input[declared], place: place.at(declared) };
    else place.fault(`the name ${quote(declared)} must be text of at most ${LONGEST_NAME} characters.`, [declared]);
  }
}

/** Stops at one more than `most`, which is enough to refuse them. */
export function readDefinitionsUpTo(most: number, input: unknown, place: Place): Definition[] {
  const definitions: Definition[] = [];
  for (const definition of readDefinitions(input, place)) if (definitions.push(definition) > most) break;
  return definitions;
}
