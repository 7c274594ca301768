import { ApiError, type Path } from '../../../base/errors.ts';
import { EVERYTHING, type Filter } from '../../../plan/filter.ts';
import type { Change, Write } from '../write.ts';
import { isAwaited } from './check-references.ts';

/** A role cannot leave a record outside its rule. Only MongoDB can tell, once the records are saved. */
export async function checkRowRules(write: Write, changes: readonly Change[]): Promise<void> {
  const { entity, access, commit } = write;
  for (const action of ['create', 'update'] as const) {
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
      for (const change of saved.filter((_, index) => outside.has(ids[index] ?? '')))
        commit.refuse(change, new OutsideRule(entity.name, action, write.outer && change.input.at));
    });
  }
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
