import { type Field, type FieldPath, type FieldSet, isSortable } from '../fields/field.ts';
import { ID, SYSTEM_FIELDS } from '../fields/system-fields.ts';
import type { Entity } from './model.ts';
import { flatName } from './names.ts';

/** A single value of each record, which can be aggregated or grouped by. */
export interface Summary {
  readonly name: string;
  readonly path: FieldPath;
  readonly deprecated?: string;
}

export function summariesOf(entity: Entity): Summary[] {
  const walk = (fields: FieldSet, path: FieldPath, spelled: FieldPath): Summary[] =>
    fields.all.flatMap((field) =>
      [field, ...field.aliases].flatMap((named) => {
        const [to, as] = [
          [...path, field],
          [...spelled, named],
        ];
        if (field.members && !field.list) return walk(field.members, to, as);
        const deprecated = as.find((step) => step.deprecated)?.deprecated;
        return isSortable(field) ? [{ name: flatName(as), path: to, deprecated }] : [];
      }),
    );
  return [...walk(entity.fields, [], []), ...SYSTEM_FIELDS.map((field) => ({ name: field.name, path: [field] }))];
}

/** Fields that together identify a record, for an upsert. */
export interface UniqueKey {
  readonly name: string;
  /** Its other names: the fields' declared and earlier ones. */
  readonly spellings: readonly string[];
  readonly fields: readonly Field[];
  readonly deprecated?: string;
}

export function uniqueKeysOf(entity: Entity): UniqueKey[] {
  const { create } = entity.grants;
  const isUsable = (field: Field): boolean =>
    !field.list && entity.fields.has(field) && (create?.fields.has(field) || create?.set?.has(field)) === true;
  const keys = new Map<string, UniqueKey>();
  for (const index of entity.indexes) {
    const fields = index.keys.flatMap(({ path }) => path);
    const [only, second] = fields;
    if (!index.unique || !only || fields.length > index.keys.length || !fields.every(isUsable)) continue;
    const identity = fields.map((field) => field.name).join();
    const spellings = second ? [] : [only.declared, only.relation ?? only.name];
    keys.set(identity, { name: flatName(fields), spellings, fields });
    for (const alias of second ? [] : only.aliases) {
      keys.set(alias.name, {
        name: flatName([alias]),
        spellings: [alias.declared],
        fields,
        deprecated: alias.deprecated,
      });
    }
  }
  return [{ name: ID.name, spellings: [], fields: [ID] }, ...keys.values()];
}

/** The field that names a record, unless it is hidden. */
export function titleOf({ title, fields }: Entity): Field | undefined {
  return title === undefined ? undefined : fields.all.find(({ name }) => name === title);
}

export function searchPathsOf(entity: Entity): FieldPath[] {
  return entity.fields.paths().filter((path) => path.at(-1)?.search);
}
