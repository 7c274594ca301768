import type { Collection, Document, Filter } from 'mongodb';
import type { TenantEntry } from './entries.ts';

/** Which bases a tenant is on, without its model. */
export interface Standing {
  readonly id: string;
  readonly epoch: number;
  readonly basesHash?: string;
}

export async function findStandings(
  tenants: Collection<TenantEntry>,
  filter: Filter<TenantEntry>,
  hint: Document,
): Promise<Standing[]> {
  const found = await tenants.find(filter, { hint, projection: { epoch: 1, 'current.basesHash': 1 } }).toArray();
  return found.map(({ _id, epoch, current }) => ({ id: _id, epoch, basesHash: current?.basesHash }));
}
