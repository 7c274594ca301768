import type { ApiError } from '../../../base/errors.ts';
import type { Values } from '../../../fields/field.ts';
import { forCode } from '../../for-code/values.ts';
import { type BoundHook, callHook, isRefusal } from '../../hooks/call-hook.ts';
import type { BeforeWrite, EntityHooks } from '../../hooks/hook.ts';
import { hooksOf } from '../../hooks/hooks-of.ts';
import { isTouched } from '../inner-writes.ts';
import { type Change, isUnchanged, type Write } from '../write.ts';
import { amendValues } from './amend-values.ts';
import { isAwaited } from './check-references.ts';

type Hook = NonNullable<EntityHooks['beforeWrite']>;

/** Shows each sound change to the `beforeWrite` hooks, and takes in the values that they return. */
export async function runBeforeHooks(write: Write, changes: readonly Change[]): Promise<void> {
  for (const { beforeWrite: hook } of hooksOf(write.access.scope, write.entity.name)) {
    const sound = changes.filter((change) => !change.issues.list.length && !isUnchanged(change));
    if (!hook || !sound.length) continue;
    const results = await (write.commit.rehearse ? rehearse(write, sound, hook) : call(write, sound, hook));
    await amendValues(write, sound, results);
  }
}

async function call(
  write: Write,
  changes: readonly Change[],
  hook: Hook,
  more?: Partial<BoundHook>,
): Promise<unknown[]> {
  const { name: entity, fields } = write.access.whole(write.entity);
  const results = await callHook(write, changes, {
    name: `beforeWrite hook of ${entity}`,
    call({ action: kind, input: { id }, before, values }, context) {
      const known: Values = before?.record ?? (id === undefined ? {} : { id });
      const records = { before: before && forCode(known, fields), values: forCode({ ...known, ...values }, fields) };
      return hook({ ...context, entity, kind, ...records } as BeforeWrite);
    },
    ...more,
  });
  // The update was planned from the record as it was, and would undo a part of what the hook wrote.
  if (changes.some((change) => change.action === 'update' && isTouched(write, change)))
    throw new Error(
      `A beforeWrite hook of ${entity} wrote a record that was about to be updated. Return the values, or use afterWrite.`,
    );
  return results;
}

/** In a dry run a refusal is one more issue, and whatever the hooks write is undone. */
async function rehearse(write: Write, changes: readonly Change[], hook: Hook): Promise<unknown[]> {
  const { commit } = write;
  const refusals = new Map<Change, ApiError>();
  // MongoDB ends a transaction at a unique value that is taken, so every later call fails with it.
  const isEnded = (): boolean => [...refusals.values()].some(({ issues }) => issues[0]?.rule === 'unique');
  const onFailure: BoundHook['onFailure'] = (change, error, { hasRead }) => {
    // It may have looked for a record that is still to come, so only the real write can tell.
    if (hasRead && change.targets?.some((target) => isAwaited(target, commit))) return true;
    if (isRefusal(error)) refusals.set(change, error);
    return isRefusal(error) || isEnded();
  };
  const results = await commit.rehearse?.((within) => {
    refusals.clear();
    return call({ ...write, commit: within }, changes, hook, { onFailure });
  });
  if (changes.length > 1 && isEnded()) {
    const half = changes.length >> 1;
    return [
      ...(await rehearse(write, changes.slice(0, half), hook)),
      ...(await rehearse(write, changes.slice(half), hook)),
    ];
  }
  for (const [change, error] of refusals) commit.refuse(change, error);
  return results ?? [];
}
