import { isDeepStrictEqual } from 'node:util';
import { isObject, own } from '../../../base/json.ts';
import { extendValues } from './extend-values.ts';
import type { FieldOutline } from './field-outline.ts';

// None of these makes an operation invalid, so a client that was written for the base serves every tenant.
export const RULES = ['minLength', 'maxLength', 'pattern', 'format', 'min', 'max', 'minItems', 'maxItems', 'index'];
export const WORDING = ['description', 'label', 'meta'];
const MEMBERS = ['fields', 'variants'];

/** A repeat keeps all that the base says. It may word the field anew, and add what the base leaves open. */
export function refineField(base: FieldOutline, repeat: FieldOutline): FieldOutline {
  if (repeat.type !== base.type) return refuse('type', base, repeat);
  const options = { ...base.options };
  const repeatedMembers = [...(base.repeatedMembers ?? [])];
  for (const [name, value] of Object.entries(repeat.options)) {
    const known = base.options[name];
    if (name === 'type' || (name !== 'meta' && isPartOf(value, known))) continue;
    if (MEMBERS.includes(name)) repeatedMembers.push({ value, place: repeat.place.at(name) });
    else if (WORDING.includes(name) || name === 'default') options[name] = value;
    else if (RULES.includes(name) && known === undefined) options[name] = value;
    else if (name === 'required' && (value || !known)) options.required ||= Boolean(value);
    else if (name === 'values' && options.extensible) options[name] = extendValues(known, value);
    else return refuse(name, base, repeat);
  }
  const nullableIn = options.required && !base.options.required ? 'inputs and outputs' : base.nullableIn;
  return { ...base, place: repeat.place, options, repeatedMembers, nullableIn };
}

function refuse(option: string, base: FieldOutline, { place }: FieldOutline): FieldOutline {
  const fix =
    option === 'values'
      ? 'The base has not made it extensible.'
      : 'A field of the base can only gain rules, such as pattern or max. Match the base, or rename this.';
  place.fault(`its option "${option}" differs from that of ${base.place}. ${fix}`, [option]);
  return base;
}

/** Members and variants that a repeat leaves out are the base's still. */
function isPartOf(part: unknown, whole: unknown): boolean {
  if (!isObject(part) || !isObject(whole)) return isDeepStrictEqual(part, whole);
  return Object.entries(part).every(([key, value]) => isPartOf(value, own(whole, key)));
}
