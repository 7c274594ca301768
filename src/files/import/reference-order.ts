import { type FieldPath, leafOf } from '../../fields/field.ts';
import { referencesOf } from '../../model/model.ts';
import type { Access } from '../../records/access.ts';
import type { Choice } from './choose-sheets.ts';

/** Whether a row can be written without the reference at `path`, and be given it afterwards. */
export function canWait({ entity, key }: Choice, [top]: FieldPath): boolean {
  const { create, read, update } = entity.grants;
  // A rule might refuse the row without its reference, or the update that fills it in.
  if ([create, read, update].some((grant) => (grant?.where ?? grant?.after) !== undefined)) return false;
  const field = update?.fields.all.find(({ name }) => name === top?.name);
  if (!field || field.required || field.default !== undefined || key.fields.includes(field)) return false;
  return !field.immutable && !field.members?.paths().some((path) => leafOf(path).immutable);
}

/** Targets come before what refers to them. A cycle is broken at references that can wait. */
export function inReferenceOrder(choices: readonly Choice[], access: Access): Choice[] {
  const references = new Map(choices.map((choice) => [choice, referencesOf(access.whole(choice.entity).fields)]));
  const [left, ordered]: [Choice[], Choice[]] = [[...choices], []];
  while (left.length) {
    const names = new Set(left.map(({ entity }) => entity.name));
    const awaited = (choice: Choice): FieldPath[] =>
      (references.get(choice) ?? []).filter((path) => {
        const to = leafOf(path).reference?.to ?? '';
        return to !== choice.entity.name && names.has(to);
      });
    let next = left.findIndex((choice) => !awaited(choice).length);
    if (next < 0) next = left.findIndex((choice) => awaited(choice).every((path) => canWait(choice, path)));
    ordered.push(...left.splice(Math.max(next, 0), 1));
  }
  return ordered;
}
