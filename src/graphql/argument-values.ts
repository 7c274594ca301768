import {
  type FieldNode,
  type GraphQLField,
  GraphQLInputObjectType,
  type GraphQLInputType,
  GraphQLList,
  GraphQLNonNull,
  getArgumentValues,
  Kind,
  type ObjectValueNode,
  type ValueNode,
  valueFromAST,
} from 'graphql';
import { inputFactsOf, objectInOrder } from './input-facts.ts';

type Variables = Readonly<Record<string, unknown>>;

/** What graphql-js gives. It would walk every field of a type for each object that a query writes out, even `{}`. */
export function argumentValues(
  field: GraphQLField<unknown, unknown>,
  node: FieldNode,
  variables: Variables,
): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const argument of field.args) {
    const { name, type, defaultValue } = argument;
    const written = node.arguments?.find((each) => each.name.value === name)?.value;
    const isGiven = written && !isMissing(written, variables);
    const value = isGiven ? coerce(written, type, variables) : defaultValue;
    if (value !== undefined) values[name] = value;
    // One that is wrong is left to graphql-js, which words the error.
    else if (isGiven || type instanceof GraphQLNonNull)
      Object.assign(values, getArgumentValues({ ...field, args: [argument] }, node, variables));
  }
  return values;
}

/** Undefined if the value is wrong. */
function coerce(node: ValueNode, declared: GraphQLInputType, variables: Variables): unknown {
  const type = declared instanceof GraphQLNonNull ? declared.ofType : declared;
  if (type instanceof GraphQLInputObjectType && node.kind === Kind.OBJECT) return coerceObject(node, type, variables);
  if (!(type instanceof GraphQLList) || (node.kind !== Kind.LIST && node.kind !== Kind.OBJECT))
    return valueFromAST(node, declared, variables);
  const items = (node.kind === Kind.LIST ? node.values : [node]).map((item) =>
    isMissing(item, variables) && !(type.ofType instanceof GraphQLNonNull)
      ? null
      : coerce(item, type.ofType, variables),
  );
  return items.includes(undefined) ? undefined : items;
}

function coerceObject(node: ObjectValueNode, type: GraphQLInputObjectType, variables: Variables): unknown {
  const fields = type.getFields();
  const members = new Map(
    node.fields.flatMap(({ name, value }) => {
      const field = fields[name.value];
      return field && !isMissing(value, variables) ? [[field, coerce(value, field.type, variables)] as const] : [];
    }),
  );
  const values = [...members.values()];
  if (values.includes(undefined) || (type.isOneOf && (values.length !== 1 || values[0] === null))) return undefined;
  return inputFactsOf(type).required.every((each) => members.has(each)) ? objectInOrder(type, members) : undefined;
}

function isMissing(node: ValueNode, variables: Variables): boolean {
  return node.kind === Kind.VARIABLE && variables[node.name.value] === undefined;
}
