import {
  defaultFieldResolver,
  type ExecutionResult,
  type FieldNode,
  type GraphQLCompositeType,
  type GraphQLError,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLOutputType,
  getNullableType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  locatedError,
} from 'graphql';
import { collectFields, collectSubfields } from 'graphql/execution/collectFields.js';
import { buildResolveInfo, type ExecutionContext, getFieldDef } from 'graphql/execution/execute.js';
import type { Path } from 'graphql/jsutils/Path.js';
import { ApiError } from '../base/errors.ts';
import type { Budget } from '../records/budget.ts';
import { argumentValues } from './argument-values.ts';

type Key = string | number;
type Fields = Map<string, readonly FieldNode[]>;
type Waiting = Promise<unknown> | undefined;

/** An operation that is ready to run: it is chosen from its document, has a root type, and its variables are coerced. */
export type Operation = Pick<
  ExecutionContext,
  'schema' | 'operation' | 'fragments' | 'variableValues' | 'rootValue' | 'contextValue'
>;

/** Is told of each field of a mutation whose resolver gave `result`, and whose answer then failed. */
export type OnFailedAnswer = (key: string, result: unknown) => void;

/** Marks a resolver that is to have an `info` of its own for each parent, with the whole `path`. */
export const READS_PATH: unique symbol = Symbol('reads path');

/** An object or a list in the answer. */
interface Spot {
  /** What its fields are resolved from. */
  readonly source: unknown;
  readonly result: Record<Key, unknown>;
  readonly parent: Spot | undefined;
  readonly key: Key;
  readonly isNullable: boolean;
  isNulled: boolean;
  /** Set for an object, before its fields are resolved. */
  typename: string | undefined;
}

/** The values of one field for every parent, or the elements of every list, side by side. */
interface Column {
  readonly nodes: readonly FieldNode[];
  readonly type: GraphQLOutputType;
  readonly parents: readonly Spot[];
  /** One for all, or one for each. */
  readonly keys: Key | readonly Key[];
}

// What each takes of a budget, beside the 1 of a plain value: they cost that much more memory.
const VALUES_OF_AN_OBJECT = 2;
const VALUES_OF_A_PROMISE = 10;
const BYTES_AROUND_A_VALUE = 8;
const MOST_ERRORS_BELOW_THE_ROOT = 100;

// An alias may be `__proto__`. Objects with no prototype at all would be slower to fill and to serialise.
const NO_MEMBERS: object = Object.create(null);

/**
 * Gives graphql-js's answers, but resolves each field for all of its parents at once. What graphql-js does for every
 * value (arguments, `info`, a chain of promises) is then done once for the column.
 * It asks two things of a schema: a resolver that reads `info.path` has `READS_PATH`, and a value of an abstract type
 * has `__typename`.
 * It stops where it is once `budget` is overrun, and the answer is then incomplete.
 */
export function executeByLevel(
  ready: Operation,
  budget?: Budget,
  onFailedAnswer?: OnFailedAnswer,
): Promise<ExecutionResult> {
  return new LevelExecution(ready, budget, onFailedAnswer).run();
}

class LevelExecution {
  readonly #context: Operation;
  readonly #errors: GraphQLError[] = [];
  readonly #budget: Budget | undefined;
  readonly #onFailedAnswer: OnFailedAnswer | undefined;

  constructor(context: Operation, budget: Budget | undefined, onFailedAnswer: OnFailedAnswer | undefined) {
    this.#onFailedAnswer = onFailedAnswer;
    this.#budget = budget;
    this.#context = context;
  }

  async run(): Promise<ExecutionResult> {
    const { schema, fragments, variableValues, operation, rootValue } = this.#context;
    const type = schema.getRootType(operation.operation) as GraphQLObjectType;
    const root = spotOf(rootValue, Object.create(NO_MEMBERS), undefined, '', true);
    root.typename = type.name;
    try {
      const fields = collectFields(schema, fragments, variableValues, type, operation.selectionSet);
      if (operation.operation !== 'mutation') await this.#resolveAll(type, fields, [root]);
      else for (const [key, nodes] of fields) if (!root.isNulled) await this.#mutate(type, key, nodes, root);
    } catch (error) {
      return { errors: [locatedError(error, undefined)], data: null };
    }
    const data = root.isNulled ? null : root.result;
    return this.#errors.length ? { errors: this.#errors, data } : { data };
  }

  async #mutate(type: GraphQLObjectType, key: string, nodes: readonly FieldNode[], root: Spot): Promise<void> {
    const field = nodes[0] && getFieldDef(this.#context.schema, type, nodes[0]);
    if (!field || this.#budget?.overrun) return;
    const pause = this.#budget?.pause();
    if (pause) await pause;
    // The last key of the answer is the one that went over, even if nothing was done for it.
    root.result[key] = null;
    if (!this.#affords(1, key.length + BYTES_AROUND_A_VALUE)) return;
    const result = await Promise.resolve(this.#resolve(type, field, nodes, key, [root])[0]).catch(asError);
    const errors = this.#errors.length;
    await this.#complete({ nodes, type: field.type, parents: [root], keys: key }, [result]);
    const hasFailed = this.#errors.length > errors || this.#budget?.overrun;
    if (hasFailed && !(result instanceof Error)) this.#onFailedAnswer?.(key, result);
  }

  #resolveAll(type: GraphQLObjectType, fields: Fields, spots: readonly Spot[]): Waiting {
    const waits: Waiting[] = [];
    let done = 0;
    for (const [key, nodes] of fields) {
      const pause = this.#budget?.pause();
      if (pause) {
        waits.push(pause.then(() => this.#resolveAll(type, new Map([...fields].slice(done)), spots)));
        break;
      }
      done++;
      if (!this.#affords(spots.length, spots.length * (key.length + BYTES_AROUND_A_VALUE))) break;
      const field = nodes[0] && getFieldDef(this.#context.schema, type, nodes[0]);
      if (!field) continue;
      const values = this.#resolve(type, field, nodes, key, spots);
      waits.push(this.#completeWhenReady({ nodes, type: field.type, parents: spots, keys: key }, values));
    }
    return allOf(waits);
  }

  #affords(values: number, bytes = 0): boolean {
    return this.#budget?.affords(values, bytes) ?? true;
  }

  /** Runs `build`, which makes this many values at once, when there is time and memory for them. */
  #whenAfforded(values: number, bytes: number, build: () => Waiting): Waiting {
    if (!this.#affords(values, bytes)) return undefined;
    const pause = this.#budget?.pause();
    return pause ? pause.then(() => (this.#affords(0) ? build() : undefined)) : build();
  }

  /** A failure is given as a value. */
  #resolve(
    type: GraphQLObjectType,
    field: GraphQLField<unknown, unknown>,
    nodes: readonly FieldNode[],
    key: string,
    spots: readonly Spot[],
  ): unknown[] {
    const context = this.#context;
    const resolve = field.resolve ?? defaultFieldResolver;
    const path = { prev: undefined, key, typename: type.name };
    const info = buildResolveInfo(context as ExecutionContext, field, nodes, type, path);
    let args: Record<string, unknown> | undefined;
    // A refusal that needs no reading is of the arguments or the budget, so every parent would get the same.
    let refusal: ApiError | undefined;
    const readsPath = READS_PATH in resolve;
    return spots.map((spot) => {
      const { source, result } = spot;
      // Holds the field's place, so that the answer has the order of the query whichever field is ready first.
      result[key] = null;
      if (refusal) return refusal;
      try {
        args ??= argumentValues(field, nodes[0] as FieldNode, context.variableValues);
        return resolve(source, args, context.contextValue, readsPath ? { ...info, path: pathTo(key, spot) } : info);
      } catch (error) {
        if (error instanceof ApiError) refusal = error;
        return asError(error);
      }
    });
  }

  #completeWhenReady(column: Column, values: readonly unknown[]): Waiting {
    if (!values.some((value) => value instanceof Promise)) return this.#complete(column, values);
    this.#affords(values.length * VALUES_OF_A_PROMISE);
    const complete = (ready: readonly unknown[]): Waiting => this.#complete(column, ready);
    const keepFailure = (value: unknown): unknown => (value instanceof Promise ? value.catch(asError) : value);
    return Promise.all(values).then(complete, () => Promise.all(values.map(keepFailure)).then(complete));
  }

  #complete(column: Column, values: readonly unknown[]): Waiting {
    const cost = isLeafType(getNullableType(column.type)) ? 0 : values.length * VALUES_OF_AN_OBJECT;
    return this.#whenAfforded(cost, 0, () => this.#place(column, values));
  }

  #place(column: Column, values: readonly unknown[]): Waiting {
    const { nodes, parents, keys } = column;
    const isNullable = !isNonNullType(column.type);
    const type = isNonNullType(column.type) ? column.type.ofType : column.type;
    const leaf = isLeafType(type) ? type : undefined;
    const isList = !leaf && isListType(type);
    const spots: Spot[] = [];
    for (let index = 0; index < values.length; index++) {
      const pause = leaf && this.#budget?.pause();
      if (pause) return pause.then(() => this.#complete(restOf(column, index), values.slice(index)));
      const [value, parent] = [values[index], parents[index] as Spot];
      const key = typeof keys === 'object' ? (keys[index] as Key) : keys;
      try {
        if (value instanceof Error) throw value;
        if (value === null || value === undefined) {
          if (!isNullable) throw new Error(`Cannot return null for non-nullable field ${nodes[0]?.name.value}.`);
          parent.result[key] = null;
        } else if (leaf) {
          const sent = leaf.serialize(value);
          if (this.#budget?.affordsToSend(sent) === false) return undefined;
          parent.result[key] = sent;
        } else {
          const spot = spotOf(value, isList ? [] : Object.create(NO_MEMBERS), parent, key, isNullable);
          parent.result[key] = spot.result;
          spots.push(spot);
        }
      } catch (error) {
        this.#fail(spotOf(value, {}, parent, key, isNullable), nodes, error);
      }
    }
    if (!spots.length || isLeafType(type)) return undefined;
    return isListType(type)
      ? this.#completeLists(type.ofType, nodes, spots)
      : this.#completeObjects(type, nodes, spots);
  }

  #completeLists(type: GraphQLOutputType, nodes: readonly FieldNode[], lists: readonly Spot[]): Waiting {
    const count = lists.reduce((sum, { source }) => sum + (source as unknown[]).length, 0);
    return this.#whenAfforded(count, count * BYTES_AROUND_A_VALUE, () => {
      const [values, parents, keys]: [unknown[], Spot[], number[]] = [[], [], []];
      for (const list of lists) {
        let index = 0;
        for (const value of list.source as Iterable<unknown>) {
          values.push(value);
          parents.push(list);
          keys.push(index++);
        }
      }
      return this.#completeWhenReady({ nodes, type, parents, keys }, values);
    });
  }

  #completeObjects(type: GraphQLCompositeType, nodes: readonly FieldNode[], spots: readonly Spot[]): Waiting {
    const { schema, fragments, variableValues } = this.#context;
    if (!isObjectType(type)) {
      const ofType = ({ name }: GraphQLObjectType): Spot[] =>
        spots.filter(({ source }) => (source as { __typename: string }).__typename === name);
      return allOf(schema.getPossibleTypes(type).map((each) => this.#completeObjects(each, nodes, ofType(each))));
    }
    if (!spots.length) return undefined;
    let fields: Fields;
    try {
      fields = collectSubfields(schema, fragments, variableValues, type, nodes);
    } catch (error) {
      for (const spot of spots) this.#fail(spot, nodes, error);
      return undefined;
    }
    if (this.#budget?.foresees(spots.length * fields.size) === false) return undefined;
    for (const spot of spots) spot.typename = type.name;
    return this.#resolveAll(type, fields, spots);
  }

  /** Nulls the nearest place that may be null. Nothing more is reported from inside a place that is null already. */
  #fail(spot: Spot, nodes: readonly FieldNode[], error: unknown): void {
    const path: Key[] = [];
    for (let at: Spot | undefined = spot; at; at = at.parent) {
      if (at.isNulled) return;
      if (at.parent) path.unshift(at.key);
    }
    if (path.length === 1 || this.#errors.length < MOST_ERRORS_BELOW_THE_ROOT)
      this.#errors.push(locatedError(error, nodes, path));
    let nulled = spot;
    while (!nulled.isNullable && nulled.parent) nulled = nulled.parent;
    nulled.isNulled = true;
    if (nulled.parent) nulled.parent.result[nulled.key] = null;
  }
}

function spotOf(
  source: unknown,
  result: Spot['result'],
  parent: Spot | undefined,
  key: Key,
  isNullable: boolean,
): Spot {
  return { source, result, parent, key, isNullable, isNulled: false, typename: undefined };
}

function pathTo(key: Key, { parent, key: ownKey, typename }: Spot): Path {
  return { prev: parent && pathTo(ownKey, parent), key, typename };
}

function restOf(column: Column, from: number): Column {
  const { parents, keys } = column;
  return { ...column, parents: parents.slice(from), keys: typeof keys === 'object' ? keys.slice(from) : keys };
}

function allOf(waits: readonly Waiting[]): Waiting {
  const pending = waits.filter((wait) => wait !== undefined);
  return pending.length > 1 ? Promise.all(pending) : pending[0];
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error('A resolver failed.', { cause: thrown });
}
