import { fold, PRODUCT_KEYS } from '../../base/keys.ts';
import type { FieldPath, FieldSet } from '../../fields/field.ts';
import { ID } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';

const LONGEST_HEADER = 1_000;

/** The field that a header or a key names. The path is empty for one that only `export` writes, such as `_version`. */
export function fieldAt(entity: Entity, header: string): FieldPath | undefined {
  if (PRODUCT_KEYS.has(header)) return [];
  if (header.length > LONGEST_HEADER) return undefined;
  const path = pathIn(inputFieldsOf(entity), header);
  if (path) return path;
  const key = fold(header);
  return [entity.name, entity.declared, ...entity.renamedFrom].some((name) => `${fold(name)}id` === key)
    ? [ID]
    : undefined;
}

export function isKnownIn(entity: Entity, header: string): boolean {
  return fieldAt(entity, header) !== undefined;
}

/** A fold drops dots, so `address.city` is tried as a member before it is tried as `addressCity`. */
function pathIn(fields: FieldSet, header: string): FieldPath | undefined {
  const whole = fields.keys.get(header);
  const dot = header.indexOf('.');
  const parent = dot > 0 && whole?.declared !== header ? fields.keys.get(header.slice(0, dot)) : undefined;
  const rest = parent?.members && !parent.list && pathIn(parent.members, header.slice(dot + 1));
  return rest ? [parent, ...rest] : whole && [whole];
}
