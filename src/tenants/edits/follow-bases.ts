import { hashOf } from '../../base/json.ts';
import { Draft } from '../../model/drafts/draft.ts';
import { yieldTo } from '../../model/drafts/yield-to.ts';
import { ModelError } from '../../model/faults.ts';
import { optionOf } from '../../model/options.ts';
import { extending } from '../../model/read-layers.ts';
import type { Source } from '../../model/source.ts';
import { carryRoles } from '../../plan/carry-roles.ts';
import { Succession } from '../../plan/succession.ts';
import { type Ground, type Proposal, propose } from '../proposal.ts';
import { toSource } from '../versions.ts';
import { followParts } from './follow-parts.ts';
import { denyTheRest, rolesTaken, spellOut } from './keep-own-roles.ts';

// Each takes a check of the model, and mends one fault.
const MOST_ROUNDS = 100;

/**
 * Proposes a tenant's unchanged source on other bases. Under a prefix the source is rewritten where it has to be:
 * it follows what the bases have renamed, and gives up what it said of their parts if that no longer fits.
 */
export async function followBases(ground: Ground, source: Source): Promise<Proposal> {
  const plain = await orFaults(propose(ground, source));
  if (!(plain instanceof ModelError) && (!hasPrefixed(plain) || needsNothing(ground, plain))) return plain;
  const base = extending(String(optionOf(source.value, 'extends')));
  const alone = await orFaults(propose(ground, base, { isTrusted: true }));
  if (alone instanceof ModelError || !hasPrefixed(alone))
    return plain instanceof ModelError ? Promise.reject(plain) : plain;

  const { before } = ground;
  const draft = new Draft(source.value, before.model);
  const untouched = hashOf(draft.toValue());
  followParts(draft, new Succession(before, alone.after));
  const { after } = await settle(ground, draft, source.label, false);
  const taken = rolesTaken(ground, source, alone.checked.bases.values());
  const { roles } = carryRoles(spellOut(draft.roles, taken, before.model), new Succession(before, after));
  draft.roles = denyTheRest(roles, taken, alone.after.model);
  if (!(plain instanceof ModelError) && hashOf(draft.toValue()) === untouched) return plain;
  return settle(ground, draft, source.label, true);
}

function orFaults(proposing: Promise<Proposal>): Promise<Proposal | ModelError> {
  return proposing.catch((error: unknown) => (error instanceof ModelError ? error : Promise.reject(error)));
}

function hasPrefixed({ after }: Proposal): boolean {
  return after.model.customize?.prefix !== undefined;
}

/** Most releases only add, and must cost each tenant one check. */
function needsNothing(ground: Ground, { source, checked, changes }: Proposal): boolean {
  const onlyAdds = changes.every(
    ({ kind, onlyWidens }) => onlyWidens || kind.startsWith('ADD_') || kind === 'CHANGE_ROLE',
  );
  return onlyAdds && !rolesTaken(ground, source, checked.bases.values()).length;
}

async function settle(ground: Ground, draft: Draft, label: string, withRoles: boolean): Promise<Proposal> {
  for (let round = 1; ; round++) {
    const source = await toSource(draft.toValue({ withRoles }), label);
    const outcome = await orFaults(propose(ground, source, { isTrusted: !withRoles }));
    if (!(outcome instanceof ModelError)) return outcome;
    if (round === MOST_ROUNDS || !yieldTo(outcome.faults, draft, label)) throw outcome;
  }
}
