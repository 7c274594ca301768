import { quote } from '../../base/errors.ts';
import { fold, PRODUCT_KEYS } from '../../base/keys.ts';
import { memoize } from '../../base/memoize.ts';
import { didYouMean } from '../../base/suggest.ts';
import { type Field, type FieldPath, type FieldSet, pathName } from '../../fields/field.ts';
import { ID } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';

const LONGEST_HEADER = 1_000;

/** The field that a header or a key names. The path is empty for one that only `export` writes, such as `_version`. */
export function fieldAt(entity: Entity, header: string): FieldPath | undefined {
  const [path, another] = fieldsFitting(entity, header);
  return another ? undefined : path;
}

export function isKnownIn(entity: Entity, header: string): boolean {
  return fieldsFitting(entity, header).length > 0;
}

/** Why `fieldAt` gave nothing. */
export function faultOfHeader(entity: Entity, header: string, withHint: boolean): { rule: string; message: string } {
  const [one, another] = fieldsFitting(entity, header).map(pathName);
  if (another) {
    const message = `${quote(header)} could be ${one} or ${another}. Write the one that you mean, in that spelling.`;
    return { rule: 'ambiguous', message };
  }
  const hint = withHint ? didYouMean(header, inputFieldsOf(entity).keys.names) : '';
  return { rule: 'unknown', message: `${entity.name} has no field ${quote(header)}.${hint}` };
}

function fieldsFitting(entity: Entity, header: string): FieldPath[] {
  if (PRODUCT_KEYS.has(header)) return [[]];
  if (header.length > LONGEST_HEADER) return [];
  const paths = pathsIn(inputFieldsOf(entity), header);
  if (paths.length) return paths;
  const key = fold(header);
  return [entity.name, entity.declared, ...entity.renamedFrom].some((name) => `${fold(name)}id` === key) ? [[ID]] : [];
}

/** A fold drops dots, so `address.city` is tried as a member before it is tried as `addressCity`. */
function pathsIn(fields: FieldSet, header: string): FieldPath[] {
  const whole = fieldsCalled(fields, header);
  const dot = header.indexOf('.');
  const isExact = whole.some(({ declared, label }) => declared === header || label === header);
  const parents = dot > 0 && !isExact ? fieldsCalled(fields, header.slice(0, dot)) : [];
  const members = parents.flatMap((parent) =>
    parent.members && !parent.list
      ? pathsIn(parent.members, header.slice(dot + 1)).map((rest) => [parent, ...rest])
      : [],
  );
  return members.length ? members : whole.map((field) => [field]);
}

/** An export writes API names, so one of those means its field whatever the labels are. */
function fieldsCalled(fields: FieldSet, text: string): Field[] {
  const named = fields.keys.get(text);
  if (named?.name === text) return [named];
  return [...new Set([...(named ? [named] : []), ...(byLabel(fields).get(fold(text)) ?? [])])];
}

const byLabel = memoize(({ all }: FieldSet) => {
  const fields = new Map<string, Field[]>();
  for (const field of all) {
    const key = fold(field.label ?? '');
    if (key) fields.set(key, [...(fields.get(key) ?? []), field]);
  }
  return fields;
});
