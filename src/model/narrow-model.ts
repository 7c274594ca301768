import { hashOf } from '../base/json.ts';
import { FieldSet } from '../fields/field.ts';
import { type Entity, entityKeysOf, type Model } from './model.ts';

/** A role is a smaller model: whatever it is not granted is not there. */
export function narrowModel(model: Model, granted: ReadonlyMap<Entity, Entity['grants']>, role: string): Model {
  const readable = new Map([...granted].map(([entity, { read }]) => [entity.name, read?.fields]));
  const entities = model.entities.flatMap((entity): Entity[] => {
    const grants = granted.get(entity) ?? {};
    if (!Object.keys(grants).length) return [];
    const fields = grants.read?.fields ?? new FieldSet([]);
    const interfaces = entity.interfaces.filter((each) => each.fields.all.every((field) => fields.has(field)));
    const inverses = entity.inverses.filter(
      ({ source, path: [field] }) => grants.read && field && readable.get(source)?.has(field),
    );
    return [{ ...entity, fields, interfaces, inverses, grants }];
  });
  return {
    hash: hashOf([model.hash, role]),
    size: Math.ceil((model.size * entities.length) / model.entities.length),
    entities,
    entityKeys: entityKeysOf(entities),
    interfaces: model.interfaces.filter((each) => entities.some((entity) => entity.interfaces.includes(each))),
    roles: new Map(),
  };
}
