import { hash, timingSafeEqual } from 'node:crypto';
import { ApiError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { ANONYMOUS, OWNER } from '../model/check-roles.ts';
import type { Claims } from '../model/claims.ts';
import type { Scope } from '../records/access.ts';
import { type ApiKeys, isApiKey } from '../tenants/api-keys.ts';
import { type Tenants, unknownTenant } from '../tenants/tenants.ts';
import type { Settings } from './settings.ts';
import { invalidCredential, isToken, type Token, Tokens, unexpired } from './tokens.ts';

/** Who a credential says the caller is. No `role` on a member means the tenant's owner. */
export type Caller =
  | { readonly kind: 'operator' | 'anonymous' }
  | {
      readonly kind: 'member';
      readonly tenant: string;
      readonly since?: number;
      readonly role?: string;
      readonly claims: Claims;
      /** Throws once the key is revoked or the token has expired. */
      renew(): Promise<Caller>;
    };

function digest(text: string): Buffer {
  return hash('sha256', text, 'buffer');
}

/** Turns an `Authorization` value into what it may reach. Every entrance asks here, and may ask again at any time. */
export class Credentials {
  readonly #settings: Settings;
  readonly #tenants: Tenants;
  readonly #keys: ApiKeys;
  readonly #tokens: Tokens;
  /** `isKey` says whether it has the form of an API key, which spares nearly every API key a second digest. */
  readonly #adminKey: { readonly digest: Buffer; readonly isKey: boolean } | undefined;

  constructor(settings: Settings, tenants: Tenants, keys: ApiKeys, log: Log) {
    this.#settings = settings;
    this.#tenants = tenants;
    this.#keys = keys;
    this.#tokens = new Tokens(settings.jwt, log);
    const { adminKey } = settings;
    this.#adminKey = adminKey === undefined ? undefined : { digest: digest(adminKey), isKey: isApiKey(adminKey) };
  }

  async identify(authorization: string | undefined): Promise<Caller> {
    const credential = authorization?.replace(/^\s*Bearer(\s+|$)/i, '').trim();
    if (!credential) return { kind: this.#settings.isDev ? 'operator' : 'anonymous' };
    const isKey = isApiKey(credential);
    const admin = this.#adminKey;
    if (admin?.isKey === isKey && timingSafeEqual(digest(credential), admin.digest)) return { kind: 'operator' };
    if (isKey) return this.#holderOf(credential);
    if (isToken(credential)) return bearerOf(await this.#tokens.verify(credential));
    throw invalidCredential();
  }

  /** Only the operator can tell a tenant that does not exist from one that is closed to them. */
  async scope(caller: Caller, id: string, signal?: AbortSignal): Promise<Scope> {
    const tenant = caller.kind === 'member' && caller.tenant !== id ? undefined : await this.#tenants.get(id);
    const renew = async (): Promise<Scope> =>
      this.scope(caller.kind === 'member' ? await caller.renew() : caller, id, signal);
    const { limits } = this.#settings;
    // Every scope has every key. One that a copy added would give each copy a hidden class of its own.
    const scopeOf = (tenant: Scope['tenant'], role: string | undefined, claims: Claims): Scope => ({
      tenant,
      role,
      claims,
      limits,
      signal,
      memory: undefined,
      renew,
    });
    if (caller.kind === 'member') {
      if (!tenant || (caller.since ?? tenant.since) !== tenant.since)
        throw new ApiError('FORBIDDEN', 'The credential is not for this tenant.');
      if (caller.role !== undefined && !tenant.model.roles.has(caller.role)) {
        throw new ApiError('FORBIDDEN', "The credential's role is not in the tenant's model.");
      }
      return scopeOf(tenant, caller.role, caller.claims);
    }
    if (caller.kind === 'operator') {
      if (!tenant) throw unknownTenant(id);
      return scopeOf(tenant, undefined, {});
    }
    if (!tenant?.model.roles.has(ANONYMOUS)) throw needsCredential();
    return scopeOf(tenant, ANONYMOUS, {});
  }

  /** The one tenant that the caller may manage, or nothing for the operator, who manages all. */
  async managed(caller: Caller): Promise<string | undefined> {
    if (caller.kind === 'operator') return undefined;
    if (caller.kind !== 'member') throw needsCredential();
    const { role } = await this.scope(caller, caller.tenant);
    if (role !== undefined) throw new ApiError('FORBIDDEN', "Only the admin key and a tenant's owner may do this.");
    return caller.tenant;
  }

  async #holderOf(credential: string): Promise<Caller> {
    const key = await this.#keys.verify(credential);
    if (!key) throw invalidCredential();
    const { tenant, since, role } = key;
    return { kind: 'member', tenant, since, role, claims: {}, renew: () => this.#holderOf(credential) };
  }
}

function bearerOf(token: Token): Caller {
  const role = token.role === OWNER ? undefined : token.role;
  return { kind: 'member', tenant: token.tenant, role, claims: token, renew: async () => bearerOf(unexpired(token)) };
}

export function requireOperator({ kind }: Caller): void {
  if (kind === 'anonymous') throw needsCredential();
  if (kind !== 'operator') throw new ApiError('FORBIDDEN', 'Only the admin key may do this.');
}

function needsCredential(): ApiError {
  return new ApiError('UNAUTHENTICATED', 'Send a credential, as "Authorization: Bearer …".');
}
