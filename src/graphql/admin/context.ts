import { ApiError } from '../../base/errors.ts';
import type { UseMemory } from '../../base/memory.ts';
import type { ApiKeys } from '../../tenants/api-keys.ts';
import type { ModelChanges } from '../../tenants/model-changes.ts';
import type { Tenants } from '../../tenants/tenants.ts';
import type { CatalogReads } from './catalog-reads.ts';

export interface Admin {
  readonly tenants: Tenants;
  readonly changes: ModelChanges;
  readonly keys: ApiKeys;
  readonly reads: CatalogReads;
  readonly useMemory: UseMemory;
  /** Set when the caller is not the operator, but this tenant's owner. */
  readonly ownerOf?: string;
}

export interface AdminContext {
  readonly admin: Admin;
  readonly signal: AbortSignal;
}

export function requireOperator({ ownerOf }: Admin): void {
  if (ownerOf !== undefined) throw new ApiError('FORBIDDEN', 'Only the admin key may do this.');
}

/** Another tenant is refused the same way whether or not it exists. */
export function requireReach(admin: Admin, tenant: string): void {
  if (admin.ownerOf !== tenant) requireOperator(admin);
}
