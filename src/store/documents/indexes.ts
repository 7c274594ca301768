import type { Document } from 'mongodb';
import { hashOf } from '../../base/json.ts';
import { searchPathsOf } from '../../model/capabilities.ts';
import type { Entity, Index } from '../../model/model.ts';
import type { Table } from '../../plan/layout.ts';
import { wordsKey } from './document.ts';
import { locate, locateSorted } from './tables.ts';

export interface IndexSpec {
  readonly name: string;
  readonly key: Record<string, 1 | -1>;
  readonly unique?: true;
  readonly partialFilterExpression?: Document;
}

/** The name follows from the definition, so an index is either right or absent. */
function named(spec: Omit<IndexSpec, 'name'>): IndexSpec {
  const hint = Object.keys(spec.key).join('_').replace(/\W/g, '').slice(0, 40);
  return { name: `tenantql_${hint}_${hashOf(spec).slice(0, 8)}`, ...spec };
}

function keyOf(table: Table, { keys }: Index): IndexSpec['key'] {
  return Object.fromEntries(keys.map(({ path, descending }) => [locateSorted(table, path).path, descending ? -1 : 1]));
}

/** Ignores a record that has no value for one of its fields. An empty list has none. */
export function uniqueSpec(table: Table, index: Index): IndexSpec {
  const present = index.keys.map(({ path }) => {
    const at = locateSorted(table, path);
    return [at.lists ? `${at.path}.0` : at.path, { $exists: true }];
  });
  return named({ key: keyOf(table, index), unique: true, partialFilterExpression: Object.fromEntries(present) });
}

export function indexSpecs(table: Table, entity: Entity): IndexSpec[] {
  // A partial index cannot serve an order, so a unique rule has a second index for paging.
  const paging = entity.indexes.map((index) =>
    named({ key: { ...keyOf(table, index), _id: index.keys.at(-1)?.descending ? -1 : 1 } }),
  );
  const unique = entity.indexes.filter((index) => index.unique).map((index) => uniqueSpec(table, index));
  const search = searchPathsOf(entity).map((path) => named({ key: { [locate(table, { path }, wordsKey).path]: 1 } }));
  return [...paging, ...unique, ...search];
}
