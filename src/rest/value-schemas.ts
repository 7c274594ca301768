import type { Json, JsonObject } from '../base/json.ts';
import { type Field, mustBeSent, operatorsOf } from '../fields/field.ts';
import { type Model, targetOf } from '../model/model.ts';
import { OPERATORS } from '../plan/operators.ts';

/** What a JSON Schema describes: a record that is read, a new one, or changes to one. */
export type Use = 'read' | 'create' | 'update';

export function schemaNamed(name: string): JsonObject {
  return { $ref: `#/components/schemas/${name}` };
}

export function objectSchema(fields: readonly Field[], use: Use, model: Model): JsonObject {
  const isRequired = (field: Field): boolean => use === 'read' || (use === 'create' && mustBeSent(field));
  const expanded = fields.flatMap((field): [string, Json][] => {
    const target = use === 'read' && targetOf(model, field);
    if (!target || !field.relation) return [];
    const record = schemaNamed(target.name);
    const schema = orNull(field.list ? { type: 'array', items: record } : record);
    return [[field.relation, { ...schema, description: 'Present when `_expand` names it.' }]];
  });
  const own = fields.map((field): [string, Json] => [field.name, fieldSchema(field, use, model)]);
  return {
    type: 'object',
    properties: Object.fromEntries([...own, ...expanded]),
    required: fields.filter(isRequired).map(({ name }) => name),
  };
}

function fieldSchema(field: Field, use: Use, model: Model): JsonObject {
  const { list, minItems, maxItems, required, deprecated } = field;
  // Only a single object is merged by an update. Lists and unions are replaced whole.
  const item = itemSchema(field, use === 'update' && (list || field.oneOf) ? 'create' : use, model);
  const bounds = { ...(minItems !== undefined && { minItems }), ...(maxItems !== undefined && { maxItems }) };
  const schema = list ? { type: 'array', items: item, ...bounds } : item;
  // Generators read the keyword `default` as a promise that the value is there, and would make callers send it.
  const byDefault = use === 'create' && field.default !== undefined && `Defaults to ${JSON.stringify(field.default)}.`;
  const description = [field.description, byDefault, deprecated].filter(Boolean).join(' ');
  return {
    ...(required ? schema : orNull(schema)),
    ...(description && { description }),
    ...(deprecated && { deprecated: true }),
  };
}

function itemSchema({ members, oneOf, jsonSchema }: Field, use: Use, model: Model): JsonObject {
  if (!members) return jsonSchema;
  if (!oneOf) return objectSchema(members.all, use, model);
  return { oneOf: members.all.map((variant) => objectSchema([{ ...variant, required: true }], use, model)) };
}

function orNull(schema: JsonObject): JsonObject {
  if (!Object.keys(schema).length) return schema;
  if (typeof schema.type !== 'string' || schema.enum) return { anyOf: [schema, { type: 'null' }] };
  return { ...schema, type: [schema.type, 'null'] };
}

/** A query parameter's value, or its operators in brackets. An operand need not meet the field's rules. */
export function conditionSchema(field: Field): JsonObject {
  const { jsonSchema } = field;
  const value = { type: jsonSchema.type ?? 'string', ...(jsonSchema.enum && { enum: jsonSchema.enum }) };
  const operands = OPERATORS[operatorsOf(field)].map((operator): [string, Json] => {
    if (operator === 'isNull' || operator === 'ignoreCase') return [operator, { type: 'boolean' }];
    const isList = operator === 'in' || operator === 'notIn';
    return [operator, isList ? { type: 'string', description: 'Values between commas.' } : value];
  });
  return { anyOf: [value, { type: 'object', properties: Object.fromEntries(operands) }] };
}
