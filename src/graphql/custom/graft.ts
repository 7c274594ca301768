import {
  GraphQLEnumType,
  type GraphQLFieldConfigMap,
  type GraphQLInputFieldConfigMap,
  GraphQLInputObjectType,
  GraphQLInterfaceType,
  GraphQLList,
  type GraphQLNamedType,
  GraphQLNonNull,
  GraphQLObjectType,
  GraphQLScalarType,
  type GraphQLType,
  GraphQLUnionType,
  valueFromAST,
} from 'graphql';
import { mapValues, own } from '../../base/json.ts';
import type { CustomField, Template } from './custom-field.ts';
import { resolverFor } from './resolver.ts';

type Types = Map<string, GraphQLNamedType>;
type Fields = GraphQLFieldConfigMap<unknown, unknown>;

/** Adds the vendor's fields to the types of a schema that is being built, with copies of the vendor's own types. */
export function graft(types: Types, fields: readonly CustomField[]): void {
  for (const { on, name, ownTypes, template } of fields) {
    const copier = new Copier(template, types);
    for (const each of ownTypes) if (!types.has(each)) types.set(each, copier.copy(each));
    const all = (template.schema.getType(on) as GraphQLObjectType).toConfig().fields;
    const added = new GraphQLObjectType({
      name: on,
      fields: copier.fields(on, { [name]: all[name] as Fields[string] }),
    });
    Object.assign((types.get(on) as GraphQLObjectType).getFields(), added.getFields());
  }
}

/** Copies parts of a template, with one schema's types in place of the stand-ins. */
class Copier {
  readonly #template: Template;
  readonly #types: Types;

  constructor(template: Template, types: Types) {
    this.#template = template;
    this.#types = types;
  }

  copy(name: string): GraphQLNamedType {
    const type = this.#template.schema.getType(name);
    const given = own(this.#template.resolvers, name) ?? {};
    if (type instanceof GraphQLObjectType) return new GraphQLObjectType({ ...type.toConfig(), ...this.#members(type) });
    if (type instanceof GraphQLInterfaceType)
      return new GraphQLInterfaceType({ ...type.toConfig(), ...this.#members(type) });
    if (type instanceof GraphQLUnionType)
      return new GraphQLUnionType({ ...type.toConfig(), types: () => type.getTypes().map((each) => this.#real(each)) });
    if (type instanceof GraphQLInputObjectType)
      return new GraphQLInputObjectType({ ...type.toConfig(), fields: () => this.#inputs(type.toConfig().fields) });
    if (type instanceof GraphQLEnumType) {
      const values = mapValues(type.toConfig().values, (config, key) => ({ ...config, value: own(given, key) ?? key }));
      return new GraphQLEnumType({ ...type.toConfig(), values });
    }
    const { serialize, parseValue, parseLiteral } = given as Partial<GraphQLScalarType>;
    return new GraphQLScalarType({ name, description: type?.description, serialize, parseValue, parseLiteral });
  }

  fields(on: string, fields: Fields): Fields {
    return mapValues(fields, (field, name) => ({
      ...field,
      type: this.#real(field.type),
      args: this.#inputs(field.args ?? {}),
      resolve: resolverFor(this.#template, on, name),
    }));
  }

  #members(type: GraphQLObjectType | GraphQLInterfaceType) {
    return {
      fields: () => this.fields(type.name, type.toConfig().fields),
      interfaces: () => type.getInterfaces().map((each) => this.#real(each)),
    };
  }

  #inputs(inputs: GraphQLInputFieldConfigMap): GraphQLInputFieldConfigMap {
    return mapValues(inputs, (input) => {
      const type = this.#real(input.type);
      return { ...input, type, defaultValue: valueFromAST(input.astNode?.defaultValue, type) };
    });
  }

  #real<Type extends GraphQLType>(type: Type): Type {
    if (type instanceof GraphQLList) return new GraphQLList(this.#real(type.ofType)) as Type;
    if (type instanceof GraphQLNonNull) return new GraphQLNonNull(this.#real(type.ofType)) as Type;
    return this.#types.get((type as GraphQLNamedType).name) as Type;
  }
}
