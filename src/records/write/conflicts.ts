import { ApiError, type Path, quote, refusal } from '../../base/errors.ts';
import { type EntityRecord, ID } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { UniqueRule } from '../../plan/unique-rule.ts';
import { DuplicateKey } from '../../store/connection/failures.ts';
import { uniqueSpec } from '../../store/documents/indexes.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Access } from '../access.ts';

export function notFound(entity: Entity, id: string): ApiError {
  return new ApiError('NOT_FOUND', `There is no ${entity.name} with the id ${quote(id)}.`);
}

export function checkVersion(record: EntityRecord | undefined, ifVersion: number | undefined): void {
  if (ifVersion === undefined || record?._version === ifVersion) return;
  const now = record ? `is at version ${record._version}` : 'does not exist';
  throw refusal('CONFLICT', [
    { path: ['ifVersion'], rule: 'ifVersion', message: `the record ${now}, not at version ${ifVersion}.` },
  ]);
}

/** Turns a unique index's refusal into an error that names its fields, as far as the role knows them. */
export function explainDuplicate(
  error: unknown,
  entity: Entity,
  access: Access,
  placeOf: (position: number) => Path,
): unknown {
  if (!(error instanceof DuplicateKey)) return error;
  const table = tableOf(access.scope.tenant.layout, entity.name);
  const index = entity.indexes.find((each) => each.unique && uniqueSpec(table, each).name === error.index);
  const paths = error.index === '_id_' ? [[ID]] : (index?.keys.map(({ path }) => path) ?? []);
  const { path, what } = new UniqueRule(paths).describe(entity);
  const message = `another ${entity.name} has the same ${what}.`;
  return refusal('CONFLICT', [{ path: [...placeOf(error.position), ...path], rule: 'unique', message }]);
}
