import type { PlacedQuery } from './run-query.ts';

/**
 * MongoDB copies keys far faster than it computes any. So a query that ends by copying some, and by taking its `_id`
 * from another, is sent without that renaming. The caller then finds each id under `idKey`.
 */
export function withPlainProjection(query: PlacedQuery): { query: PlacedQuery; idKey?: string } {
  const { db, collection, stages } = query;
  const { _id, ...copied } = stages.at(-1)?.$project ?? {};
  const idKey = typeof _id === 'string' ? /^\$(\w+)$/.exec(_id)?.[1] : undefined;
  if (!idKey || Object.values(copied).some((value) => value !== 1)) return { query };
  return { query: { db, collection, stages: stages.with(-1, { $project: { _id: 0, [idKey]: 1, ...copied } }) }, idKey };
}
