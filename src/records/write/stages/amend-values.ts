import { formatPath } from '../../../base/errors.ts';
import { Issues } from '../../../base/issues.ts';
import { isObject } from '../../../base/json.ts';
import type { Limits } from '../../../base/limits.ts';
import { inSlices } from '../../../base/time-slice.ts';
import type { Field } from '../../../fields/field.ts';
import type { Entity } from '../../../model/model.ts';
import { EVERYTHING } from '../../../plan/filter.ts';
import { addedLinks } from '../../../plan/links.ts';
import { planAmendment } from '../../../plan/plan-write.ts';
import { withoutSecrets } from '../../for-code/refusals.ts';
import { inputFromCode } from '../../for-code/values.ts';
import { placed } from '../../hooks/call-hook.ts';
import { refusalOf } from '../targets.ts';
import type { Change, Write } from '../write.ts';
import { checkReferences } from './check-references.ts';

/** Takes in what a hook has returned for each change. The model's rules judge it, and the caller's grants do not. */
export async function amendValues(
  write: Write,
  changes: readonly Change[],
  results: readonly unknown[],
): Promise<void> {
  const { entity, access, commit } = write;
  // The hook's faults are kept apart from the caller's, since they may name what the caller cannot see.
  const faults = new Map<Change, Issues>();
  await inSlices(changes.entries(), ([index, change]) => {
    const returned = results[index];
    if (change.action !== 'delete' && isObject(returned)) faults.set(change, takeIn(write, change, returned));
  });
  const withNewTargets = (change: Change): Change => ({
    ...change,
    targets: change.targets?.filter(({ issues }) => issues === faults.get(change)),
  });
  // A hook that has written may have deleted any target.
  await checkReferences(write, write.touched ? changes : changes.map(withNewTargets));
  for (const [change, issues] of faults) {
    if (!issues.list.length) continue;
    const error = refusalOf(issues);
    const shown = access.scope.role === undefined ? error : withoutSecrets(error, entity.name, access.model);
    commit.refuse(change, placed(shown, change));
  }
}

/** What JSON cannot hold is the hook's fault, and its field may be hidden from the caller. */
function asJson(returned: object, entity: Entity, limits: Limits): unknown {
  try {
    return inputFromCode(returned, entity, limits);
  } catch (cause) {
    throw new Error(`A beforeWrite hook of ${entity.name} returned a value that cannot be stored.`, { cause });
  }
}

function takeIn({ entity, access, isPolicy }: Write, change: Change, returned: object): Issues {
  const [whole, { limits }, issues] = [access.whole(entity), access, new Issues()];
  const { input, values = {}, targets = [] } = change;
  const before = change.before?.record;
  const more = asJson(returned, whole, limits);
  const amended = planAmendment(whole, more, { id: input.id, before, values }, { issues, limits });
  const unknown = issues.list.find(({ rule }) => rule === 'unknown');
  if (unknown)
    throw new Error(`A beforeWrite hook of ${whole.name} returned ${formatPath(unknown.path)}, which is no field.`);

  const isAmended = ({ name }: Field): boolean => amended[name] !== values[name];
  // What `setNull` has taken away leads nowhere, and cannot be put back.
  const held = { ...before, ...(isPolicy && values) };
  const added = addedLinks(whole.fields.all.filter(isAmended), { ...before, ...amended }, held, []);
  change.proposed ??= values;
  change.values = amended;
  change.targets = [
    ...targets.filter(({ field }) => !isAmended(field)),
    ...added.map((link) => ({ ...link, issues, filter: EVERYTHING })),
  ];
  return issues;
}
