import type { Entity } from '../model/model.ts';
import type { Order } from './plan-order.ts';
import { queryKeysOf } from './query-keys.ts';

/**
 * The fields that must be read to answer for `selected`, in any of their names, and to make cursors in `order`.
 * Undefined means all of them.
 */
export function planFields(
  entity: Entity,
  selected: readonly string[] | undefined,
  order: Order = [],
): string[] | undefined {
  if (!selected || selected.includes('_values')) return undefined;
  const keys = queryKeysOf(entity);
  const fields = new Set<string>();
  for (const key of selected.map((name) => keys.get(name))) {
    if (typeof key === 'object' && 'field' in key) fields.add(key.field.name);
  }
  for (const { via, path } of order) if (path[0] && !via.length) fields.add(path[0].name);
  return [...fields];
}
