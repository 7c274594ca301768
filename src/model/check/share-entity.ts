import type { Entity, Index, Inverse } from '../model.ts';

/** Gives `twin` if `made` is the same. Otherwise gives `made`, with those of the twin's parts that are. */
export function shareEntity(made: Entity, twin: Entity | undefined): Entity {
  if (!twin) return made;
  const entity: Entity = {
    ...made,
    interfaces: shareList(made.interfaces, twin.interfaces),
    indexes: shareList(made.indexes, twin.indexes, isSameIndex),
    inverses: shareList(made.inverses, twin.inverses, isSameInverse),
  };
  return (Object.keys(entity) as (keyof Entity)[]).every((key) => entity[key] === twin[key]) ? twin : entity;
}

export function shareList<T>(
  made: readonly T[],
  twins: readonly T[] = [],
  isSame: (one: T, other: T) => boolean = Object.is,
): readonly T[] {
  if (made === twins || areSame(made, twins, isSame)) return twins;
  return made.map((item) => twins.find((twin) => isSame(item, twin)) ?? item);
}

function areSame<T>(
  some: readonly T[],
  others: readonly T[],
  isSame: (one: T, other: T) => boolean = Object.is,
): boolean {
  return some.length === others.length && some.every((item, at) => isSame(item, others[at] as T));
}

function isSameIndex(one: Index, other: Index): boolean {
  return (
    one.unique === other.unique &&
    areSame(one.keys, other.keys, (a, b) => a.descending === b.descending && areSame(a.path, b.path))
  );
}

function isSameInverse(one: Inverse, other: Inverse): boolean {
  return one.name === other.name && one.source === other.source && areSame(one.path, other.path);
}
