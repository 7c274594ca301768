import { Issues } from '../../base/issues.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { translation } from '../../plan/translate.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Access } from '../access.ts';
import { type Change, isUnchanged, recordOf } from './write.ts';

export interface Written {
  /** As it is now, or as it was if it is deleted. */
  readonly record: EntityRecord;
  readonly outcome: 'created' | 'updated' | 'unchanged' | 'deleted';
}

const OUTCOMES = { create: 'created', update: 'updated', delete: 'deleted' } as const;

/** Shows the records as the caller `asked` for them, though the model may have changed before they were `written`. */
export function presentWritten(changes: readonly Change[], entity: Entity, asked: Access, written: Access): Written[] {
  const show = presenterOf(entity, asked, written);
  return changes.flatMap((change) => {
    const record = recordOf(change);
    return record ? { record: show(record), outcome: isUnchanged(change) ? 'unchanged' : OUTCOMES[change.action] } : [];
  });
}

function presenterOf(entity: Entity, asked: Access, written: Access): (record: EntityRecord) => EntityRecord {
  if (written.model === asked.model) return (record) => asked.present(entity, record);
  const successor = written.entity(entity.name);
  const from = tableOf(written.scope.tenant.layout, successor.name);
  const to = tableOf(asked.scope.tenant.layout, entity.name);
  const translate = translation(from.members, to.members, entity.fields.all);
  return (record) => {
    const shown = written.present(successor, record);
    const { id, _version, _createdAt, _updatedAt } = shown;
    const values = translate(shown, [], { issues: new Issues(), limits: written.limits });
    return { id, _version, _createdAt, _updatedAt, ...values };
  };
}
