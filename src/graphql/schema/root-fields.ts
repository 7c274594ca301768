import type { FieldMap } from '@pothos/core';
import type { Entity, Model } from '../../model/model.ts';
import type { EntityNames } from '../../model/names.ts';

/** One set of an entity's root fields: under its name, or under an earlier one and deprecated. */
export interface Root {
  readonly entity: Entity;
  readonly names: EntityNames;
  readonly deprecationReason?: string;
}

export function rootFields(model: Model, fieldsOf: (root: Root) => FieldMap): FieldMap {
  const roots = model.entities.flatMap((entity) => [
    { entity, names: entity.names },
    ...entity.aliases.map((names) => ({ entity, names, deprecationReason: `The entity is now ${entity.name}.` })),
  ]);
  return Object.assign({}, ...roots.map(fieldsOf));
}
