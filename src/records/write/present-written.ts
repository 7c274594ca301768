import { Issues } from '../../base/issues.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { translation } from '../../plan/translate.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Access } from '../access.ts';

/** Shows a record as the caller `asked` for it, though the model may have changed before it was `written`. */
export function presentWritten(entity: Entity, asked: Access, written: Access): (record: EntityRecord) => EntityRecord {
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
