import { NOTHING } from '../../../plan/filter.ts';
import { reportMissing, type Target } from '../targets.ts';
import type { Change, Commit, Write } from '../write.ts';

/** Reports each new reference that leads to no record, or to none that the caller may read. */
export async function checkReferences({ entity, commit }: Write, changes: readonly Change[]): Promise<void> {
  if (!changes.some(({ targets }) => targets?.length)) return;
  const created = new Set(changes.map(({ action, input }) => action === 'create' && input.id));
  const isSettled = (target: Target): boolean =>
    (target.to === entity.name && created.has(target.id)) || isAwaited(target, commit);
  const open = changes.flatMap(({ targets = [] }) => targets.filter((target) => !isSettled(target)));
  await reportMissing(commit.store.reader, open);
}

/** Whether a reference is to a record that is still to come, of an entity that the caller may read. */
export function isAwaited(target: Target, { isComing }: Pick<Commit, 'isComing'>): boolean {
  return target.filter !== NOTHING && (isComing?.(target) ?? false);
}
