import { hashOf } from '../../base/json.ts';
import { FieldSet } from '../../fields/field.ts';
import { shareEntity, shareList } from '../check/share-entity.ts';
import { type Entity, entityKeysOf, entityNamed, type Model } from '../model.ts';
import type { CheckedRole } from './check-roles.ts';

const NO_FIELDS = new FieldSet([]);
const NO_ROLES: Model['roles'] = new Map();

/** A role is a smaller model: whatever it is not granted is not there. `twin` is the same role in the model's bases. */
export function narrowModel(
  model: Model,
  { granted, parent, wildcard, mayCustomize }: CheckedRole,
  role: string,
  twin?: Model,
): Model {
  const readable = new Map([...granted].map(([entity, { read }]) => [entity.name, read?.fields]));
  const entities = model.entities.flatMap((entity): Entity[] => {
    const grants = granted.get(entity) ?? {};
    if (!Object.keys(grants).length) return [];
    const fields = grants.read?.fields ?? NO_FIELDS;
    const interfaces = entity.interfaces.filter((each) => each.fields.all.every((field) => fields.has(field)));
    const inverses = entity.inverses.filter(
      ({ source, path: [field] }) => grants.read && field && readable.get(source)?.has(field),
    );
    return [shareEntity({ ...entity, fields, interfaces, inverses, grants }, twin && entityNamed(twin, entity.name))];
  });
  return {
    hash: hashOf([model.hash, role]),
    size: Math.ceil((model.size * entities.length) / model.entities.length),
    entities,
    entityKeys: entityKeysOf(entities, twin ?? model),
    interfaces: shareList(
      model.interfaces.filter((each) => entities.some((entity) => entity.interfaces.includes(each))),
      twin?.interfaces,
    ),
    roles: NO_ROLES,
    parent,
    wildcard,
    mayCustomize,
  };
}
