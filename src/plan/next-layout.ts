import { isDeepStrictEqual } from 'node:util';
import { fold } from '../base/keys.ts';
import type { Field } from '../fields/field.ts';
import type { Entity, Model } from '../model/model.ts';
import { findLive, type Layout, type Placed, type Slot, type Table } from './layout.ts';
import { extendedRanks, firstRanks } from './ranks.ts';
import { countRenames, nextRenames } from './value-renames.ts';

// Keeps a collection's full name within MongoDB's bound, at four bytes a character.
const LONGEST_KEY = 40;

type Traits = Omit<Slot, 'id' | 'key'>;

/** The tables that an entity is known to leave as they are. A change of a base meets the same ones in each tenant. */
const fitting = new WeakMap<Entity, WeakSet<Table>>();

/**
 * Places `model` on top of `previous`: what stays keeps its key, and what is gone is marked removed.
 * For a rollback, `earlier` is the layout that `model` had then, which says what is what, removed or not.
 */
export function nextLayout(previous: Layout, model: Model, earlier?: Layout): Layout {
  let { nextId } = previous;

  function place<Old extends Placed & { members?: readonly Slot[] }, Item extends Entity | Field>(
    olds: readonly Old[],
    items: readonly Item[],
    hints: readonly Old[] | undefined,
    build: (item: Item, old: Old | undefined, hint: Old | undefined, freshKey: () => string) => Old,
  ): Old[] {
    const matches = match(olds, items, hints);
    const taken = new Set(olds.map((old) => old.key));
    const kept = new Set(matches.values());
    return [
      ...items.map((item) => build(item, matches.get(item), findLive(hints, item.name), () => freshKey(item, taken))),
      ...olds.filter((old) => !kept.has(old)).map((old) => ({ ...old, removed: true as const })),
    ];
  }

  const slots = (
    olds: readonly Slot[],
    fields: readonly Field[],
    hints: readonly Slot[] | undefined,
    isRestored: boolean,
  ): Slot[] =>
    place(olds, fields, hints, (field, old, hint, freshKey) => {
      const isBack = isRestored || old?.removed === true;
      const members = field.members && slots(old?.members ?? [], field.members.all, hint?.members, isBack);
      const traits = { ...describe(field), ...nextRenames(old, field, hint), ...(members && { members }) };
      const kept = old && keepsKey(old, field, isBack) ? inPlace(old, field, traits) : undefined;
      return oldIfSame(old, { id: old?.id ?? nextId++, key: (kept && old?.key) ?? freshKey(), ...(kept ?? traits) });
    });

  const tables = place(previous.tables, model.entities, earlier?.tables, (entity, old, hint, freshKey) => {
    if (old && !hint && fitting.get(entity)?.has(old)) return old;
    const table = oldIfSame(old, {
      id: old?.id ?? nextId++,
      name: entity.name,
      declared: entity.declared,
      key: old?.key ?? freshKey(),
      members: slots(old?.members ?? [], entity.fields.all, hint?.members, false),
    });
    if (table === old && !hint) fitting.set(entity, (fitting.get(entity) ?? new WeakSet()).add(old));
    return table;
  });
  return { nextId, tables };
}

/** Whatever shares the old one goes on doing so. */
function oldIfSame<T extends Slot | Table>(old: T | undefined, made: T): T {
  const keys = Object.keys(made) as (keyof T)[];
  if (!old || Object.keys(old).length !== keys.length || old.members?.length !== made.members?.length) return made;
  const hasSameMembers = made.members?.every((slot, at) => slot === old.members?.[at]) ?? true;
  return hasSameMembers && keys.every((key) => key === 'members' || isDeepStrictEqual(made[key], old[key]))
    ? old
    : made;
}

function describe(field: Field): Traits {
  return {
    name: field.name,
    declared: field.declared,
    type: field.type.name,
    storage: field.type.storage,
    ...(field.form && { form: field.form }),
    ...(field.list && { list: true }),
    ...(field.oneOf && { oneOf: true }),
    ...(field.required && { required: true }),
    ...(field.collation && (field.collation === 'lower' ? { lower: true } : { collation: field.collation })),
    ...(field.collation === 'rank' && { ranks: firstRanks(field.choices ?? []) }),
    ...(field.search && { words: true }),
  };
}

/** Values are never rewritten under the key that serves them, so that a change can be abandoned at any point. */
function keepsKey(old: Slot, field: Field, isRestored: boolean): boolean {
  const isFilledIn = field.required && field.default !== undefined && (!old.required || isRestored);
  return old.storage === field.type.storage && old.form === field.form && !old.list === !field.list && !isFilledIn;
}

/** The traits under which the values and ranks that are stored stay right, if there are any. */
function inPlace(old: Slot, { choices = [] }: Field, traits: Traits): Traits | undefined {
  if (countRenames(traits) !== countRenames(old)) return undefined;
  if (!old.ranks || !traits.ranks) return traits;
  const ranks = extendedRanks(old.ranks, choices);
  return ranks && { ...traits, ranks };
}

/** A fold has no underscore, so `name_2` can never be another field's first choice. */
function freshKey({ declared, name }: Entity | Field, taken: Set<string>): string {
  const base = [...(fold(declared) || fold(name))].slice(0, LONGEST_KEY).join('');
  // In a path, MongoDB would read a key of digits alone as a position in a list.
  let key = /^\d+$/.test(base) ? `${base}_1` : base;
  for (let count = 2; taken.has(key); count++) key = `${base}_${count}`;
  taken.add(key);
  return key;
}

/** Which of `olds` each item continues. The surest kind of match is tried for every item before the next kind for any. */
function match<Old extends Placed, Item extends Entity | Field>(
  olds: readonly Old[],
  items: readonly Item[],
  hints: readonly Old[] | undefined,
): Map<Item, Old> {
  const live = olds.filter((old) => !old.removed);
  const removed = olds.filter((old) => old.removed);
  const foldsOf = (old: Old): string[] => [fold(old.declared), fold(old.name)];
  const earlierFoldsOf = (item: Item): string[] => [...item.renamedFrom, ...namesOfAliases(item)].map(fold);
  const declared = new Set(items.map((item) => item.declared));
  // A stale `renamedFrom: customer` must not take the data of a `customEr` that is still there.
  const undeclared = live.filter((old) => !declared.has(old.declared));
  type Key = string | number | undefined;
  const kinds: [among: readonly Old[], ofOld: (old: Old) => Key[], ofItem: (item: Item) => readonly Key[]][] = [
    [olds, (old) => [old.id], (item) => [findLive(hints, item.name)?.id]],
    [live, (old) => [old.declared, old.name], (item) => item.renamedFrom],
    [undeclared, foldsOf, earlierFoldsOf],
    [live, (old) => [old.declared], (item) => [item.declared]],
    [live, (old) => [old.name], (item) => [item.name]],
    [live, (old) => [fold(old.declared)], (item) => [fold(item.declared)]],
    // Only asking for it by name brings back what was removed. Of several, the latest is found.
    [removed.sort((a, b) => a.id - b.id), foldsOf, earlierFoldsOf],
  ];
  const matches = new Map<Item, Old>();
  const free = new Set(olds);
  for (const [among, ofOld, ofItem] of kinds) {
    if (!free.size) break;
    const wanting = items.filter((item) => !matches.has(item) && ofItem(item).some(Boolean));
    if (!wanting.length) continue;
    const byKey = new Map(among.flatMap((old) => (free.has(old) ? ofOld(old) : []).map((key) => [key, old] as const)));
    for (const item of wanting) {
      const old = ofItem(item)
        .map((key) => key && byKey.get(key))
        .find((found) => found && free.has(found));
      if (old && free.delete(old)) matches.set(item, old);
    }
  }
  return matches;
}

function namesOfAliases(item: Entity | Field): string[] {
  return item.aliases.map((alias) => ('types' in alias ? alias.types.record : alias.name));
}
