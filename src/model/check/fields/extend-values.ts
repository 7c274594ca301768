import { asList } from '../../../base/json.ts';
import { fold } from '../../../base/keys.ts';
import type { EnumEntry } from '../../../fields/enum.ts';
import { enumName } from '../../names.ts';

type Value = Exclude<EnumEntry, string>;

/**
 * The values of an extensible enum, with those that a tenant lists. A new one follows the base's value that it follows
 * in that list. One that the base has too, in any spelling, is the base's, and brings its records along.
 */
export function extendValues(base: unknown, listed: unknown): Value[] {
  const groups = valuesIn(base).map((first) => ({ first, added: [] as Value[] }));
  const byValue = new Map(groups.flatMap((group) => earlierOf(group.first).map((value) => [value, group] as const)));
  const byName = new Map([...byValue].map(([earlier, group]) => [enumName(earlier), group]));
  for (const group of groups) {
    byValue.set(group.first.value, group);
    byName.set(nameOf(group.first), group);
  }
  const leading: Value[] = [];
  let [firstNamed, added] = [groups.length, leading];
  for (const value of valuesIn(listed)) {
    const namesake = byName.get(nameOf(value));
    const group = byValue.get(value.value) ?? (namesake && isSpellingOf(value, namesake.first) ? namesake : undefined);
    if (!group) {
      added.push(namesake ? { ...value, apiName: `${nameOf(value)}_OWN` } : value);
      continue;
    }
    if (added === leading) firstNamed = groups.indexOf(group);
    group.first = merge(group.first, value);
    added = group.added;
  }
  return groups
    .map(({ first, added }) => [first, ...added])
    .toSpliced(firstNamed, 0, leading)
    .flat();
}

function valuesIn(option: unknown): Value[] {
  return (option as readonly EnumEntry[]).map((value) => (typeof value === 'string' ? { value } : value));
}

function nameOf({ value, apiName }: Value): string {
  return apiName ?? enumName(value);
}

function earlierOf({ renamedFrom = [] }: Value): readonly string[] {
  return asList(renamedFrom);
}

/** Two words of another script may share a name in GraphQL, and mean opposite things. */
function isSpellingOf({ value }: Value, base: Value): boolean {
  return [base.value, nameOf(base), ...earlierOf(base)].some((each) => fold(each) === fold(value));
}

function merge(base: Value, own: Value): Value {
  const renamedFrom = [...new Set([...earlierOf(base), own.value, ...earlierOf(own)])].filter(
    (earlier) => earlier !== base.value,
  );
  return {
    ...base,
    ...(own.label !== undefined && { label: own.label }),
    ...(renamedFrom.length > 0 && { renamedFrom }),
  };
}
