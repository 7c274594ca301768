import type { InputFieldMap } from '@pothos/core';
import { type Field, type FieldSet, isSortable } from '../../fields/field.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import { type Member, membersOf } from '../../model/members.ts';
import { type Entity, targetOf } from '../../model/model.ts';
import { inputNames } from '../../model/names.ts';
import { memberOptions } from './filter-types.ts';
import { type Enum, type Input, type InputFields, type Kit, mapOf } from './kit.ts';

export function directionType(kit: Kit): Enum {
  return kit.enum('SortDirection', 'No value sorts lowest.', () => [{ name: 'ASC' }, { name: 'DESC' }]);
}

export function orderType(kit: Kit, entity: Entity): Input {
  return kit.input(entity.names.types.orderBy, 'One key. Give a list of these to order by several.', (t) =>
    orderKeys(kit, t, [...SYSTEM_FIELDS, ...entity.fields.all]),
  );
}

function orderKeys(kit: Kit, t: InputFields, fields: FieldSet | readonly Field[]): InputFieldMap {
  return mapOf(membersOf(fields), (member) => {
    const type = canOrder(member.field) ? keyType(kit, member) : undefined;
    return type && t.field({ type, ...memberOptions(member) });
  });
}

function canOrder(field: Field): boolean {
  return isSortable(field) || (!field.list && (field.members?.all.some(canOrder) ?? false));
}

function keyType(kit: Kit, { as: field, isRelation }: Member): Input | Enum | undefined {
  const { members } = field;
  if (members) return kit.input(inputNames(field).orderBy, undefined, (t) => orderKeys(kit, t, members));
  if (!isRelation) return directionType(kit);
  const target = targetOf(kit.model, field);
  return target && orderType(kit, target);
}
