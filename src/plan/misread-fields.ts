import type { Layout, Slot, Table } from './layout.ts';
import { countRenames } from './value-renames.ts';

/** The fields of `table` that it would get wrong in a document as it stood under an `earlier` layout. */
export function misreadFields(table: Table, earlier: Layout): string[] {
  const old = earlier.tables.find(({ key }) => key === table.key);
  if (!old) return [];
  const live = table.members.filter(({ removed }) => !removed);
  return live.filter((slot) => old.id !== table.id || !isReadable(slot, old.members)).map(({ name }) => name);
}

function isReadable(slot: Slot, olds: readonly Slot[]): boolean {
  const old = olds.find(({ id }) => id === slot.id);
  // A field that did not exist yet rightly has no value, unless its key was another's.
  if (!old) return !slot.required && !olds.some(({ key }) => key === slot.key);
  // A second rename may return to the key that the first one left.
  if (countRenames(old) !== countRenames(slot)) return false;
  const isSame = (['key', 'type', 'storage', 'form', 'list', 'oneOf'] as const).every(
    (trait) => old[trait] === slot[trait],
  );
  const wasKeptUp = !slot.required || (old.required === true && !old.removed);
  const members = slot.members?.filter(({ removed }) => !removed) ?? [];
  return isSame && wasKeptUp && members.every((member) => isReadable(member, old.members ?? []));
}
