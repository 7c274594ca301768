import { BuildCache, type PothosTypeConfig, type SchemaTypes } from '@pothos/core';
import {
  type GraphQLNamedType,
  type GraphQLObjectType,
  GraphQLSchema,
  isAbstractType,
  isEnumType,
  isScalarType,
  specifiedDirectives,
} from 'graphql';
import type { Steps } from '../../base/steps.ts';
import { ATOMIC } from '../atomic.ts';
import { ALL_SCALARS } from '../scalars.ts';

/** The order of the types in a schema after its scalars, and so in its SDL. It is Pothos's. */
const KINDS: readonly (readonly PothosTypeConfig['kind'][])[] = [
  ['Enum'],
  ['InputObject'],
  ['Interface'],
  ['Object'],
  ['Union'],
  ['Query', 'Mutation', 'Subscription'],
];
const NO_EXTENSIONS = Object.freeze({});

/** May add types, and fields to those that have been built. */
export type Extend = (types: Map<string, GraphQLNamedType>) => void;

/** Pothos's `toSchema`, in steps. */
export function* toSchema<Types extends SchemaTypes>(
  builder: PothosSchemaTypes.SchemaBuilder<Types>,
  extend?: Extend,
): Steps<GraphQLSchema> {
  const cache = new BuildCache(builder as ConstructorParameters<typeof BuildCache<Types>>[0], {});
  const configs = [...builder.configStore.typeConfigs.values()];
  for (const scalar of ALL_SCALARS) cache.types.set(scalar.name, scalar);
  for (const kinds of KINDS) {
    for (const config of configs.filter(({ kind }) => kinds.includes(kind))) {
      cache.buildTypeFromConfig(config);
      yield;
    }
  }
  for (const type of cache.types.values()) {
    if (!isScalarType(type)) detach(type);
    yield;
  }
  extend?.(cache.types);
  const root = (name: string) => cache.types.get(name) as GraphQLObjectType | undefined;
  const schema = new GraphQLSchema({
    query: root('Query'),
    mutation: root('Mutation'),
    subscription: root('Subscription'),
    types: [...cache.types.values()],
    directives: [...specifiedDirectives, ATOMIC],
    // A model that was accepted gives a valid schema, which a property test holds. A slice may have empty types.
    assumeValid: true,
  });
  // graphql-js gives each type a function that V8 makes in its old space. That would keep all this until a full collection.
  for (const held of Object.values(cache)) if (held instanceof Map) held.clear();
  return schema;
}

/** Builds a type's fields, and drops its links to Pothos's own records of it, which take most of a schema's memory. */
function detach(type: GraphQLNamedType): void {
  const fields = 'getFields' in type ? Object.values(type.getFields()) : [];
  const values = isEnumType(type) ? type.getValues() : [];
  for (const part of [type, ...values, ...fields, ...fields.flatMap((field) => field.args ?? [])]) {
    const { hints, checkArguments } = part.extensions;
    part.extensions = hints || checkArguments ? { hints, checkArguments } : NO_EXTENSIONS;
  }
  // A value of an abstract type has its `__typename`.
  if (isAbstractType(type)) type.resolveType = undefined;
}
