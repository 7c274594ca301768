import { z } from 'zod';
import type { JsonObject } from '../base/json.ts';
import { FIELD_TYPES } from '../fields/field-types.ts';
import { ACTIONS } from './model.ts';
import {
  CUSTOMIZE_OPTIONS,
  ENTITY_OPTIONS,
  FIELD_OPTIONS,
  INDEX_OPTIONS,
  INTERFACE_OPTIONS,
  MODEL_OPTIONS,
  VARIANT_OPTIONS,
} from './options.ts';
import { GRANT_OPTIONS, ROLE_OPTIONS } from './roles/grant-options.ts';

function schemaOf(shape: z.ZodRawShape): JsonObject {
  const { $schema: _, ...schema } = z.toJSONSchema(z.strictObject(shape), { target: 'draft-7', io: 'input' });
  return schema as JsonObject;
}

function mapOf(schema: JsonObject): JsonObject {
  return { type: 'object', additionalProperties: schema };
}

/** The JSON Schema of a model file, for editors. It knows each option in its usual spelling only. */
export function modelJsonSchema(): JsonObject {
  const names = FIELD_TYPES.map((type) => type.name);
  const field = {
    if: { type: 'string' },
    // biome-ignore lint/suspicious/noThenProperty: a JSON Schema keyword
    then: { enum: names },
    else: {
      type: 'object',
      properties: { type: { enum: names } },
      anyOf: FIELD_TYPES.map((type) =>
        schemaOf({ ...FIELD_OPTIONS, type: z.literal(type.name).optional(), ...type.options }),
      ),
    },
  };
  const grants = ACTIONS.map((action) => [
    action,
    z.union([z.boolean(), z.strictObject(GRANT_OPTIONS[action])]).optional(),
  ]);
  const grantsOnEntity = schemaOf(Object.fromEntries(grants));
  // An entity may answer to one of these keys.
  const reserved = Object.entries(schemaOf(ROLE_OPTIONS).properties as JsonObject).map(([key, option]) => [
    key,
    { anyOf: [option, grantsOnEntity] },
  ]);
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'tenantql model',
    ...schemaOf(MODEL_OPTIONS),
    definitions: {
      customize: schemaOf(CUSTOMIZE_OPTIONS),
      entities: mapOf(schemaOf(ENTITY_OPTIONS)),
      interfaces: mapOf(schemaOf(INTERFACE_OPTIONS)),
      fields: mapOf(field),
      variants: mapOf(schemaOf(VARIANT_OPTIONS)),
      indexes: { type: 'array', items: schemaOf(INDEX_OPTIONS) },
      roles: mapOf({ ...mapOf(grantsOnEntity), properties: Object.fromEntries(reserved) }),
    },
  };
}
