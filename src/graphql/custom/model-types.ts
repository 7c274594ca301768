import { memoize } from '../../base/memoize.ts';
import { type Field, leafOf } from '../../fields/field.ts';
import type { Entity, Model } from '../../model/model.ts';

/** One of the types that a model generates and `typeDefs` may name. */
export interface ModelType {
  readonly kind: 'record' | 'enum' | 'where' | 'orderBy' | 'createInput' | 'updateInput';
  readonly entity: Entity;
  /** For an enum, the way to its field. */
  readonly path?: readonly Field[];
}

const typesOf = memoize((entity: Entity): ReadonlyMap<string, ModelType> => {
  const { names, grants, fields } = entity;
  const has = {
    record: grants.read,
    where: grants.read,
    orderBy: grants.read,
    createInput: grants.create,
    updateInput: grants.update?.fields.all.some(({ immutable }) => !immutable),
  };
  const types = new Map<string, ModelType>();
  for (const kind of Object.keys(has) as (keyof typeof has)[])
    if (has[kind]) types.set(names.types[kind], { kind, entity });
  for (const path of fields.paths())
    if (leafOf(path).choices) types.set(leafOf(path).typeName, { kind: 'enum', entity, path });
  return types;
});

/** As far as this model, or this role, has it. */
export function findType({ entities }: Model, name: string): ModelType | undefined {
  for (const entity of entities) {
    const type = typesOf(entity).get(name);
    if (type) return type;
  }
  return undefined;
}

export function hasType(model: Model, { name, isInput }: { name: string; isInput: boolean }): boolean {
  const kind = findType(model, name)?.kind;
  return kind === 'enum' || (kind !== undefined && isInput === (kind !== 'record'));
}
