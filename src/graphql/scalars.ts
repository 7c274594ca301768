import {
  GraphQLBoolean,
  GraphQLFloat,
  GraphQLID,
  GraphQLInt,
  GraphQLScalarType,
  GraphQLString,
  Kind,
  type ValueNode,
} from 'graphql';
import { readNumber } from '../base/json.ts';

type Variables = Readonly<Record<string, unknown>> | null | undefined;

function readLiteral(node: ValueNode, variables: Variables, number: (text: string) => unknown): unknown {
  switch (node.kind) {
    case Kind.INT:
    case Kind.FLOAT:
      return number(node.value);
    case Kind.NULL:
      return null;
    case Kind.VARIABLE:
      return variables && Object.hasOwn(variables, node.name.value) ? variables[node.name.value] : undefined;
    case Kind.LIST:
      return node.values.map((item) => readLiteral(item, variables, number));
    case Kind.OBJECT:
      return Object.fromEntries(
        node.fields.map(({ name, value }) => [name.value, readLiteral(value, variables, number)]),
      );
    default:
      return node.value;
  }
}

/** These let any input through. Its field's type checks it, so that one answer lists every fault, with its path. */
function scalar(name: string, description: string, number: (text: string) => unknown = readNumber): GraphQLScalarType {
  return new GraphQLScalarType({
    name,
    description,
    parseValue: (value) => value,
    parseLiteral: (node, variables) => readLiteral(node, variables, number),
  });
}

export const SCALARS = {
  BigInt: scalar('BigInt', 'A 64-bit whole number. Sent as a string; accepted as a string or a safe integer.', String),
  Decimal: scalar(
    'Decimal',
    'An exact decimal number. Sent as a string; accepted as a string or a short number.',
    String,
  ),
  Date: scalar('Date', 'A calendar day, such as 2024-03-01.'),
  DateTime: scalar('DateTime', 'A moment in ISO 8601, such as 2024-03-01T09:30:00.000Z. No offset means UTC.'),
  JSON: scalar('JSON', 'Any JSON value.'),
};

export const ALL_SCALARS: readonly GraphQLScalarType[] = [
  ...Object.values(SCALARS),
  GraphQLID,
  GraphQLInt,
  GraphQLFloat,
  GraphQLString,
  GraphQLBoolean,
];
