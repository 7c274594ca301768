import { fold } from '../../../base/keys.ts';
import { type Field, FieldSet } from '../../../fields/field.ts';
import type { Interface } from '../../model.ts';
import { type Definition, FIELD_OPTIONS, readOptions } from '../../options.ts';
import type { CheckContext } from '../check-context.ts';
import { checkFieldRules } from './check-field-rules.ts';
import { readDefault } from './check-fields.ts';
import { type GatheredField, isOverride } from './gather-fields.ts';

const { label, meta, required, default: byDefault } = FIELD_OPTIONS;

/** What one entity may change in a field of its interface: nothing that the interface's GraphQL type would show. */
export const ENTITY_OVERRIDES = { label, meta, required, default: byDefault };

/** Gives the interfaces as the entity has them, and those of `definitions` that are not about their fields. */
export function inheritFields(
  interfaces: readonly Interface[],
  definitions: readonly GatheredField[],
  context: CheckContext,
): { interfaces: Interface[]; definitions: GatheredField[] } {
  const overrides = new Map(
    definitions.filter(({ value }) => isOverride(value)).map((each) => [fold(each.declared), each]),
  );
  const used = new Set<GatheredField>();
  const inherit = (field: Field): Field => {
    const first = overrides.get(fold(field.declared));
    if (!first) return field;
    used.add(first);
    return [first, ...first.repeats].reduce((soFar, each) => override(soFar, each, context), field);
  };
  return {
    interfaces: interfaces.map((each) => {
      const all = each.fields.all.map(inherit);
      return all.every((field) => each.fields.has(field)) ? each : { ...each, fields: new FieldSet(all) };
    }),
    definitions: definitions.filter((each) => !used.has(each)),
  };
}

function override(base: Field, { value, place }: Definition, context: CheckContext): Field {
  const { label = base.label, meta = base.meta, ...options } = readOptions(ENTITY_OVERRIDES, value, place);
  if (options.required === false && base.required) place.fault('its interface requires it.', ['required']);
  const field: Field = {
    ...base,
    label,
    meta,
    ...(options.required && !base.required && { required: true, nullableIn: 'inputs and outputs' }),
    ...(options.default !== undefined && { default: readDefault(base, options.default, place, context) }),
  };
  context.places.set(field, place);
  checkFieldRules(field, {}, place);
  return field;
}
