import { ApiError, type Path, quote, refusal } from '../../base/errors.ts';
import { type FieldPath, pathName } from '../../fields/field.ts';
import { type EntityRecord, ID } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { UniqueRule } from '../../plan/unique-rule.ts';
import { DuplicateKey } from '../../store/connection/failures.ts';
import { uniqueSpec } from '../../store/documents/indexes.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Access } from '../access.ts';
import type { Change, Write } from './write.ts';

export function notFound(entity: Entity, id: string): ApiError {
  return new ApiError('NOT_FOUND', `There is no ${entity.name} with the id ${quote(id)}.`);
}

export function checkVersion(record: EntityRecord | undefined, ifVersion: number | undefined, at: Path = []): void {
  if (ifVersion === undefined || record?._version === ifVersion) return;
  const now = record ? `is at version ${record._version}` : 'does not exist';
  throw refusal('CONFLICT', [
    { path: [...at, 'ifVersion'], rule: 'ifVersion', message: `the record ${now}, not at version ${ifVersion}.` },
  ]);
}

/** Turns a unique index's refusal into an error that names its fields, as far as the role knows them. */
export function explainDuplicate(error: unknown, { entity, access }: Write, changes: readonly Change[]): unknown {
  if (!(error instanceof DuplicateKey)) return error;
  const table = tableOf(access.scope.tenant.layout, entity.name);
  const index = entity.indexes.find((each) => each.unique && uniqueSpec(table, each).name === error.index);
  const paths = error.index === '_id_' ? [[ID]] : (index?.keys.map(({ path }) => path) ?? []);
  const { path, what } = new UniqueRule(paths).describe(entity);
  const message = `another ${entity.name} has the same ${what}.`;
  const at = changes.filter(({ draft }) => draft)[error.position]?.input.at ?? [];
  return refusal('CONFLICT', [{ path: [...at, ...path], rule: 'unique', message }]);
}

export function stillReferred(
  { source, path, to }: { source: string; path: FieldPath; to: string },
  { model }: Access,
): ApiError {
  const readable = model.entities.find(({ name }) => name === source)?.fields.all;
  const isKnown = path[0] && readable?.includes(path[0]);
  const holder = isKnown ? `${source}.${pathName(path)} still refers to a ${to}` : 'Another record still refers to one';
  const message = `${holder} that this would delete. Delete or change the records that refer to it first.`;
  return refusal('CONFLICT', [{ path: [], rule: 'onDelete', message }]);
}
