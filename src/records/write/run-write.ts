import { catchUp, reportTouched } from './inner-writes.ts';
import { checkNextModel } from './stages/check-next-model.ts';
import { checkReferences } from './stages/check-references.ts';
import { checkRowRules } from './stages/check-row-rules.ts';
import { planDeletion } from './stages/plan-deletion.ts';
import { planValues } from './stages/plan-values.ts';
import { takeLocks } from './stages/take-locks.ts';
import { writeChildren } from './stages/write-children.ts';
import type { Change, Write, WriteRequest } from './write.ts';

/** The road of every write, from whichever entrance, and however it is committed. It may be run more than once. */
export async function runWrite(request: WriteRequest, write: Write): Promise<Change[]> {
  const changes = await request.find(write); // keys, stored records, ifVersion
  await planValues(write, changes); // merging, defaults, field rules, field grants
  await checkReferences(write, changes);
  const deletion = await planDeletion(write, changes); // cascade, restrict, setNull
  await write.commit.save(write, changes, deletion); // sizes, unique values
  await checkRowRules(write, changes);
  await checkNextModel(write, changes, deletion);
  if (write.outer) reportTouched(write, changes, deletion);
  if (changes.some(({ input }) => input.nested)) await writeChildren(write, changes, runWrite);
  if (write.touched) await catchUp(write, changes);
  await takeLocks(write, changes, deletion);
  return changes;
}
