import { forCode } from '../../for-code/values.ts';
import { callHook } from '../../hooks/call-hook.ts';
import type { AfterWrite } from '../../hooks/hook.ts';
import { hooksOf } from '../../hooks/hooks-of.ts';
import { catchUp } from '../inner-writes.ts';
import { type Change, isUnchanged, recordOf, type Write } from '../write.ts';

/** Shows each saved change to the `afterWrite` hooks. A dry run has saved none. */
export async function runAfterHooks(write: Write, changes: readonly Change[]): Promise<void> {
  if (write.commit.rehearse) return;
  const { name: entity, fields } = write.access.whole(write.entity);
  const saved = changes.filter((change) => !isUnchanged(change) && change.lastStored !== null);
  for (const { afterWrite: hook } of hooksOf(write.access.scope, entity)) {
    if (!hook) continue;
    await catchUp(write, saved);
    await callHook(write, saved, {
      name: `afterWrite hook of ${entity}`,
      call(change, context) {
        const { action: kind } = change;
        const records = [change.lastStored ?? change.before?.record, kind === 'delete' ? undefined : recordOf(change)];
        const [before, after] = records.map((record) => record && forCode(record, fields));
        return hook({ ...context, entity, kind, before, after } as AfterWrite);
      },
    });
  }
}
