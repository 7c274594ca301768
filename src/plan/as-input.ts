import { asList, isObject } from '../base/json.ts';
import { PRODUCT_KEYS } from '../base/keys.ts';
import type { FieldSet } from '../fields/field.ts';

/** A record as it was read, without what only reading adds: system fields, and the records beside its references. */
export function asInput(read: unknown, fields: FieldSet): unknown {
  if (!isObject(read)) return read;
  const entries = Object.entries(read).flatMap(([key, value]): [string, unknown][] => {
    const field = fields.keys.get(key);
    const isExpanded =
      key === field?.relation && Object.hasOwn(read, field.name) && (value === null || asList(value).every(isObject));
    if (PRODUCT_KEYS.has(key) || isExpanded) return [];
    const members = field?.members;
    if (!members) return [[key, value]];
    return [[key, Array.isArray(value) ? value.map((item) => asInput(item, members)) : asInput(value, members)]];
  });
  return Object.fromEntries(entries);
}
