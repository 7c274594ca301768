import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { asList } from '../base/json.ts';
import { type FieldPath, type FieldSet, isSortable, pathName } from '../fields/field.ts';
import { ID } from '../fields/system-fields.ts';
import { type Entity, targetOf } from '../model/model.ts';
import type { Filter } from './filter.ts';
import type { PlanContext } from './plan-context.ts';
import { queryKeysOf } from './query-keys.ts';

/** A step across a reference. A target that does not match `visible` counts as no value. */
interface Hop {
  readonly path: FieldPath;
  readonly entity: string;
  readonly visible: Filter;
}

export interface SortKey {
  readonly via: readonly Hop[];
  /** In the entity that the last hop reaches. */
  readonly path: FieldPath;
  readonly descending: boolean;
}

/** A total order: its last key is the id. */
export type Order = readonly SortKey[];

const MOST_KEYS = 16;
const MOST_HOPS = 4;

export const BY_ID: Order = [{ via: [], path: [ID], descending: false }];

export function planOrder(entity: Entity, orderBy: unknown, context: PlanContext, issues: Issues): Order {
  if (orderBy === undefined || orderBy === null) return BY_ID;

  const readKey = (
    owner: Entity | FieldSet,
    via: Hop[],
    holder: FieldPath,
    input: unknown,
    at: Path,
  ): SortKey | undefined => {
    const entry = onlyEntry(queryKeysOf(owner).match(input, at, issues), at, issues);
    if (!entry) return undefined;
    const [key, value] = entry;
    const here = [...at, typeof key === 'string' ? key : key.name];
    if (typeof key !== 'string' && 'field' in key && !key.field.list) {
      const path = [...holder, key.field];
      const target = key.isRelation && via.length < MOST_HOPS && targetOf(context.model, key.field);
      if (target) {
        const hop = { path, entity: target.name, visible: context.visible(target) };
        return readKey(target, [...via, hop], [], value, here);
      }
      if (key.field.members) return readKey(key.field.members, via, path, value, here);
      if (!key.isRelation && isSortable(key.field)) return { via, path, descending: isDescending(value, here, issues) };
    }
    issues.add(here, 'type', `only a single value, at most ${MOST_HOPS} references away, can order records.`);
    return undefined;
  };

  const keys = new Map<string, SortKey>();
  for (const [index, element] of keyList(orderBy, 'orderBy', issues).entries()) {
    const key = readKey(entity, [], [], element, ['orderBy', index]);
    if (key && !keys.has(ID.name) && !keys.has(keyName(key))) keys.set(keyName(key), key);
  }
  // Records can share a sort value; without the id a page boundary could skip or repeat one.
  // It takes the last key's direction, so that one index serves both ways.
  const descending = [...keys.values()].at(-1)?.descending ?? false;
  if (!keys.has(ID.name)) keys.set(ID.name, { via: [], path: [ID], descending });
  return [...keys.values()];
}

/** The elements of an argument that lists keys to order or group by. */
export function keyList(input: unknown, argument: string, issues: Issues): readonly unknown[] {
  const elements = asList(input);
  if (elements.length > MOST_KEYS) issues.add([argument], 'maxItems', `must have at most ${MOST_KEYS} keys.`);
  return elements.slice(0, MOST_KEYS);
}

/** Clients and servers may reorder an object's keys, so an element of an ordering has just one. */
export function onlyEntry<Key>(given: Map<Key, unknown>, at: Path, issues: Issues): [Key, unknown] | undefined {
  const entries = [...given].filter(([, value]) => value !== null);
  if (entries.length > 1) issues.add(at, 'oneOf', 'give one key in each element, as in [{born: DESC}, {name: ASC}].');
  return entries[0];
}

export function isDescending(input: unknown, at: Path, issues: Issues): boolean {
  const direction = typeof input === 'string' && input.toUpperCase();
  if (direction !== 'ASC' && direction !== 'DESC') issues.add(at, 'type', `expected ASC or DESC, got ${quote(input)}.`);
  return direction === 'DESC';
}

export function keyName({ via, path }: SortKey): string {
  return [...via.map((hop) => hop.path), path].map(pathName).join('>');
}

export function reversed(order: Order): Order {
  return order.map((key) => ({ ...key, descending: !key.descending }));
}
