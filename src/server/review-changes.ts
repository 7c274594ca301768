import { ApiError, refusal } from '../base/errors.ts';
import type { AdminCaller } from '../graphql/admin/context.ts';
import type { CustomFields } from '../graphql/custom/custom-fields.ts';
import type { Claims } from '../model/claims.ts';
import { OWNER } from '../model/roles/check-roles.ts';
import { REFUSED, refuse } from '../records/for-code/refusals.ts';
import type { Review } from '../tenants/model-changes.ts';
import type { Proposal } from '../tenants/proposal.ts';
import type { ModelChange } from './options.ts';
import type { Services } from './services.ts';

/** What the vendor's code has to say about one caller's changes to a model. */
export function reviewFor(
  { settings, callbacks }: Services,
  { ownerOf, scopeIn }: AdminCaller,
  ownClaims: Claims,
): Review | undefined {
  const { beforeModelChange, custom } = settings;
  if (!beforeModelChange && !custom) return undefined;
  return async (proposal) => {
    if (custom) refuseTakenNames(proposal, custom);
    if (!beforeModelChange) return;
    const { id, source, changes } = proposal;
    const { role = OWNER, claims = ownClaims } = (await scopeIn?.(id)) ?? {};
    const change: ModelChange = {
      tenant: id,
      model: JSON.parse(JSON.stringify(source.value)),
      plan: {
        changes: changes.map(({ kind, path, breaking, description }) => ({ kind, path, breaking, description })),
      },
      caller: { tenant: id, role, claims: structuredClone(claims), isOperator: ownerOf === undefined && !scopeIn },
      refuse,
    };
    await callbacks.run('beforeModelChange', ownerOf, async () => {
      try {
        await beforeModelChange(change);
      } catch (error) {
        throw forCaller(error);
      }
    });
  };
}

/** The code's names count as a base's. One that the tenant had first stays the tenant's. */
function refuseTakenNames({ before, after }: Proposal, custom: CustomFields): void {
  const had = new Set(custom.clashesIn(before.model).map(({ name }) => name));
  const taken = custom.clashesIn(after.model).filter(({ name, isOwn }) => isOwn && !had.has(name));
  const issues = [...new Set(taken.map(({ name }) => name))].map((name) => ({
    path: [],
    rule: 'name',
    message: `The name ${name} is taken by this server's own code. Choose another, or give an apiName.`,
  }));
  if (issues.length) throw refusal('BAD_USER_INPUT', issues);
}

/** An error from one of its own calls may speak of records that the caller cannot see. */
function forCaller(error: unknown): unknown {
  if (!(error instanceof ApiError) || error.issues[0]?.rule === REFUSED) return error;
  const isAboutLimits = ['LIMIT_EXCEEDED', 'RATE_LIMITED', 'UNAVAILABLE'].includes(error.code);
  return isAboutLimits ? error : new Error('beforeModelChange failed.', { cause: error });
}
