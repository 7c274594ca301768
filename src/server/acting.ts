import { isUtf8 } from 'node:buffer';
import { checkJsonShape } from '../base/body.ts';
import { ApiError, badInput, quote } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import type { Claims } from '../model/claims.ts';
import type { Model } from '../model/model.ts';
import { OWNER } from '../model/roles/check-roles.ts';

export const ROLE_HEADER = 'x-role';
export const CLAIMS_HEADER = 'x-claims';

/** A request's headers, or a WebSocket's with its `connectionParams` over them. */
export type Asked = Readonly<Record<string, unknown>>;

export function isActing(asked: Asked): boolean {
  return (askedRole(asked) ?? OWNER) !== OWNER;
}

/** The role that an owner or the operator acts as. Undefined is the owner. */
export function actedRole(asked: Asked, { roles }: Model): string | undefined {
  const role = askedRole(asked);
  if (role === undefined || role === OWNER) return undefined;
  if (roles.has(role)) return role;
  throw new ApiError('FORBIDDEN', `X-Role is ${quote(role)}, and the tenant's model has no such role.`);
}

/** The claims that an owner or the operator acts with. */
export function actedClaims(asked: Asked, limits: Limits): Claims | undefined {
  const given = asked[CLAIMS_HEADER];
  if (given === undefined || given === '') return undefined;
  const claims = typeof given === 'string' ? parseClaims(given, limits) : given;
  if (isObject(claims)) return claims;
  throw badInput([], 'claims', 'X-Claims must be a JSON object, such as {"sub":"user-17"}.');
}

/** Of the roles in a provider's token, the one that is asked for, or else the first that the model has. */
export function chosenRole(held: readonly string[], claim: string, asked: Asked, { roles }: Model): string {
  const wanted = askedRole(asked);
  const role = held.find((each) => roles.has(each) && (wanted ?? each) === each);
  if (role !== undefined) return role;
  if (wanted !== undefined && !held.includes(wanted))
    throw new ApiError('FORBIDDEN', `X-Role is ${quote(wanted)}, which is not in the token's "${claim}" claim.`);
  const which = wanted === undefined ? 'none of the roles' : `no role ${quote(wanted)}, which is`;
  throw new ApiError('FORBIDDEN', `The tenant's model has ${which} in the token's "${claim}" claim.`);
}

function askedRole(asked: Asked): string | undefined {
  const role = asked[ROLE_HEADER];
  if (role === undefined || typeof role === 'string') return role ? asUtf8(role) : undefined;
  throw badInput([], 'role', 'X-Role must be text.');
}

/** Numbers are read as in a token. */
function parseClaims(text: string, limits: Limits): unknown {
  checkJsonShape(text, limits);
  try {
    return JSON.parse(asUtf8(text));
  } catch {
    return undefined;
  }
}

/** Node reads a header as Latin-1. A browser sends that, and most other clients UTF-8. */
function asUtf8(text: string): string {
  const bytes = Buffer.from(text, 'latin1');
  return bytes.toString('latin1') === text && isUtf8(bytes) ? bytes.toString() : text;
}
