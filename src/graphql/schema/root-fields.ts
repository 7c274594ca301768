import type { Entity, Model } from '../../model/model.ts';
import type { EntityNames } from '../../model/names.ts';

/** One set of an entity's root fields: under its name, or under an earlier one and deprecated. */
export interface Root {
  readonly entity: Entity;
  readonly names: EntityNames;
  readonly deprecationReason?: string;
}

export function rootsOf(model: Model): Root[] {
  return model.entities.flatMap((entity) => [
    { entity, names: entity.names },
    ...entity.aliases.map((names) => ({ entity, names, deprecationReason: `The entity is now ${entity.name}.` })),
  ]);
}
