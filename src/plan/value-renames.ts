import type { Field } from '../fields/field.ts';
import type { Renames, Slot } from './layout.ts';

/** What a field's slot remembers of renamed values, on top of `old`. `earlier` is the slot that a rollback returns to. */
export function nextRenames(
  old: Slot | undefined,
  field: Field,
  earlier: Slot | undefined,
): Pick<Slot, 'formerValues' | 'renames'> {
  const formers = field.formerChoices ?? [];
  const history = old?.renames ?? [];
  // No record can hold a value that the old version knew as a former one.
  const settled = new Set(old?.formerValues);
  const asked = formers.filter(({ value }) => old && !settled.has(value));
  const step = new Map([
    ...asked.map(({ value, successor }) => [value, successor.value] as const),
    ...(earlier && earlier.id === old?.id ? undoing(history.slice(countRenames(earlier)), field) : []),
  ]);
  const renames = step.size ? [...history, [...step]] : old?.renames;
  return { ...(formers.length && { formerValues: formers.map(({ value }) => value) }), ...(renames && { renames }) };
}

/** How many changes have renamed values of a slot. */
export function countRenames({ renames }: Partial<Slot>): number {
  return renames?.length ?? 0;
}

/** What the values of `from` are called in `to`, the slot of `field` in the version just after it or in any earlier one. */
export function renamingOf(from: Slot, to: Slot, field: Field): ReadonlyMap<string, string> {
  if (countRenames(to) > countRenames(from)) return new Map(to.renames?.at(-1));
  return undoing(from.renames?.slice(countRenames(to)) ?? [], field);
}

/** Leads back to the values of `field`. Values that were merged all return to the one that was renamed least often. */
function undoing(history: readonly Renames[], { choices = [] }: Field): Map<string, string> {
  if (!history.length) return new Map();
  const steps = history.map((renames) => new Map(renames));
  const trails = choices.map(({ value }) => {
    let [now, count] = [value, 0];
    for (const step of steps) if (step.has(now)) [now, count] = [step.get(now) ?? now, count + 1];
    return { value, now, count };
  });
  const origins = new Map<string, string>();
  for (const { value, now } of trails.sort((a, b) => a.count - b.count)) if (!origins.has(now)) origins.set(now, value);
  return new Map([...origins].filter(([now, value]) => now !== value));
}
