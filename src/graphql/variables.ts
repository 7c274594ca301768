import {
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  type GraphQLLeafType,
  type GraphQLSchema,
  isInputObjectType,
  isInputType,
  isListType,
  isNonNullType,
  isRequiredInputField,
  isSpecifiedScalarType,
  type OperationDefinitionNode,
  typeFromAST,
} from 'graphql';
import { messageOf, type Path } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { isObject, LongNumber, own } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import type { Limits } from '../base/limits.ts';
import { type Field, spellingsOf } from '../fields/field.ts';
import { IMMUTABLE, readValue } from '../fields/read-values.ts';
import type { InputHints, InputTypeHints } from './schema/kit.ts';

type Key = GraphQLInputField | Field;

const keyTables = new WeakMap<GraphQLInputObjectType, KeyTable<Key>>();

function hintsOf(field: GraphQLInputField): InputHints {
  return field.extensions.hints ?? {};
}

function keysOf(type: GraphQLInputObjectType): KeyTable<Key> {
  let keys = keyTables.get(type);
  if (!keys) {
    const { immutable = [] }: InputTypeHints = type.extensions.hints ?? {};
    keys = new KeyTable<Key>([...Object.values(type.getFields()), ...immutable], (key) =>
      'immutable' in key ? spellingsOf(key) : [key.name, ...(hintsOf(key).spellings ?? [])],
    );
    keyTables.set(type, keys);
  }
  return keys;
}

/**
 * Respells every key of an operation's variables as the schema does, and refuses what GraphQL would, with issues.
 * An issue's path starts inside its variable, as the path of one that the write itself finds does.
 */
export function normaliseVariables(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  given: unknown,
  limits: Limits,
): Record<string, unknown> {
  const reader = new VariableReader();
  const variables: Record<string, unknown> = Object.create(null);
  for (const { variable, type: node, defaultValue } of operation.variableDefinitions ?? []) {
    const name = variable.name.value;
    const type = typeFromAST(schema, node);
    const value = isObject(given) ? own(given, name) : undefined;
    if (!isInputType(type) || (value === undefined && (defaultValue || !isNonNullType(type)))) continue;
    variables[name] = reader.read(type, value, typeof value === 'object' && value !== null ? [] : [`$${name}`]);
  }
  reader.throwIfFaulty(limits);
  return variables;
}

class VariableReader {
  readonly #issues = new Issues();
  readonly #sound: [Field, unknown, Path][] = [];

  read(type: GraphQLInputType, value: unknown, path: Path, field?: Field): unknown {
    if (value === undefined || value === null) {
      if (isNonNullType(type)) this.#issues.add(path, 'required', 'a value is required.');
      return null;
    }
    if (isNonNullType(type)) return this.read(type.ofType, value, path, field);
    if (isListType(type)) {
      if (!Array.isArray(value)) return [this.read(type.ofType, value, path, field)];
      return value.map((item, index) => this.read(type.ofType, item, [...path, index], field));
    }
    return isInputObjectType(type) ? this.#object(type, value, path) : this.#leaf(type, value, path, field);
  }

  /** The write will not run, so the rules that it would have checked are checked here: one answer lists every fault. */
  throwIfFaulty(limits: Limits): void {
    const issues = this.#issues;
    if (!issues.list.length) return;
    for (const [field, value, path] of this.#sound) readValue(field, value, null, path, { issues, limits });
    issues.throwIfAny();
  }

  #object(type: GraphQLInputObjectType, value: unknown, path: Path): unknown {
    const issues = this.#issues;
    // GraphQL reads each field of the type off this object, and would find an inherited `toString` on an ordinary one.
    const spelled: Record<string, unknown> = Object.create(null);
    const given = keysOf(type).match(value, path, issues);
    for (const [input, member] of given) {
      const at = [...path, input.name];
      if ('immutable' in input) {
        issues.add(at, 'immutable', IMMUTABLE);
        continue;
      }
      const known = issues.list.length;
      const { writes } = hintsOf(input);
      spelled[input.name] = this.read(input.type, member, at, writes);
      const isSound = issues.list.length === known;
      if (isSound && writes && !writes.members) this.#sound.push([writes, spelled[input.name], at]);
    }
    if (!isObject(value)) return spelled;
    for (const input of Object.values(type.getFields())) {
      if (!given.has(input) && isRequiredInputField(input))
        issues.add([...path, input.name], 'required', 'a value is required.');
    }
    if (type.isOneOf && (given.size !== 1 || [...given.values()].includes(null))) {
      issues.add(path, 'oneOf', `give exactly one of ${keysOf(type).names.join(', ')}.`);
    }
    return spelled;
  }

  #leaf(type: GraphQLLeafType, value: unknown, path: Path, field?: Field): unknown {
    const isLong = value instanceof LongNumber && isSpecifiedScalarType(type);
    const input = isLong ? (type.name === 'ID' ? value.text : Number(value.text)) : value;
    try {
      type.parseValue(input);
    } catch (error) {
      this.#issues.add(
        path,
        field?.choices ? 'values' : 'type',
        `${messageOf(error).slice(0, 200).replace(/\.$/, '')}.`.replace('?.', '?'),
      );
    }
    return input;
  }
}
