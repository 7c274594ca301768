import type { Document } from 'mongodb';
import { type PooledCollection, planScan } from './plan-scan.ts';
import { ADDED_KEYS, ID, RECORDS } from './pool.ts';
import { renameIdInExpression } from './rename-id.ts';

const AS_ITS_OWN = {
  $set: {
    _id: `$${ID}`,
    ...Object.fromEntries(ADDED_KEYS.map((key) => [key, '$$REMOVE'])),
  },
};

type CollectionOf = (name: string) => PooledCollection;

/**
 * Rewrites a pipeline that was made for a database of the tenant's own. Only its first stages meet the pool's documents.
 * Later ones get each as it would be there, so filters, groups and cursors mean the same in both.
 */
export function placePipeline(collection: string | undefined, stages: Document[], of: CollectionOf): Document[] {
  return collection === undefined ? placeLookups(stages, of) : place(collection, stages, of).pipeline;
}

function place(
  collection: string,
  stages: readonly Document[],
  of: CollectionOf,
  joined?: string,
): { pipeline: Document[]; foreignField?: string } {
  const later = [...stages];
  const take = (name: string): Document | undefined => (later[0]?.[name] === undefined ? undefined : later.shift());
  const scan = planScan(of(collection), take('$match')?.$match ?? {}, take('$sort')?.$sort, joined);
  const { $match, $sort, foreignField } = scan;
  const first = [{ $match }, $sort && { $sort }, take('$skip'), take('$limit'), take('$limit')];
  const pipeline = [...first.filter((stage) => stage !== undefined), ...asItsOwn(placeLookups(later, of))];
  return { pipeline, foreignField };
}

/** A stage of its own would keep MongoDB from answering with a plain `find`, or from an index alone. */
function asItsOwn(stages: Document[]): Document[] {
  const [{ $count, $project } = {}, ...later] = stages;
  if ($count) return stages;
  if (!$project || Object.values<Document>($project).some(({ $bsonSize }) => $bsonSize)) return [AS_ITS_OWN, ...stages];
  return [{ $project: { ...(renameIdInExpression($project) as Document), _id: `$${ID}` } }, ...later];
}

function placeLookups(stages: readonly Document[], of: CollectionOf): Document[] {
  return stages.map((stage) => {
    if (!stage.$lookup) return stage;
    const { from, foreignField, pipeline = [] } = stage.$lookup;
    return { $lookup: { ...stage.$lookup, from: RECORDS, ...place(from, pipeline, of, foreignField) } };
  });
}
