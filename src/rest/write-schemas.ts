import type { JsonObject } from '../base/json.ts';
import type { Field } from '../fields/field.ts';
import { ID } from '../fields/system-fields.ts';
import type { Entity, Grant, Model } from '../model/model.ts';
import { relativeNames } from '../model/names.ts';
import { fieldsOfChild, type Nesting, nestingsOf } from '../plan/nested-writes.ts';
import { RELATIVE_VERBS, type RelativeVerb, relativeFieldsOf } from '../plan/relative-changes.ts';
import { relativeKeysOf } from './relative-keys.ts';
import { objectSchema, schemaNamed } from './value-schemas.ts';

/** The schemas of the bodies that write an entity, by name. */
export function writeSchemasOf(entity: Entity, model: Model): JsonObject {
  const { createInput, updateInput } = entity.names.types;
  const { create, update } = entity.grants;
  const names = relativeNames(entity.name);
  const relative = relativeProperties(entity, relativeKeysOf(entity));
  return Object.assign(
    {},
    create && { [createInput]: createSchema(entity, writtenBy(create), model) },
    update && { [updateInput]: updateSchema(entity, update, model, relative) },
    ...verbsOf(entity).map((verb) => ({ [names[verb]]: operandsSchema(relativeFieldsOf(entity, verb)) })),
    ...offeredBy(entity, model).map((nesting) => nestedSchemas(nesting, model)),
  );
}

function writtenBy({ fields, set }: Grant): Field[] {
  return fields.all.filter((field) => !set?.has(field));
}

function createSchema(entity: Entity, fields: readonly Field[], model: Model): JsonObject {
  const own = objectSchema([{ ...ID, required: false }, ...fields], 'create', model);
  return withProperties(own, nestedProperties(entity, model));
}

function updateSchema(entity: Entity, grant: Grant, model: Model, relative: JsonObject): JsonObject {
  const fields = writtenBy(grant).filter(({ immutable }) => !immutable);
  return withProperties(objectSchema(fields, 'update', model), { ...nestedProperties(entity, model), ...relative });
}

function withProperties(schema: JsonObject, more: JsonObject): JsonObject {
  return { ...schema, properties: { ...(schema.properties as JsonObject), ...more } };
}

function verbsOf(entity: Entity): RelativeVerb[] {
  return RELATIVE_VERBS.filter((verb) => relativeFieldsOf(entity, verb).length);
}

function relativeProperties(entity: Entity, keys: readonly (readonly [RelativeVerb, string])[]): JsonObject {
  const [verbs, names] = [verbsOf(entity), relativeNames(entity.name)];
  const offered = keys.filter(([verb]) => verbs.includes(verb));
  return Object.fromEntries(offered.map(([verb, key]) => [key, schemaNamed(names[verb])]));
}

/** An amount need not be within the field's bounds. */
function operandsSchema(fields: readonly Field[]): JsonObject {
  const schemaOf = ({ list, jsonSchema }: Field): JsonObject => {
    const { minimum: _minimum, maximum: _maximum, ...amount } = jsonSchema;
    return list ? listOf(jsonSchema) : amount;
  };
  return { type: 'object', properties: Object.fromEntries(fields.map((field) => [field.name, schemaOf(field)])) };
}

function offeredBy(entity: Entity, model: Model): Nesting[] {
  const { create, update } = entity.grants;
  return create || update ? nestingsOf(model, entity).filter(({ verbs }) => verbs.length) : [];
}

function nestedProperties(entity: Entity, model: Model): JsonObject {
  return Object.fromEntries(
    offeredBy(entity, model).map(({ inverse, names }) => [inverse.name, schemaNamed(names.input)]),
  );
}

function nestedSchemas({ inverse, source, names, verbs }: Nesting, model: Model): JsonObject {
  const { create, update } = source.grants;
  const items = { create: schemaNamed(names.create), update: schemaNamed(names.update), delete: ID.jsonSchema };
  const schemas: JsonObject = {
    [names.input]: { type: 'object', properties: Object.fromEntries(verbs.map((verb) => [verb, listOf(items[verb])])) },
  };
  if (create) schemas[names.create] = createSchema(source, fieldsOfChild(writtenBy(create), inverse), model);
  if (update && verbs.includes('update')) {
    const relative = relativeProperties(
      source,
      RELATIVE_VERBS.map((verb) => [verb, verb]),
    );
    const input = updateSchema(source, update, model, {});
    const properties = { id: ID.jsonSchema, input, ...relative, ifVersion: { type: 'integer' } };
    schemas[names.update] = { type: 'object', properties, required: ['id'] };
  }
  return schemas;
}

function listOf(items: JsonObject): JsonObject {
  return { type: 'array', items };
}
