import type { Records } from '../../records/records.ts';

/** All that a resolver knows of its tenant. Schemas are shared, so a resolver captures names and nothing else. */
export interface TenantContext {
  readonly records: Records;
}
