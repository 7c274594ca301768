import { isDeepStrictEqual } from 'node:util';
import { fold } from '../../base/keys.ts';
import { type Field, leafOf, pathName, spellingsOf } from '../../fields/field.ts';
import type { Model } from '../../model/model.ts';

/**
 * Tells whether a rule names a field whose values `next` compares in another way than `held` does, as a reordered enum.
 * The same text then covers other records. It goes by names alone, so it may say so of another entity's field too.
 */
export function comparesOtherwise(held: Model, next: Model): (rule: unknown) => boolean {
  const keys = new Set<string>();
  for (const { name, fields } of next.entities) {
    const olds = new Map(
      held.entityKeys
        .get(name)
        ?.fields.paths()
        .map((path) => [pathName(path), leafOf(path)]),
    );
    for (const path of fields.paths()) {
      const [field, old] = [leafOf(path), olds.get(pathName(path))];
      if (!old || isDeepStrictEqual(comparisonOf(old, field), comparisonOf(field, old))) continue;
      for (const spelling of spellingsOf(field)) keys.add(fold(spelling));
    }
  }
  const namesOne = (rule: unknown): boolean =>
    typeof rule === 'object' &&
    rule !== null &&
    Object.entries(rule).some(([key, inner]) => keys.has(fold(key)) || namesOne(inner));
  return namesOne;
}

function comparisonOf({ type, collation, choices, options }: Field, other: Field): unknown {
  const shared = new Set(other.choices?.map(({ value }) => value));
  const order = options.ordered && choices?.map(({ value }) => value).filter((value) => shared.has(value));
  return [type.name, order || collation];
}
