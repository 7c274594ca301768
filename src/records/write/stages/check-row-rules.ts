import { ApiError, type Path } from '../../../base/errors.ts';
import { giveWay } from '../../../base/time-slice.ts';
import { EVERYTHING, type Filter, hasRelation } from '../../../plan/filter.ts';
import { type MatchContext, matcherOf } from '../../../plan/matcher.ts';
import type { Change, Write } from '../write.ts';
import { isAwaited } from './check-references.ts';

const NO_OTHER_RECORDS: MatchContext = { giveWay, targets: () => new Map(), referrers: () => [] };

/** A role cannot leave a record outside its rule. Only MongoDB can tell, once the records are saved. */
export async function checkRowRules(write: Write, changes: readonly Change[]): Promise<void> {
  const { entity, access, commit } = write;
  for (const action of write.isPolicy ? [] : (['create', 'update'] as const)) {
    const filter = access.ruleAfter(entity, action);
    if (filter === EVERYTHING) continue;
    // A rule that looks at other records cannot be judged while one that it may look at is still to come.
    const isKnowable = ({ targets }: Change): boolean =>
      !targets?.some((target) => isAwaited(target, commit)) || !crossesReference(filter);
    const ruled = changes.filter((change) => change.action === action && isKnowable(change));
    if (!ruled.length) continue;
    await commit.inspect(write, ruled, async ({ reader }, saved) => {
      const ids = saved.map(({ draft }) => draft?.record.id ?? '');
      const outside = await reader.missing({ entity: entity.name, filter }, ids);
      for (const change of saved.filter((_, index) => outside.has(ids[index] ?? ''))) {
        if (await wasProposedWithin(change, filter)) continue;
        commit.refuse(change, new OutsideRule(entity.name, action, write.outer && change.input.at));
      }
    });
  }
}

/** The grants do not judge what a hook returns. A rule that looks at other records can be judged only as saved. */
async function wasProposedWithin({ proposed, before, draft }: Change, filter: Filter): Promise<boolean> {
  if (!proposed || !draft || hasRelation(filter)) return false;
  const { id, _version, _createdAt, _updatedAt } = draft.record;
  const record = { ...before?.record, ...proposed, id, _version, _createdAt, _updatedAt };
  return (await matcherOf(filter)(record, NO_OTHER_RECORDS)) === true;
}

export class OutsideRule extends ApiError {
  /** `at` leads to a nested write. */
  constructor(entity: string, action: Change['action'], at: Path = []) {
    const outside = `outside what this role may ${action}.`;
    const issues = at.length ? [{ path: at, rule: 'where', message: `the record would be ${outside}` }] : [];
    super('FORBIDDEN', `The write would leave a ${entity} ${outside}`, issues);
  }
}

function crossesReference(filter: Filter): boolean {
  if (filter.kind === 'refersTo') return true;
  return 'of' in filter && [filter.of].flat().some(crossesReference);
}
