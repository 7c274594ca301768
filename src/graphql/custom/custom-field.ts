import type { GraphQLField, GraphQLResolveInfo, GraphQLSchema } from 'graphql';
import type { AnyModel, CodeContext, EntityName, ModelTypes, Untyped } from '../../records/for-code/types.ts';

export type Resolver<Model extends ModelTypes<Model> = AnyModel, Parent = Untyped> = (
  parent: Parent,
  args: Untyped,
  context: CodeContext<Model>,
  info: GraphQLResolveInfo,
) => unknown;

/** A scalar's functions, or a member of an enum. */
type OfLeaf = { readonly serialize: (value: Untyped) => unknown } | Readonly<Record<string, string | number | boolean>>;

/** By type, and then by field. */
export type Resolvers<Model extends ModelTypes<Model> = AnyModel> = (string extends keyof Model
  ? unknown
  : { readonly [Name in EntityName<Model>]?: Readonly<Record<string, Resolver<Model, Model[Name]['record']>>> }) &
  Readonly<Record<string, Readonly<Record<string, Resolver<Model>>> | OfLeaf>>;

/** The vendor's `typeDefs` as a schema, in which each of a model's types is a stand-in. */
export interface Template {
  readonly schema: GraphQLSchema;
  /** Those that `typeDefs` defines. */
  readonly ownTypes: ReadonlySet<string>;
  readonly resolvers: Readonly<Record<string, Readonly<Record<string, unknown>> | undefined>>;
}

/** A query, a mutation or a field of an entity that the vendor's code adds. */
export interface CustomField {
  /** `Query`, `Mutation` or an entity. */
  readonly on: string;
  readonly name: string;
  /** As `Deal.score`. */
  readonly coordinate: string;
  /** Those that have it beside the owner. */
  readonly roles: readonly string[];
  /** The types of `typeDefs` that it leads to. */
  readonly ownTypes: readonly string[];
  /** The types that it needs of a model. */
  readonly needs: readonly { readonly name: string; readonly isInput: boolean }[];
  readonly field: GraphQLField<unknown, unknown>;
  readonly template: Template;
}

export function isRoot(type: string): boolean {
  return type === 'Query' || type === 'Mutation';
}
