import { hash as digest, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { v7 as timeOrderedId } from 'uuid';
import { checked } from '../base/issues.ts';
import { OWNER } from '../model/roles/check-roles.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import type { KeyEntry } from '../store/catalog/entries.ts';
import type { TenantState } from '../store/tenant-state.ts';
import { Lease } from './lease.ts';

const KEY = /^tql_[\w-]{43}$/;
// An entry is small, and spares nothing once its lease is over. So this need only hold the keys of one second.
const KEYS_KEPT = 20_000;
const UNKNOWN_KEYS_KEPT = 1_000;

function hash(key: string): string {
  return digest('sha256', key, 'base64url');
}

export function isApiKey(credential: string): boolean {
  return KEY.test(credential);
}

/** API keys. Only their hashes are kept, and a revoked one stops working on every replica within a lease. */
export class ApiKeys {
  readonly #catalog: Catalog;
  readonly #known = new LRUCache<string, Lease<KeyEntry | undefined>>({ max: KEYS_KEPT });
  // Kept apart, so that guesses cannot push out real keys.
  readonly #unknown = new LRUCache<string, Lease<KeyEntry | undefined>>({ max: UNKNOWN_KEYS_KEPT });

  constructor(catalog: Catalog) {
    this.#catalog = catalog;
  }

  async create({ id: tenant, since, model }: TenantState, role = OWNER): Promise<{ id: string; key: string }> {
    checked(
      (issues) => role === OWNER || model.roles.has(role) || issues.unknown(['role'], 'role', role, model.roles.keys()),
    );
    const [id, key] = [timeOrderedId(), `tql_${randomBytes(32).toString('base64url')}`];
    await this.#catalog.keys.add({
      _id: id,
      hash: hash(key),
      tenant,
      since,
      ...(role !== OWNER && { role }),
      createdAt: new Date(),
    });
    return { id, key };
  }

  verify(key: string): Promise<KeyEntry | undefined> {
    const hashed = hash(key);
    const held = this.#known.get(hashed) ?? this.#unknown.get(hashed);
    if (held) return held.get();
    const lease: Lease<KeyEntry | undefined> = new Lease(async () => {
      const entry = await this.#catalog.keys.withHash(hashed);
      if (entry && this.#unknown.delete(hashed)) this.#known.set(hashed, lease);
      return entry;
    });
    this.#unknown.set(hashed, lease);
    return lease.get();
  }

  async find(id: string): Promise<KeyEntry | undefined> {
    return (await this.#catalog.keys.list('_id', id))[0];
  }

  list(tenant: string): Promise<KeyEntry[]> {
    return this.#catalog.keys.list('tenant', tenant);
  }

  async revoke(key: KeyEntry): Promise<void> {
    await this.#catalog.keys.remove(key._id);
    this.#known.delete(key.hash);
    this.#unknown.delete(key.hash);
  }
}
