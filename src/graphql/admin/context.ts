import { ApiError } from '../../base/errors.ts';
import type { UseMemory } from '../../base/memory.ts';
import type { Scope } from '../../records/access.ts';
import type { ApiKeys } from '../../tenants/api-keys.ts';
import type { ModelEdits } from '../../tenants/edits/model-edits.ts';
import type { ModelChanges } from '../../tenants/model-changes.ts';
import type { Tenants } from '../../tenants/tenants.ts';
import type { CatalogReads } from './catalog-reads.ts';

/** Who is calling the admin API. */
export interface AdminCaller {
  /** Set when the caller is not the operator, but this tenant's owner or one of its roles. */
  readonly ownerOf?: string;
  /** Set when the caller has a role, or acts as one. It throws unless that role may customize the tenant. */
  scopeIn?(tenant: string): Promise<Scope>;
}

export interface Admin extends AdminCaller {
  readonly tenants: Tenants;
  readonly changes: ModelChanges;
  readonly edits: ModelEdits;
  readonly keys: ApiKeys;
  readonly reads: CatalogReads;
  readonly useMemory: UseMemory;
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
