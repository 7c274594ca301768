import {
  type GraphQLArgument,
  type GraphQLDirective,
  GraphQLError,
  type GraphQLField,
  type GraphQLInputField,
  type GraphQLNamedType,
  getDirectiveValues,
  getNamedType,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isObjectType,
  isScalarType,
  Kind,
  print,
  valueFromAST,
} from 'graphql';
import { isObject, own } from '../../base/json.ts';
import { type OptionFault, OptionsError } from '../../base/option-fault.ts';
import { didYouMean } from '../../base/suggest.ts';
import { ALL_SCALARS } from '../scalars.ts';
import { buildTemplate, faultAt, faultFrom, STAND_IN, type TypeDefs } from './build-template.ts';
import { type CustomField, isRoot, type Template } from './custom-field.ts';

type Field = GraphQLField<unknown, unknown>;

/** Checks the vendor's `typeDefs` and `resolvers` against each other, and lists the fields that they add. */
export function readCustomFields(typeDefs: TypeDefs = [], resolvers: unknown = {}): CustomField[] {
  if (!isObject(resolvers)) throw new OptionsError([resolverFault([], 'must be an object, with a key for each type.')]);
  const template = { ...buildTemplate(typeDefs), resolvers } as Template;
  const faults = Object.entries(resolvers).flatMap(([type, given]) => faultsInResolvers(template, type, given));
  const fields: CustomField[] = [];
  for (const type of Object.values(template.schema.getTypeMap())) {
    if (type.name.startsWith('__')) continue;
    for (const field of fieldsOf(type)) {
      try {
        const custom = readField(template, type, field);
        if (custom) fields.push(custom);
      } catch (error) {
        if (!(error instanceof GraphQLError)) throw error;
        faults.push(faultFrom(error));
      }
    }
  }
  if (faults.length) throw new OptionsError(faults);
  return fields;
}

function fieldsOf(type: GraphQLNamedType): (Field | GraphQLInputField)[] {
  return 'getFields' in type ? Object.values(type.getFields()).filter(({ name }) => name !== STAND_IN) : [];
}

/** Nothing for a field of one of the vendor's own types. */
function readField(
  template: Template,
  { name: on }: GraphQLNamedType,
  field: Field | GraphQLInputField,
): CustomField | undefined {
  const { name, astNode } = field;
  const coordinate = `${on}.${name}`;
  for (const input of 'args' in field ? field.args : [field]) checkDefault(template, input);
  const allowed = getDirectiveValues(template.schema.getDirective('allow') as GraphQLDirective, astNode ?? {});
  if (template.ownTypes.has(on) || !('args' in field)) {
    if (!allowed) return undefined;
    throw faultAt(astNode, `${coordinate} cannot take @allow. It is for queries, mutations and fields of entities.`);
  }
  if (!own(own(template.resolvers, on) ?? {}, name)) throw faultAt(astNode, `${coordinate} has no resolver.`);
  const { ownTypes, needs } = reachOf(template, field);
  if (!isRoot(on)) needs.push({ name: on, isInput: false });
  return { on, name, coordinate, roles: (allowed?.roles ?? []) as string[], ownTypes, needs, field, template };
}

/** An operation's schema has only those fields of a model's input type that the operation names. */
function checkDefault(template: Template, input: GraphQLArgument | GraphQLInputField): void {
  const written = input.astNode?.defaultValue;
  if (!written) return;
  if (valueFromAST(written, input.type) === undefined)
    throw faultAt(written, `${print(written)} cannot be the default of ${input.name}.`);
  const isNested =
    written.kind === Kind.OBJECT || (written.kind === Kind.LIST && written.values[0]?.kind === Kind.OBJECT);
  if (isNested && reachOf(template, input).needs.length)
    throw faultAt(written, `${input.name} holds a type of the model, so give it its default in the resolver.`);
}

function reachOf({ schema, ownTypes: all }: Template, start: Field | GraphQLArgument | GraphQLInputField) {
  const ownTypes = new Set<string>();
  const needs: CustomField['needs'][number][] = [];
  const reach = (type: GraphQLNamedType, isInput: boolean): void => {
    const { name } = type;
    if (ownTypes.has(name) || ALL_SCALARS.some((scalar) => scalar.name === name)) return;
    if (!all.has(name)) return void needs.push({ name, isInput });
    ownTypes.add(name);
    const related = [
      ...(isAbstractType(type) ? schema.getPossibleTypes(type) : []),
      ...('getInterfaces' in type ? type.getInterfaces() : []),
    ];
    for (const each of related) reach(each, false);
    for (const field of fieldsOf(type)) follow(field);
  };
  const follow = (field: typeof start): void => {
    reach(getNamedType(field.type), !('args' in field));
    if ('args' in field) field.args.forEach(follow);
  };
  follow(start);
  return { ownTypes: [...ownTypes], needs };
}

function faultsInResolvers({ schema, ownTypes }: Template, name: string, given: unknown): OptionFault[] {
  const type = schema.getType(name);
  if (!type || !(ownTypes.has(name) || isObjectType(type)) || isInputObjectType(type))
    return [resolverFault([name], `is for no type of typeDefs.${didYouMean(name, Object.keys(schema.getTypeMap()))}`)];
  if (!isObject(given)) return [resolverFault([name], 'must be an object.')];
  if (isScalarType(type)) return [];
  const members = isEnumType(type) ? type.getValues() : fieldsOf(type);
  const known = isAbstractType(type) ? ['__resolveType'] : members.map((member) => member.name);
  return Object.entries(given).flatMap(([key, value]) => {
    if (!known.includes(key)) return [resolverFault([name, key], `is not in typeDefs.${didYouMean(key, known)}`)];
    return isEnumType(type) || typeof value === 'function' ? [] : [resolverFault([name, key], 'must be a function.')];
  });
}

function resolverFault(path: readonly string[], message: string): OptionFault {
  const clues = ['resolvers', ...path];
  return { message: `${clues.join('.')} ${message}`, clues };
}
