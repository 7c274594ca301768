import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { quote } from '../base/errors.ts';
import { isObject, own } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import { didYouMean } from '../base/suggest.ts';
import type { FieldType } from '../fields/field-type.ts';
import { FIELD_TYPES } from '../fields/field-types.ts';
import { type Definition, FIELD_OPTIONS, type LayerDefinition, type OptionsOf, readOptions } from './options.ts';

const TYPES = new KeyTable(FIELD_TYPES, (type) => [type.name]);
const SHAPES = new Map(FIELD_TYPES.map((type) => [type, { ...FIELD_OPTIONS, ...type.options }]));

// None of these changes a field's place in the schema, so a client written for the base serves every tenant.
const ADDABLE = ['minLength', 'maxLength', 'pattern', 'format', 'min', 'max', 'minItems', 'maxItems', 'index'];

export interface FieldDefinition extends LayerDefinition {
  /** The same field again, in the models that extend the one which defines it. */
  readonly repeats?: readonly Definition[];
}

/** A field whose type is known and whose options are each well formed. */
export interface FieldOutline extends Omit<Definition, 'value'> {
  readonly type: FieldType;
  readonly options: OptionsOf<typeof FIELD_OPTIONS> & Record<string, unknown>;
  readonly isVariant?: boolean;
}

/** Undefined after a fault that leaves nothing to check. */
export function readField({ repeats = [], ...definition }: FieldDefinition): FieldOutline | undefined {
  return repeats
    .map(readOne)
    .reduce((base, repeat) => (base && repeat ? refine(base, repeat) : base), readOne(definition));
}

function readOne({ declared, value, place }: Definition): FieldOutline | undefined {
  const written = isObject(value) ? value : { type: value };
  const typeName = Object.entries(written).find(([option]) => fold(option) === 'type')?.[1];
  if (typeName === undefined || typeName === null) {
    place.fault(`the field has no type. Give it one of ${TYPES.names.join(', ')}.`);
    return undefined;
  }
  const type = typeof typeName === 'string' && TYPES.get(typeName);
  if (!type) {
    const hint = typeof typeName === 'string' && didYouMean(typeName, TYPES.names);
    place.fault(`unknown type ${quote(typeName)}.${hint || ` Use one of ${TYPES.names.join(', ')}.`}`, ['type']);
    return undefined;
  }
  const options: FieldOutline['options'] = readOptions(SHAPES.get(type) ?? FIELD_OPTIONS, written, place);
  const isMissing = ([name, schema]: [string, z.core.$ZodType]): boolean =>
    !(name in options) && !(schema instanceof z.ZodOptional);
  return Object.entries(type.options).some(isMissing) ? undefined : { declared, place, type, options };
}

/** A repeat keeps all that the base says. It may describe the field anew, and add rules that the base leaves open. */
function refine(base: FieldOutline, repeat: FieldOutline): FieldOutline {
  const agrees = ([name, value]: [string, unknown]): boolean => {
    if (name === 'type' || name === 'description') return true;
    return name in base.options ? isPartOf(value, base.options[name]) : ADDABLE.includes(name);
  };
  const [differing] =
    repeat.type === base.type ? (Object.entries(repeat.options).find((each) => !agrees(each)) ?? []) : ['type'];
  if (differing) {
    const fix = 'A field of the base can only gain rules, such as pattern or max. Match the base, or rename this.';
    repeat.place.fault(`its option "${differing}" differs from that of ${base.place}. ${fix}`, [differing]);
    return base;
  }
  const { description = base.options.description } = repeat.options;
  return { ...repeat, options: { ...repeat.options, ...base.options, description } };
}

/** Members and variants that a repeat leaves out are the base's still. */
function isPartOf(part: unknown, whole: unknown): boolean {
  if (!isObject(part) || !isObject(whole)) return isDeepStrictEqual(part, whole);
  return Object.entries(part).every(([key, value]) => isPartOf(value, own(whole, key)));
}
