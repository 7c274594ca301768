import { LRUCache } from 'lru-cache';
import { badInput } from '../base/errors.ts';
import { Misfit } from '../fields/field-type.ts';
import { parseString } from '../fields/string.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import type { TenantState } from '../store/tenant-state.ts';
import { Lease } from './lease.ts';

const LONGEST = 256;
// An entry spares nothing once its lease is over, so this need only hold the tenants of one second.
const MATCHES_KEPT = 20_000;

/** The tenant that a token's claim stands for. It need not exist. */
export interface Match {
  readonly tenant: string;
  readonly since?: number;
}

/** A provider's token names a tenant by its external id, or by its own if it has none. An external id comes first. */
export class ExternalIds {
  readonly #catalog: Catalog;
  readonly #matches = new LRUCache<string, Lease<Match | undefined>>({ max: MATCHES_KEPT });

  constructor(catalog: Catalog) {
    this.#catalog = catalog;
  }

  async match(value: string): Promise<Match | undefined> {
    if (externalIdFault(value)) return undefined;
    const lease = this.#matches.get(value) ?? new Lease(() => this.#read(value));
    this.#matches.set(value, lease);
    return lease.get();
  }

  async of(tenant: string): Promise<string | undefined> {
    return (await this.#catalog.externalIds.of(tenant))?.externalId;
  }

  /** False for a change that would take another tenant's callers, or leave this one with none. */
  async trySet({ id, since }: Pick<TenantState, 'id' | 'since'>, externalId: string | undefined): Promise<boolean> {
    const { externalIds } = this.#catalog;
    const value = externalId ?? id;
    const fault = externalIdFault(value);
    if (fault) throw badInput(['externalId'], 'externalId', fault);
    const before = await this.of(id);
    const holder = await this.#read(value);
    if (holder && holder.tenant !== id && (await this.#isThere(holder))) return false;
    if (externalId === undefined) await externalIds.remove(id);
    else if (!(await externalIds.set({ _id: id, since, externalId }))) return false;
    for (const changed of [before ?? id, value]) this.#matches.delete(changed);
    return true;
  }

  /** It removes an entry that was set as its tenant was being deleted, and has outlived it. */
  async #isThere({ tenant, since }: Match): Promise<boolean> {
    const entry = await this.#catalog.tenant(tenant);
    if ((entry?.current || entry?.migration) && (since ?? entry.since) === entry.since) return true;
    if (since !== undefined) await this.#catalog.externalIds.remove(tenant, since);
    return false;
  }

  async #read(value: string): Promise<Match | undefined> {
    const entry = await this.#catalog.externalIds.withEitherId(value);
    if (!entry) return { tenant: value };
    return entry.externalId === value ? { tenant: entry._id, since: entry.since } : undefined;
  }
}

export function externalIdFault(value: string): string | undefined {
  if (!value || value.length > LONGEST) return `must have 1 to ${LONGEST} characters.`;
  const parsed = parseString(value);
  return parsed instanceof Misfit ? parsed.message : undefined;
}
