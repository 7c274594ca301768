import { ApiError, type Issue, quote, refusal } from '../../base/errors.ts';
import { isDeeperThan, keysIn } from '../../base/json.ts';
import { jsonPieces } from '../../base/json-pieces.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';
import { finishInSlices } from '../../base/steps.ts';
import { inSlices } from '../../base/time-slice.ts';
import { Draft } from '../../model/drafts/draft.ts';
import type { Edit } from '../../model/drafts/edit.ts';
import { Editor, type EditorSetting } from '../../model/drafts/editor.ts';
import { NAME_IN_USE } from '../../model/drafts/naming.ts';
import { type Fault, ModelError, subjectOf } from '../../model/faults.ts';
import { entityOf, isOwnPath } from '../../model/model.ts';
import { DEEPEST_SOURCE } from '../../model/read-layers.ts';
import type { Source } from '../../model/source.ts';
import { carryRoles } from '../../plan/carry-roles.ts';
import { Succession } from '../../plan/succession.ts';
import { type Ground, type Proposal, propose } from '../proposal.ts';
import { toSource } from '../versions.ts';
import type { Customizer } from './customizer.ts';
import { placeDraft } from './place-draft.ts';

const MOST_EDITS = 500;
// A field's edit is made in one step. This leaves room for an entity with every field allowed, or the longest enum.
const MOST_VALUES = 30_000;
const LABEL = 'edits';

/** Proposes a tenant's source with these edits made, or reports all that is wrong with them. */
export async function proposeEdits(
  ground: Ground,
  stored: Source,
  edits: readonly Edit[],
  { limits, seen, customizer }: Omit<EditorSetting, 'forbidden'> & { readonly customizer?: Customizer },
): Promise<Proposal> {
  if (edits.length > MOST_EDITS) throw new ApiError('LIMIT_EXCEEDED', `One call may make at most ${MOST_EDITS} edits.`);
  if (isDeeperThan(edits, DEEPEST_SOURCE))
    throw refusal('BAD_USER_INPUT', [{ path: ['edits'], rule: 'depth', message: 'they are nested too deeply.' }]);
  if (countValues(edits, MOST_VALUES) > MOST_VALUES)
    throw new ApiError('LIMIT_EXCEEDED', `The edits of one call may hold at most ${MOST_VALUES} values in all.`);
  const draft = new Draft(stored.value, ground.before.model);
  customizer?.hide(draft);
  const editor = new Editor(draft, edits, { limits, seen, forbidden: customizer?.forbidden });
  await finishInSlices(editor.apply(edits));
  const { issues } = editor;
  try {
    const proposal = await check(ground, draft, editor, limits);
    keepInversesOfBases(proposal, editor);
    issues.throwIfAny();
    return customizer ? customizer.vouchFor(proposal, draft, editor.touches) : proposal;
  } catch (error) {
    if (!(error instanceof ModelError)) throw error;
    const found = error.faults.map((fault) => issueOf(fault, draft, editor, customizer !== undefined));
    const distinct = new Map([...issues.list, ...found].map((issue) => [`${issue.path} ${issue.message}`, issue]));
    throw refusal(issues.list.length ? 'BAD_USER_INPUT' : error.code, [...distinct.values()]);
  }
}

/** Stops soon after it has passed `most`. */
function countValues(value: unknown, most: number): number {
  let count = 1;
  if (typeof value !== 'object' || value === null) return count;
  for (const member of Array.isArray(value) ? value : keysIn(value).map((key) => value[key as keyof object])) {
    count += countValues(member, most - count);
    if (count > most) break;
  }
  return count;
}

async function check(ground: Ground, draft: Draft, { issues, touches }: Editor, limits: Limits): Promise<Proposal> {
  const attempt = async (withRoles: boolean, isTrusted = false): Promise<Proposal> => {
    const value = draft.toValue({ withRoles });
    let length = 0;
    await inSlices(jsonPieces(value), (piece) => {
      length += piece.length;
      // Edits must not grow a model past what `applyModel` could be sent.
      if (length > limits.BODY) throw limitExceeded(limits, 'BODY', 'The model would be too long');
    });
    const source = await toSource(value, LABEL);
    return propose(ground, source, { isTrusted, place: (model) => placeDraft(ground.before.layout, draft, model) });
  };
  if (!draft.roles) return attempt(true);
  // A rule can be respelled only once it is known what each field has become.
  const { after } = await attempt(false, true).catch(() => attempt(false));
  const { roles, hasLosses } = carryRoles(draft.roles, new Succession(ground.before, after));
  draft.roles = roles;
  const removed = draft.entities.flatMap((entity) => [entity, ...entity.fields]).find(({ isRemoved }) => isRemoved);
  if (hasLosses) issues.add(touches.pathOf(removed), 'rule', "a role's rule needs it. Change that role first.");
  return attempt(true);
}

/** A field or an inverse of the tenant's may take the name of a list that the base has by default. */
function keepInversesOfBases({ before, after }: Proposal, { issues }: Editor): void {
  const succession = new Succession(before, after);
  for (const entity of before.model.entities) {
    for (const inverse of entity.inverses) {
      const isOfBase = !isOwnPath(entityOf(before.model, inverse.source), inverse.path);
      if (isOfBase && !entity.isOwn && !succession.inverse(entity, inverse))
        issues.add(['edits'], 'name', `${quote(inverse.name)} is a list of the base's. Choose another name.`);
    }
  }
}

/** A role is told nothing of the rest of the model, which a clash names, and where any other fault is. */
function issueOf(fault: Fault, draft: Draft, { touches }: Editor, isForRole: boolean): Issue {
  const { owner, field, inside } = draft.locate([...fault.path, ...(fault.detail ?? [])]);
  const part = field ?? owner;
  const { rule = 'model', isClash, path } = fault;
  const at = touches.pathOf(part, inside);
  if (isForRole && isClash) return { path: at, rule, message: NAME_IN_USE };
  if (isForRole && path.length && !touches.has(part))
    return { path: at, rule, message: 'they would break a part of the model that they do not name.' };
  return { path: at, rule, message: path.length ? `${subjectOf(path)}: ${fault.message}` : fault.message };
}
