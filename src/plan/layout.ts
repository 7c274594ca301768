import type { Collation } from '../fields/collations.ts';
import type { Storage } from '../fields/field-type.ts';
import type { Model } from '../model/model.ts';

// A layout says where one tenant's values are stored. It is kept in the catalog, so its shape is part of the format.

export interface Placed {
  /** Follows an entity or field through renames and retypes. Never reused within a tenant. */
  readonly id: number;
  /** In the API. */
  readonly name: string;
  readonly declared: string;
  /** The collection of an entity, or the key of a field. */
  readonly key: string;
  /** It has left the model, and its data is kept until a purge. */
  readonly removed?: true;
}

/** The values of an enum that one change renamed. */
export type Renames = readonly (readonly [from: string, to: string])[];

/** The values of an ordered enum, each with the number by which it is sorted. They ascend. */
export type Ranks = readonly (readonly [value: string, rank: number])[];

export interface Slot extends Placed {
  readonly type: string;
  readonly storage: Storage;
  readonly form?: string;
  readonly list?: true;
  readonly oneOf?: true;
  readonly required?: true;
  /** The form of the copy that it has beside it. Read it with `collationOf`. */
  readonly collation?: Collation;
  /** How format 1 spells the collation `lower`. */
  readonly lower?: true;
  readonly ranks?: Ranks;
  /** It has its search words beside it. */
  readonly words?: true;
  /** Those in its values' `renamedFrom`, which its records have left. */
  readonly formerValues?: readonly string[];
  /** Oldest first. A rollback undoes those since its version. */
  readonly renames?: readonly Renames[];
  readonly members?: readonly Slot[];
}

export interface Table extends Placed {
  readonly members: readonly Slot[];
}

export interface Layout {
  readonly nextId: number;
  readonly tables: readonly Table[];
}

/** One version of a tenant: its API, and where that keeps its data. */
export interface Shape {
  readonly model: Model;
  readonly layout: Layout;
}

export const EMPTY_LAYOUT: Layout = { nextId: 1, tables: [] };

export function findLive<T extends Placed>(all: readonly T[] | undefined, name: string): T | undefined {
  return all?.find((each) => each.name === name && !each.removed);
}

/** For looking up every field of an entity, where `findLive` would take the square of their number. */
export function liveByName(slots: readonly Slot[] = []): Map<string, Slot> {
  return new Map(slots.filter(({ removed }) => !removed).map((slot) => [slot.name, slot]));
}

export function collationOf({ collation, lower }: Partial<Slot>): Collation | undefined {
  return lower ? 'lower' : collation;
}

/** What a slot's value is called in decoded values. A removed slot's name may have been given to another field since. */
export function valueName(slot: Placed): string {
  return slot.removed ? `#${slot.id}` : slot.name;
}

/** Whether `later` still keeps everything that `earlier` reads, under the same key and in the same form. */
export function stillStores(earlier: readonly (Slot | Table)[], later: readonly (Slot | Table)[]): boolean {
  return earlier.every((old: Partial<Slot>) => {
    if (old.removed) return true;
    const kept: Partial<Slot> | undefined = later.find(({ id }) => id === old.id);
    if (!kept || (old.words && !kept.words)) return false;
    if (collationOf(old) && collationOf(old) !== collationOf(kept)) return false;
    const isSame = (['key', 'storage', 'list'] as const).every((trait) => kept[trait] === old[trait]);
    return isSame && kept.renames?.length === old.renames?.length && stillStores(old.members ?? [], kept.members ?? []);
  });
}

/** The layout once the data of everything removed has been erased. */
export function withoutRemoved(layout: Layout): Layout {
  const prune = <T extends Slot | Table>(all: readonly T[]): T[] =>
    all
      .filter((each) => !each.removed)
      .map((each) => (each.members ? { ...each, members: prune(each.members) } : each));
  return { ...layout, tables: prune(layout.tables) };
}
