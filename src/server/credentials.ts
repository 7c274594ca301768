import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { ApiError, quote } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { AdminCaller } from '../graphql/admin/context.ts';
import { type Claims, LOOSE } from '../model/claims.ts';
import type { Model } from '../model/model.ts';
import { ANONYMOUS, OWNER } from '../model/roles/check-roles.ts';
import type { Scope, Standing } from '../records/access.ts';
import { type ApiKeys, isApiKey } from '../tenants/api-keys.ts';
import { mayNotCustomize } from '../tenants/edits/customizer.ts';
import type { Match } from '../tenants/external-ids.ts';
import { type Tenants, unknownTenant } from '../tenants/tenants.ts';
import { type Asked, actedClaims, actedRole, chosenRole, isActing } from './acting.ts';
import type { Callbacks } from './callbacks.ts';
import { type Session, sessionOf } from './sessions.ts';
import type { Settings } from './settings.ts';
import { type ClaimPaths, claimPathsOf, type Token } from './token-claims.ts';
import { invalidCredential, isToken, Tokens, unexpired } from './tokens.ts';

/** Who a credential says the caller is. */
export type Caller = { readonly kind: 'operator' | 'anonymous' } | Member;

interface Member {
  readonly kind: 'member';
  readonly tenant: string;
  readonly since?: number;
  /** Absent for the tenant's owner. Only an identity provider's token may have several, or none. */
  readonly roles?: readonly string[];
  readonly claims: Claims;
  /** Present for an identity provider's token. */
  readonly paths?: ClaimPaths;
  /** It came from `authenticate`, and so perhaps from a cookie. */
  readonly isSession?: boolean;
  /** Throws once the key is revoked, the token has expired or the session has ended. */
  renew(): Promise<Caller>;
}

function digest(text: string): Buffer {
  return hash('sha256', text, 'buffer');
}

/** Turns an `Authorization` value into what it may reach. Every entrance asks here, and may ask again at any time. */
export class Credentials {
  readonly #settings: Settings;
  readonly #tenants: Tenants;
  readonly #keys: ApiKeys;
  readonly #callbacks: Callbacks;
  readonly #tokens: Tokens;
  readonly #paths: ClaimPaths | undefined;
  /** `isKey` says whether it has the form of an API key, which spares nearly every API key a second digest. */
  readonly #adminKey: { readonly digest: Buffer; readonly isKey: boolean } | undefined;

  constructor(settings: Settings, tenants: Tenants, keys: ApiKeys, callbacks: Callbacks, log: Log) {
    this.#callbacks = callbacks;
    this.#settings = settings;
    this.#tenants = tenants;
    this.#keys = keys;
    this.#paths = claimPathsOf(settings.jwt);
    this.#tokens = new Tokens(settings.jwt, log);
    const { adminKey } = settings;
    this.#adminKey = adminKey === undefined ? undefined : { digest: digest(adminKey), isKey: isApiKey(adminKey) };
  }

  /** With `request`, a caller who sends no credential may be known to `authenticate`. */
  async identify(authorization: string | undefined, request?: IncomingMessage): Promise<Caller> {
    const credential = authorization?.replace(/^\s*Bearer(\s+|$)/i, '').trim();
    if (!credential && request && this.#settings.authenticate) {
      const session = await sessionOf(request, this.#settings, this.#callbacks);
      if (session) return memberOf(session);
    }
    if (!credential) return { kind: this.#settings.isDev ? 'operator' : 'anonymous' };
    const isKey = isApiKey(credential);
    const admin = this.#adminKey;
    if (admin?.isKey === isKey && timingSafeEqual(digest(credential), admin.digest)) return { kind: 'operator' };
    if (isKey) return this.#holderOf(credential);
    if (isToken(credential)) return this.#bearerOf(await this.#tokens.verify(credential));
    throw invalidCredential();
  }

  /** Only the operator can tell a tenant that does not exist from one that is closed to them. */
  async scope(caller: Caller, id: string, signal?: AbortSignal, asked: Asked = {}): Promise<Scope> {
    const tenant = caller.kind === 'member' && caller.tenant !== id ? undefined : await this.#tenants.get(id);
    const renew = async (): Promise<Scope> =>
      this.scope(caller.kind === 'member' ? await caller.renew() : caller, id, signal, asked);
    if (caller.kind === 'member' && (!tenant || (caller.since ?? tenant.since) !== tenant.since))
      throw notForTenant(caller.paths);
    if (!tenant) throw caller.kind === 'operator' ? unknownTenant(id) : needsCredential();
    const { role, claims } = this.#standingOf(caller, tenant.model, asked);
    const { limits, hooks } = this.#settings;
    // Every scope has every key. One that a copy added would give each copy a hidden class of its own.
    return { tenant, role, claims, limits, hooks, signal, memory: undefined, renew };
  }

  /** For the vendor's own code, which needs no credential and says itself who is asking. */
  async scopeForCode(id: string, standing: Standing, signal?: AbortSignal): Promise<Scope> {
    const scope = await this.scope({ kind: 'operator' }, id, signal);
    const { role, claims } = standing;
    if (role !== undefined && !scope.tenant.model.roles.has(role))
      throw new ApiError('FORBIDDEN', `The tenant's model has no role ${quote(role)}.`);
    return { ...scope, role, claims, renew: () => this.scopeForCode(id, standing, signal) };
  }

  /** What the caller is to the admin API. */
  async forAdmin(caller: Caller, asked: Asked): Promise<AdminCaller> {
    if (caller.kind === 'anonymous') throw needsCredential();
    const scopeIn = async (id: string): Promise<Scope> => {
      const scope = await this.scope(caller, id, undefined, asked);
      if (scope.role === undefined || scope.tenant.model.roles.get(scope.role)?.mayCustomize) return scope;
      throw mayNotCustomize();
    };
    if (caller.kind !== 'member') return { scopeIn: isActing(asked) ? scopeIn : undefined };
    const { role } = await scopeIn(caller.tenant);
    return { ownerOf: caller.tenant, scopeIn: role === undefined ? undefined : scopeIn };
  }

  #standingOf(caller: Caller, model: Model, asked: Asked): Standing {
    if (caller.kind === 'anonymous') {
      if (!model.roles.has(ANONYMOUS)) throw needsCredential();
      return { role: ANONYMOUS, claims: {} };
    }
    const { roles, paths, claims = {} }: Partial<Member> = caller.kind === 'member' ? caller : {};
    if (!roles) {
      const acted = actedClaims(asked, this.#settings.limits);
      return { role: actedRole(asked, model), claims: acted ? { [LOOSE]: Boolean(this.#paths), ...acted } : claims };
    }
    if (paths) return { role: chosenRole(roles, paths.role, asked, model), claims };
    const role = roles.find((each) => model.roles.has(each));
    if (role === undefined) throw new ApiError('FORBIDDEN', "The credential's role is not in the tenant's model.");
    return { role, claims };
  }

  async #holderOf(credential: string): Promise<Member> {
    const key = await this.#keys.verify(credential);
    if (!key) throw invalidCredential();
    const { tenant, since, role } = key;
    const roles = role === undefined ? undefined : [role];
    return { kind: 'member', tenant, since, roles, claims: {}, renew: () => this.#holderOf(credential) };
  }

  /** A provider's token is never an owner's: providers use that word for their own ends. */
  async #bearerOf(token: Token): Promise<Member> {
    const paths = this.#paths;
    const match: Match | undefined = paths ? await this.#tenants.externalIds.match(token.tenant) : token;
    if (!match) throw notForTenant(paths);
    const roles = !paths && token.roles[0] === OWNER ? undefined : token.roles;
    const renew = async (): Promise<Member> => this.#bearerOf(unexpired(token));
    return { kind: 'member', tenant: match.tenant, since: match.since, roles, claims: token.claims, paths, renew };
  }
}

function memberOf({ tenant, role, claims, confirm }: Session): Member {
  const renew = (): Promise<Member> => confirm().then(() => member);
  const member: Member = { kind: 'member', tenant, roles: role ? [role] : undefined, claims, isSession: true, renew };
  return member;
}

function notForTenant(paths: ClaimPaths | undefined): ApiError {
  const message = paths
    ? `The token's "${paths.tenant}" claim is not this tenant's externalId, or the id of a tenant that has none.`
    : 'The credential is not for this tenant.';
  return new ApiError('FORBIDDEN', message);
}

export function requireOperator({ kind }: Caller): void {
  if (kind === 'anonymous') throw needsCredential();
  if (kind !== 'operator') throw new ApiError('FORBIDDEN', 'Only the admin key may do this.');
}

function needsCredential(): ApiError {
  return new ApiError('UNAUTHENTICATED', 'Send a credential, as "Authorization: Bearer …".');
}
