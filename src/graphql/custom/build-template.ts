import {
  type ASTNode,
  buildASTSchema,
  type DefinitionNode,
  type DocumentNode,
  GraphQLError,
  type GraphQLSchema,
  isTypeDefinitionNode,
  Kind,
  parse,
  specifiedScalarTypes,
  validateSchema,
  visit,
} from 'graphql';
import { validateSDL } from 'graphql/validation/validate.js';
import { asList } from '../../base/json.ts';
import { type OptionFault, OptionsError } from '../../base/option-fault.ts';
import { BUILT_IN_TYPES } from '../../model/names.ts';
import { SCALARS } from '../scalars.ts';
import { isRoot } from './custom-field.ts';

export type TypeDefs = string | DocumentNode | readonly (string | DocumentNode)[];

/** An object type must have a field. */
export const STAND_IN = '_';

/** Checks `typeDefs` as far as that can be done with no model, and builds it. */
export function buildTemplate(typeDefs: TypeDefs): { schema: GraphQLSchema; ownTypes: Set<string> } {
  const given = asList(typeDefs).flatMap(definitionsIn).flatMap(asExtension);
  const ownTypes = new Set(given.filter(isTypeDefinitionNode).map(({ name }) => name.value));
  throwIfAny(given.flatMap((definition) => faultsIn(definition, ownTypes)));
  const document: DocumentNode = { kind: Kind.DOCUMENT, definitions: [...standInsFor(given, ownTypes), ...given] };
  throwIfAny(validateSDL(document));
  try {
    const schema = buildASTSchema(document, { assumeValidSDL: true });
    throwIfAny(validateSchema(schema));
    return { schema, ownTypes };
  } catch (error) {
    throw error instanceof GraphQLError ? new OptionsError([faultFrom(error)]) : error;
  }
}

export function faultFrom({ message, source, locations = [] }: GraphQLError): OptionFault {
  const text = source?.body.split(/\r\n?|\n/)[(locations.at(-1)?.line ?? 0) - 1]?.trim();
  return { message: `typeDefs: ${message}`, clues: [text || 'typeDefs'] };
}

export function faultAt(node: ASTNode | null | undefined, message: string): GraphQLError {
  return new GraphQLError(message, { nodes: node });
}

function throwIfAny(errors: readonly GraphQLError[]): void {
  if (errors.length) throw new OptionsError(errors.map(faultFrom));
}

function definitionsIn(typeDefs: string | DocumentNode): readonly DefinitionNode[] {
  try {
    if (typeof typeDefs === 'string') return parse(typeDefs).definitions;
    if (typeDefs?.kind === Kind.DOCUMENT) return typeDefs.definitions;
    throw new GraphQLError('Expected the text of a schema, a parsed one, or a list of them.');
  } catch (error) {
    throw error instanceof GraphQLError ? new OptionsError([faultFrom(error)]) : error;
  }
}

/** A schema that was written for Yoga defines its root types, and declares scalars that every tenant has. */
function asExtension(node: DefinitionNode): DefinitionNode[] {
  if (node.kind === Kind.SCALAR_TYPE_DEFINITION && Object.hasOwn(SCALARS, node.name.value)) return [];
  const definesRoot = node.kind === Kind.OBJECT_TYPE_DEFINITION && isRoot(node.name.value);
  return [definesRoot ? { ...node, kind: Kind.OBJECT_TYPE_EXTENSION } : node];
}

function faultsIn(node: DefinitionNode, ownTypes: ReadonlySet<string>): GraphQLError[] {
  if (!/Type(Definition|Extension)$/.test(node.kind) || !('name' in node) || !node.name)
    return [faultAt(node, 'Only types can stand here. The one directive of its own is @allow.')];
  const name = node.name.value;
  if (name.startsWith('_') || (BUILT_IN_TYPES.includes(name) && !(isRoot(name) && !isTypeDefinitionNode(node))))
    return [faultAt(node.name, `The type ${name} is tenantql's own.`)];
  if (ownTypes.has(name)) return [];
  if (node.kind !== Kind.OBJECT_TYPE_EXTENSION || node.interfaces?.length)
    return [faultAt(node.name, `${name} cannot be extended so. Only Query, Mutation and entities can, by fields.`)];
  return (node.fields ?? [])
    .filter((field) => field.name.value.startsWith('_') || field.name.value === 'id')
    .map((field) => faultAt(field.name, `The name ${name}.${field.name.value} is tenantql's own.`));
}

/** A scalar can stand for any type but one that is extended or is in a union. */
function standInsFor(given: readonly DefinitionNode[], ownTypes: ReadonlySet<string>): readonly DefinitionNode[] {
  const [named, objects] = [new Set<string>(), new Set(['Query', 'Mutation'])];
  const addMembers = ({ types = [] }: { types?: readonly { name: { value: string } }[] }): void => {
    for (const { name } of types) objects.add(name.value);
  };
  visit(
    { kind: Kind.DOCUMENT, definitions: given },
    {
      NamedType: ({ name }) => void named.add(name.value),
      ObjectTypeExtension: ({ name }) => void objects.add(name.value),
      UnionTypeDefinition: addMembers,
      UnionTypeExtension: addMembers,
    },
  );
  const standIns = [...new Set([...objects, ...named])]
    .filter((name) => !ownTypes.has(name) && !specifiedScalarTypes.some((each) => each.name === name))
    .map((name) => (objects.has(name) ? `type ${name} { ${STAND_IN}: Int }` : `scalar ${name}`));
  const text = ['directive @allow(roles: [String!]!) on FIELD_DEFINITION', ...standIns].join('\n');
  return parse(text, { noLocation: true }).definitions;
}
