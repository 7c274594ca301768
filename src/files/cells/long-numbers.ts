import { toPlain } from '../../base/decimals.ts';
import { isObject, LongNumber } from '../../base/json.ts';
import type { Field } from '../../fields/field.ts';

/**
 * Ids and exact types refuse a long number that a double holds, since a client may have rounded it to that. But any
 * file of 64-bit numbers has a few such by chance. So in a file's JSON, as in its cells, each means what it says.
 */
export function withLongNumbers(value: unknown, field: Field): unknown {
  const inItem = (item: unknown): unknown => {
    const { members, type } = field;
    if (members && isObject(item)) {
      const entries = Object.entries(item).map(([key, inner]) => {
        const member = members.keys.get(key);
        return [key, member ? withLongNumbers(inner, member) : inner];
      });
      return Object.fromEntries(entries);
    }
    const isExact = type.total === 'Decimal' || type.storage === 'id';
    if (!isExact || typeof item !== 'number' || Number.isSafeInteger(item)) return item;
    return new LongNumber(toPlain(String(item)) ?? '');
  };
  return Array.isArray(value) ? value.map(inItem) : inItem(value);
}
