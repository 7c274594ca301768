import { type GraphQLInputField, type GraphQLInputObjectType, isRequiredInputField } from 'graphql';
import { KeyTable } from '../base/keys.ts';
import { type Field, spellingsOf } from '../fields/field.ts';
import type { InputHints, InputTypeHints } from './schema/kit.ts';

/** A field of an input type, or an immutable field that the type leaves out. */
type InputKey = GraphQLInputField | Field;

/** What lets an input object be read at the cost of the fields that it has, and not of all that its type has. */
export interface InputFacts {
  readonly keys: KeyTable<InputKey>;
  readonly positions: ReadonlyMap<InputKey, number>;
  readonly required: readonly GraphQLInputField[];
  readonly withDefault: readonly GraphQLInputField[];
}

const known = new WeakMap<GraphQLInputObjectType, InputFacts>();

export function hintsOf(field: GraphQLInputField): InputHints {
  return field.extensions.hints ?? {};
}

export function inputFactsOf(type: GraphQLInputObjectType): InputFacts {
  let facts = known.get(type);
  if (!facts) {
    const { immutable = [] }: InputTypeHints = type.extensions.hints ?? {};
    const fields = Object.values(type.getFields());
    facts = {
      keys: new KeyTable<InputKey>([...fields, ...immutable], (key) =>
        'immutable' in key ? spellingsOf(key) : [key.name, ...(hintsOf(key).spellings ?? [])],
      ),
      positions: new Map(fields.map((field, position) => [field, position])),
      required: fields.filter(isRequiredInputField),
      withDefault: fields.filter(({ defaultValue }) => defaultValue !== undefined),
    };
    known.set(type, facts);
  }
  return facts;
}

/** An input object as GraphQL coerces it: in the order of its type, and with defaults for the fields that are missing. */
export function objectInOrder(type: GraphQLInputObjectType, members: ReadonlyMap<GraphQLInputField, unknown>): unknown {
  const { positions, withDefault } = inputFactsOf(type);
  const fields = [...members.keys(), ...withDefault.filter((field) => !members.has(field))];
  // Whoever reads a field of the type off this object would find an inherited `toString` on an ordinary one.
  const object: Record<string, unknown> = Object.create(null);
  for (const field of fields.sort((a, b) => (positions.get(a) ?? 0) - (positions.get(b) ?? 0)))
    object[field.name] = members.has(field) ? members.get(field) : field.defaultValue;
  return object;
}
