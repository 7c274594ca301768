import type { JWTPayload } from 'jose';
import { ApiError } from '../base/errors.ts';
import { type Claims, findClaim, LOOSE } from '../model/claims.ts';
import type { JwtOptions } from './options.ts';

/** Where the tokens of an identity provider have the tenant and the role. */
export interface ClaimPaths {
  readonly tenant: string;
  readonly role: string;
}

/** What a verified JWT says. */
export interface Token {
  /** A tenant's id, or from a provider its external id. */
  readonly tenant: string;
  readonly roles: readonly string[];
  readonly claims: Claims;
  readonly expiresAt: number;
}

/** Undefined where tokens are made for tenantql, with one `tenant` and one `role`. */
export function claimPathsOf({ tenantClaim, roleClaim }: JwtOptions): ClaimPaths | undefined {
  if (tenantClaim === undefined && roleClaim === undefined) return undefined;
  return { tenant: tenantClaim ?? 'tenant', role: roleClaim ?? 'role' };
}

export function readToken(payload: JWTPayload, paths: ClaimPaths | undefined): Token {
  const expiresAt = (payload.exp ?? 0) * 1000;
  if (!paths) {
    const { tenant, role } = payload;
    if (typeof tenant !== 'string') throw wrongClaim('tenant');
    if (typeof role !== 'string') throw wrongClaim('role');
    return { tenant, roles: [role], claims: payload, expiresAt };
  }
  const [tenant, ...others] = textsAt(payload, paths.tenant);
  if (!tenant) throw wrongClaim(paths.tenant);
  // Nothing would say which of them the roles are for.
  if (others.length)
    throw new ApiError('UNAUTHENTICATED', `The token's "${paths.tenant}" claim must name one tenant, not several.`);
  return { tenant, roles: textsAt(payload, paths.role), claims: { [LOOSE]: true, ...payload }, expiresAt };
}

function textsAt(payload: JWTPayload, path: string): string[] {
  return [findClaim(payload, path)].flat().map((item) => {
    if (typeof item === 'string' || Number.isSafeInteger(item)) return String(item);
    throw wrongClaim(path);
  });
}

export function wrongClaim(claim: string): ApiError {
  return new ApiError('UNAUTHENTICATED', `The token's "${claim}" claim is missing or not accepted.`);
}
