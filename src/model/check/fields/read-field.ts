import { z } from 'zod';
import { quote } from '../../../base/errors.ts';
import { isObject } from '../../../base/json.ts';
import { KeyTable } from '../../../base/keys.ts';
import { memoize } from '../../../base/memoize.ts';
import { didYouMean } from '../../../base/suggest.ts';
import type { FieldType } from '../../../fields/field-type.ts';
import { FIELD_TYPES } from '../../../fields/field-types.ts';
import { object } from '../../../fields/object.ts';
import { type Definition, FIELD_OPTIONS, optionOf, readOptions, VARIANT_OPTIONS } from '../../options.ts';
import type { FieldOutline } from './field-outline.ts';
import type { GatheredField } from './gather-fields.ts';
import { refineField } from './refine-field.ts';

const TYPES = new KeyTable(FIELD_TYPES, (type) => [type.name]);
const SHAPES = new Map(FIELD_TYPES.map((type) => [type, { ...FIELD_OPTIONS, ...type.options }]));
const repeatShapeOf = memoize((type: FieldType) => z.object(SHAPES.get(type)).partial().shape);

/** The options that a field of this type takes, if there is such a type. */
export function optionsOfType(name: unknown): string[] | undefined {
  const type = typeof name === 'string' && TYPES.get(name);
  return type ? Object.keys(SHAPES.get(type) ?? {}) : undefined;
}

/** Undefined after a fault that leaves nothing to check. */
export function readField(field: GatheredField): FieldOutline | undefined {
  return field.repeats.reduce((base, definition) => {
    const repeat = base && readOne(definition, base.type);
    return repeat ? refineField(base, repeat) : base;
  }, readOne(field));
}

export function readVariant({ repeats, ...first }: GatheredField): FieldOutline {
  const read = ({ declared, value, place }: Definition): FieldOutline => {
    return { declared, place, type: object, options: readOptions(VARIANT_OPTIONS, value, place), isVariant: true };
  };
  return repeats.map(read).reduce(refineField, read(first));
}

/** A repeat of a field whose type is `known` may leave out any option. */
function readOne({ declared, value, place }: Definition, known?: FieldType): FieldOutline | undefined {
  const written = isObject(value) ? value : { type: value };
  const typeName = optionOf(written, 'type') ?? (isObject(value) ? known?.name : undefined);
  if (typeName === undefined) {
    place.fault(`the field has no type. Give it one of ${TYPES.names.join(', ')}.`);
    return undefined;
  }
  const type = typeof typeName === 'string' && TYPES.get(typeName);
  if (!type) {
    const hint = typeof typeName === 'string' && didYouMean(typeName, TYPES.names);
    place.fault(`unknown type ${quote(typeName)}.${hint || ` Use one of ${TYPES.names.join(', ')}.`}`, ['type']);
    return undefined;
  }
  if (known) return { declared, place, type, options: readOptions(repeatShapeOf(type), written, place) };
  const options: FieldOutline['options'] = readOptions(SHAPES.get(type) ?? FIELD_OPTIONS, written, place);
  const isMissing = ([name, schema]: [string, z.core.$ZodType]): boolean =>
    !(name in options) && !(schema instanceof z.ZodOptional);
  return Object.entries(type.options).some(isMissing) ? undefined : { declared, place, type, options };
}
