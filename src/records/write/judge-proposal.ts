import { ApiError } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import type { Values } from '../../fields/field.ts';
import { ID } from '../../fields/system-fields.ts';
import type { UniqueKey } from '../../model/capabilities.ts';
import type { Link } from '../../plan/links.ts';
import type { Input } from '../../plan/plan-write.ts';
import { UniqueRule, type UniqueValue } from '../../plan/unique-rule.ts';
import { DuplicateKey, StaleModel } from '../../store/connection/failures.ts';
import type { Row } from '../../store/documents/row.ts';
import { Access, type Scope } from '../access.ts';
import { lend } from '../records.ts';
import { attempt, DryRun, type Trial } from './commits/dry-run.ts';
import { runWrite } from './run-write.ts';
import { isAwaited } from './stages/check-references.ts';
import { isUnchanged, type Write } from './write.ts';
import { uniqueKeyOf, WritePlanner } from './write-planner.ts';

/** Many inputs for one entity. Each updates the record that has its value of `on`, or else is created. */
export interface Proposal {
  readonly entity: string;
  /** The name of a unique key. */
  readonly on: string;
  readonly candidates: readonly Candidate[];
  /** Whether the target of a reference will be written before it. */
  isComing(link: Link): boolean;
}

export interface Candidate {
  readonly input: unknown;
  /** The length of the text that it was read from. */
  readonly bytes: number;
  /** The id under which an input without one may have been written before. */
  readonly formerId?: string;
}

/** What writing one input would do. */
export interface Verdict extends Pick<Trial, 'issues' | 'unique'> {
  /** The record that it would update, or that it repeats. */
  readonly stored: Row | undefined;
  readonly isUnchanged: boolean;
  /** Its new references to records that the caller has said will come. */
  readonly awaited: readonly Link[];
}

// How many times larger than its text a record could be, with its keys, its defaults and its copies for indexes.
const MOST_GROWTH = 1_000;
const MOST_TRIES = 4;

/** Takes a proposal down the road of a write as a dry run. */
export async function judgeProposal(scope: Scope, proposal: Proposal): Promise<Verdict[]> {
  for (let [tries, { tenant }] = [0, scope]; tries < MOST_TRIES; tries++, tenant = await tenant.refresh()) {
    const access = new Access({ ...scope, tenant });
    const [entity, commit] = [access.entity(proposal.entity), new DryRun(access.scope, proposal.isComing)];
    const planner = new WritePlanner(entity, access);
    const write = { entity, access, commit, planner, issues: new Issues(), hookDepth: 0, lend };
    try {
      const trials = await runWrite({ find: () => findTrials(write, commit, proposal) }, write);
      return (trials as Trial[]).map((trial) => verdictOf(trial, proposal));
    } catch (error) {
      if (!(error instanceof StaleModel || error instanceof DuplicateKey)) throw error;
    }
  }
  throw new ApiError('UNAVAILABLE', 'The model or the records kept changing, so nothing was written. Try again.');
}

async function findTrials(write: Write, commit: DryRun, { on, candidates }: Proposal): Promise<Trial[]> {
  const { entity, access, planner } = write;
  const key = uniqueKeyOf(entity, on);
  const rule = new UniqueRule(key.fields.map((field) => [field]));
  const matched = await mapInSlices(candidates, ({ input: given, bytes, formerId }) => {
    const issues = new Issues();
    const input: Input = attempt(issues, () => planner.match(given, [], issues)) ?? { given: new Map(), at: [] };
    const values = key.name === ID.name ? { id: input.id ?? formerId ?? null } : keyOf(write, key, input, issues);
    return { input, issues, bytes, sought: rule.valuesIn(values)[0] };
  });
  const wanted = matched.flatMap(({ sought }): UniqueValue | [] => sought ?? []);
  const found = await commit.holders(write, rule, wanted, access.changeable(entity, 'update'));
  return matched.map(({ input, issues, bytes, sought }) => {
    const before = found.get(sought?.text ?? '');
    const isSmall = !before && bytes * MOST_GROWTH < access.limits.RECORD_SIZE;
    return { action: before ? 'update' : 'create', input, issues, before, isSmall, unique: [] };
  });
}

/** Planning the input reports all that is wrong with its key, except that an optional field has no value. */
function keyOf({ planner }: Write, key: UniqueKey, input: Input, issues: Issues): Values {
  const found = new Issues();
  const values = attempt(found, () => planner.keyOf(key, input, found));
  for (const { path, rule } of found.list) {
    if (rule === 'required' && key.fields.some(({ name, required }) => name === path[0] && !required))
      issues.add(path, rule, 'a value is required, since records are matched on it.');
  }
  return values ?? {};
}

function verdictOf(trial: Trial, proposal: Proposal): Verdict {
  const { issues, unique, before, repeats, targets = [] } = trial;
  const awaited = repeats ? [] : targets.filter((target) => isAwaited(target, proposal));
  return {
    issues,
    unique,
    awaited,
    stored: repeats ?? before,
    isUnchanged: repeats !== undefined || isUnchanged(trial),
  };
}
