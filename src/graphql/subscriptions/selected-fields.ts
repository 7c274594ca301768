import { type DocumentNode, type GraphQLSchema, TypeInfo, visit, visitWithTypeInfo } from 'graphql';
import type { Field } from '../../fields/field.ts';
import { membersOf } from '../../model/members.ts';

const selectedNames = new WeakMap<DocumentNode, Set<string>>();

/** It goes by names alone, so it may answer true for another type's field. `_title` may be any. */
export function isNamedIn(document: DocumentNode, field: Field): boolean {
  const names = selectedNames.get(document) ?? new Set();
  if (!names.size) visit(document, { Field: ({ name }) => void names.add(name.value) });
  selectedNames.set(document, names);
  return names.has('_values') || names.has('_title') || membersOf([field]).some(({ name }) => names.has(name));
}

/** The type of each field that a document selects. */
export function typesOf(document: DocumentNode, schema: GraphQLSchema): string {
  const info = new TypeInfo(schema);
  const types: string[] = [];
  visit(document, visitWithTypeInfo(info, { Field: () => void types.push(String(info.getType())) }));
  return types.join();
}
