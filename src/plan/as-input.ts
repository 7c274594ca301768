import { isDeepStrictEqual } from 'node:util';
import { asList, isObject, own } from '../base/json.ts';
import { PRODUCT_KEYS } from '../base/keys.ts';
import type { FieldSet } from '../fields/field.ts';

/** A record as it was read, without what only reading adds: system fields, earlier names and expanded records. */
export function asInput(read: unknown, fields: FieldSet): unknown {
  if (!isObject(read)) return read;
  const entries = Object.entries(read).flatMap(([key, value]): [string, unknown][] => {
    const field = fields.keys.get(key);
    const isExpanded =
      field !== undefined &&
      [field, ...field.aliases].some(({ relation }) => relation === key) &&
      Object.hasOwn(read, field.name) &&
      (value === null || asList(value).every(isObject));
    const isRepeat = field?.aliases.some(({ name }) => name === key) && isDeepStrictEqual(value, own(read, field.name));
    if (PRODUCT_KEYS.has(key) || isExpanded || isRepeat) return [];
    const members = field?.members;
    if (!members) return [[key, value]];
    return [[key, Array.isArray(value) ? value.map((item) => asInput(item, members)) : asInput(value, members)]];
  });
  return Object.fromEntries(entries);
}
