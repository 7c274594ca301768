import { hasHooks } from '../hooks/hooks-of.ts';
import { catchUp, catchUpDoomed, reportTouched } from './inner-writes.ts';
import { checkNextModel } from './stages/check-next-model.ts';
import { checkReferences } from './stages/check-references.ts';
import { checkRowRules } from './stages/check-row-rules.ts';
import { clearReferences } from './stages/clear-references.ts';
import { planDeletion } from './stages/plan-deletion.ts';
import { planValues } from './stages/plan-values.ts';
import { runAfterHooks } from './stages/run-after-hooks.ts';
import { runBeforeHooks } from './stages/run-before-hooks.ts';
import { takeLocks } from './stages/take-locks.ts';
import { writeChildren } from './stages/write-children.ts';
import type { Change, Write, WriteRequest } from './write.ts';

/**
 * The road of every write, from whichever entrance, and however it is committed. It may be run more than once. A
 * nested write, a `setNull` and a hook's write each take it again, inside the write that they are a part of.
 */
export async function runWrite(request: WriteRequest, write: Write): Promise<Change[]> {
  const isHooked = hasHooks(write.access.scope, write.entity.name);
  const changes = await request.find(write); // keys, stored records, ifVersion
  await planValues(write, changes); // merging, defaults, relative changes, field rules, field grants
  await checkReferences(write, changes);
  if (isHooked) await runBeforeHooks(write, changes);
  const deletion = await planDeletion(write, changes); // cascade, with its beforeWrite hooks; restrict
  if (write.touched)
    for (const each of [[write, changes] as const, ...deletion.hooked]) await catchUpDoomed(write, each);
  await write.commit.save(write, changes, deletion); // sizes, unique values
  if (write.outer) reportTouched(write, changes, deletion);
  if (deletion.deleted.size) await clearReferences(write, deletion, runWrite); // setNull
  await checkRowRules(write, changes);
  await checkNextModel(write, changes, deletion);
  if (changes.some(({ input }) => input.nested)) await writeChildren(write, changes, runWrite);
  for (const cascade of deletion.hooked) await runAfterHooks(...cascade);
  if (isHooked) await runAfterHooks(write, changes);
  if (write.touched) await catchUp(write, changes, { isForAnswer: true });
  await takeLocks(write, changes, deletion);
  return changes;
}
