import {
  GraphQLEnumType,
  type GraphQLInputField,
  GraphQLInputObjectType,
  type GraphQLInputType,
  type GraphQLLeafType,
  GraphQLList,
  GraphQLNonNull,
  type GraphQLSchema,
  isInputType,
  isSpecifiedScalarType,
  type OperationDefinitionNode,
  typeFromAST,
  valueFromAST,
} from 'graphql';
import { messageOf, type Path, quote } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { isObject, LongNumber, own } from '../base/json.ts';
import { jsonPiecesIfLarge } from '../base/json-pieces.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import type { Steps } from '../base/steps.ts';
import type { Field } from '../fields/field.ts';
import { IMMUTABLE, readValue } from '../fields/read-values.ts';
import { hintsOf, inputFactsOf, objectInOrder } from './input-facts.ts';

const VALUES_IN_A_STEP = 500;
// Suggesting a value of an enum costs the length of the wrong one squared, for each of the enum's values.
const MOST_COST_OF_SUGGESTIONS = 3_000;
const FIELDS_ALWAYS_ALLOWED = 200_000;

/**
 * Respells every key of an operation's variables as the schema does, and refuses what GraphQL would, with issues.
 * An issue's path starts inside its variable, as the path of one that the write itself finds does.
 * It coerces them too, except a subscription's, which must outlive this schema. graphql-js would do that without a
 * break, and walk every field of a type for each object, even `{}`.
 */
export function* readVariables(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  given: unknown,
  limits: Limits,
): Steps<Record<string, unknown>> {
  const coerces = operation.operation !== 'subscription';
  const reader = new VariableReader(coerces, limits);
  const variables: Record<string, unknown> = Object.create(null);
  for (const { variable, type: node, defaultValue } of operation.variableDefinitions ?? []) {
    const name = variable.name.value;
    const type = typeFromAST(schema, node);
    const value = isObject(given) ? own(given, name) : undefined;
    if (!isInputType(type)) continue;
    const path = typeof value === 'object' && value !== null ? [] : [`$${name}`];
    if (value !== undefined || (!defaultValue && type instanceof GraphQLNonNull))
      variables[name] = yield* reader.read(type, value, path);
    else if (defaultValue && coerces) variables[name] = valueFromAST(defaultValue, type);
  }
  yield* reader.throwIfFaulty();
  return variables;
}

class VariableReader {
  readonly #issues = new Issues();
  readonly #sound: [Field, unknown, Path][] = [];
  readonly #coerces: boolean;
  readonly #limits: Limits;
  #values = 0;
  #costOfSuggestions = 0;
  /** Of those that graphql-js will walk, where it is left to coerce. */
  #fieldsLeft: number;

  constructor(coerces: boolean, limits: Limits) {
    this.#coerces = coerces;
    this.#limits = limits;
    this.#fieldsLeft = Math.max(2 * limits.CONDITIONS * limits.FIELDS, FIELDS_ALWAYS_ALLOWED);
  }

  *read(declared: GraphQLInputType, value: unknown, path: Path, field?: Field): Steps<unknown> {
    if (++this.#values % VALUES_IN_A_STEP === 0) yield;
    const type = declared instanceof GraphQLNonNull ? declared.ofType : declared;
    if (value === undefined || value === null) {
      if (type !== declared) this.#issues.add(path, 'required', 'a value is required.');
      return null;
    }
    if (type instanceof GraphQLInputObjectType) return yield* this.#object(type, value, path);
    if (!(type instanceof GraphQLList)) return this.#leaf(type as GraphQLLeafType, value, path, field);
    if (!Array.isArray(value)) return [yield* this.read(type.ofType, value, path, field)];
    const items = value.slice();
    for (let index = 0; index < items.length; index++)
      items[index] = yield* this.read(type.ofType, items[index], [...path, index], field);
    return items;
  }

  /** The write will not run, so the rules that it would have checked are checked here: one answer lists every fault. */
  *throwIfFaulty(): Steps<void> {
    const issues = this.#issues;
    if (!issues.list.length) return;
    for (const [field, value, path] of this.#sound) {
      readValue(field, value, null, path, { issues, limits: this.#limits });
      yield;
    }
    issues.throwIfAny();
  }

  *#object(type: GraphQLInputObjectType, value: unknown, path: Path): Steps<unknown> {
    const issues = this.#issues;
    const { keys, required } = inputFactsOf(type);
    const given = keys.match(value, path, issues);
    const members = new Map<GraphQLInputField, unknown>();
    for (const [input, member] of given) {
      const at = [...path, input.name];
      if ('immutable' in input) {
        issues.add(at, 'immutable', IMMUTABLE);
        continue;
      }
      const known = issues.list.length;
      const { writes } = hintsOf(input);
      const read = yield* this.read(input.type, member, at, writes);
      members.set(input, read);
      if (issues.list.length === known && writes && !writes.members) this.#sound.push([writes, read, at]);
    }
    if (!isObject(value)) return null;
    for (const input of required) {
      if (!given.has(input)) issues.add([...path, input.name], 'required', 'a value is required.');
    }
    if (type.isOneOf && (given.size !== 1 || [...given.values()].includes(null))) {
      issues.add(path, 'oneOf', `give exactly one of ${keys.names.join(', ')}.`);
    }
    return this.#coerces ? objectInOrder(type, members) : this.#spelled(type, members);
  }

  #spelled(type: GraphQLInputObjectType, members: ReadonlyMap<GraphQLInputField, unknown>): unknown {
    this.#fieldsLeft -= inputFactsOf(type).positions.size;
    if (this.#fieldsLeft < 0) throw limitExceeded(this.#limits, 'CONDITIONS', 'The variables have too many conditions');
    // GraphQL reads each field of the type off this object, and would find an inherited `toString` on an ordinary one.
    const spelled: Record<string, unknown> = Object.create(null);
    for (const [{ name }, member] of members) spelled[name] = member;
    return spelled;
  }

  #leaf(type: GraphQLLeafType, value: unknown, path: Path, field?: Field): unknown {
    const isEnum = type instanceof GraphQLEnumType;
    const input = typeof value === 'object' && (isEnum || isSpecifiedScalarType(type)) ? asLeaf(value, type) : value;
    try {
      const coerced = isEnum ? type.parseValue(input, !this.#maySuggest(type, input)) : type.parseValue(input);
      return this.#coerces ? coerced : input;
    } catch (error) {
      const message = `${messageOf(error).slice(0, 200).replace(/\.$/, '')}.`.replace('?.', '?');
      this.#issues.add(path, field?.choices ? 'values' : 'type', message);
      return null;
    }
  }

  #maySuggest(type: GraphQLEnumType, input: unknown): boolean {
    if (typeof input === 'object' || type.getValue(String(input))) return false;
    this.#costOfSuggestions += Math.max(String(input).length, 10) ** 2;
    return this.#costOfSuggestions <= MOST_COST_OF_SUGGESTIONS;
  }
}

/** Only a long number can be right here. The message for any other object prints all of it, unless it is stood in for. */
function asLeaf(value: unknown, type: GraphQLLeafType): unknown {
  if (value instanceof LongNumber) return type.name === 'ID' ? value.text : Number(value.text);
  return jsonPiecesIfLarge(value) ? { toJSON: () => quote(value) } : value;
}
