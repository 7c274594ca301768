import { tableOf } from '../../../store/documents/tables.ts';
import { type Change, type Deletion, isUnchanged, type Write } from '../write.ts';

/** Keeps what the write has read true until it commits. It comes last, so that others wait as short a time as can be. */
export async function takeLocks(write: Write, changes: readonly Change[], deletion: Deletion): Promise<void> {
  const { entity, access, commit } = write;
  const { locks } = commit;
  if (!locks) return;
  const collectionOf = (name: string): string => tableOf(access.scope.tenant.layout, name).key;
  // One record that is left as it is, with nothing beside it, is a mere read.
  const hasCompany = commit.isCompound || write.outer || write.touched || changes.length > 1;
  if (hasCompany && changes.some(isUnchanged)) await locks.relyOn([collectionOf(entity.name)]);
  if (write.consulted) await locks.relyOn([...write.consulted].map(collectionOf));
  await locks.willWrite([entity.name, ...deletion.deleted.keys()].map(collectionOf));
  const targets = new Set(changes.flatMap(({ targets = [] }) => targets.map(({ to }) => to)));
  await locks.share([...targets].map(collectionOf));
}
