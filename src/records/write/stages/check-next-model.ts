import { EVERYTHING, holds } from '../../../plan/filter.ts';
import { linksIn } from '../../../plan/links.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { tableOf } from '../../../store/documents/tables.ts';
import type { TenantState } from '../../../store/tenant-state.ts';
import { stillReferred } from '../conflicts.ts';
import { refusalOf, reportMissing } from '../targets.ts';
import type { Change, Deletion, Write } from '../write.ts';
import { nextReferencesTo } from './plan-deletion.ts';

type Next = NonNullable<TenantState['next']>;

/** While a change of model is being prepared, a value that it makes a reference must not dangle either. */
export async function checkNextModel(write: Write, changes: readonly Change[], deletion: Deletion): Promise<void> {
  const { next } = write.access.scope.tenant;
  if (!next) return;
  await checkTargets(write, changes, next);
  await checkHolders(write, deletion, next);
}

async function checkTargets(write: Write, changes: readonly Change[], next: Next): Promise<void> {
  const { entity, commit } = write;
  const transition = next.transitions.find(({ from }) => from.name === entity.name && !from.removed);
  if (!transition?.newReferences.length) return;
  const fields = transition.entity.fields.all.filter((field) =>
    transition.newReferences.some(([top]) => top === field),
  );
  await commit.inspect(write, changes, async (store, saved) => {
    const targets = saved
      .flatMap(({ draft, input, issues }) =>
        linksIn(fields, draft?.mirrored ?? {}, input.at).map((link) => ({ ...link, filter: EVERYTHING, issues })),
      )
      .filter((target) => !commit.isComing?.(target));
    await reportMissing(store.readerFor(next.layout), targets);
    if (write.issues.list.length) throw refusalOf(write.issues);
    await commit.locks?.share(targets.map(({ to }) => tableOf(next.layout, to).key));
  });
}

/** A reference that the model is about to gain has no policy yet, so it holds its target. */
async function checkHolders({ access, commit }: Write, { deleted }: Deletion, next: Next): Promise<void> {
  for (const [to, ids] of deleted) {
    for (const { source, path } of nextReferencesTo(to, access.scope.tenant)) {
      const [holder] = await commit.store.readerFor(next.layout).ids(planRead(source, holds(path, [...ids]), 1));
      if (holder !== undefined) throw stillReferred({ source, path, to }, access);
    }
  }
}
