import { v7 as timeOrderedId } from 'uuid';
import { WEIGHT } from '../../../base/memory.ts';
import { giveWay, giveWayIfLong } from '../../../base/time-slice.ts';
import type { Draft, Drafter } from '../../../store/write/drafter.ts';
import { refusalOf } from '../targets.ts';
import { type Change, isUnchanged, type Write } from '../write.ts';

/** Gives a change its draft, if it needs one. It refuses a record that is too large, or that a model on its way would. */
export function draftChange({ entity, access }: Write, change: Change, drafter: Drafter): Draft | undefined {
  const { input, issues, before, values } = change;
  if (!values || isUnchanged(change)) return undefined;
  const reading = { issues, limits: access.limits };
  change.draft ??= before
    ? drafter.update(entity.name, before, values, input.at, reading, isInPlace(change))
    : drafter.insert(entity.name, input.id ?? timeOrderedId(), values, input.at, reading);
  return change.draft;
}

/** A hook may have given a list of its own. */
function isInPlace({ inPlace, values = {} }: Change): boolean {
  return (
    inPlace !== undefined &&
    Object.entries(values).every(([name, value]) => typeof value !== 'object' || value === inPlace[name])
  );
}

/** The drafts of a write that is to be stored. Throws all of its issues at once, if it has any. */
export async function draftChanges(write: Write, changes: readonly Change[], drafter: Drafter): Promise<Draft[]> {
  const { issues, commit } = write;
  const drafts: Draft[] = [];
  for (const change of changes) {
    const began = performance.now();
    const draft = !issues.list.length && draftChange(write, change, drafter);
    if (!draft) continue;
    commit.quota.spend(1, draft.bytes);
    const isShared = draft.update && draft.update === drafts.at(-1)?.update;
    drafts.push(draft);
    const waiting =
      commit.quota.useMemory(isShared ? 0 : draft.bytes * WEIGHT.storedByte) ??
      giveWayIfLong(began) ??
      (changes.length > 1 && giveWay());
    if (waiting) await waiting;
  }
  if (issues.list.length) throw refusalOf(issues);
  return drafts;
}
