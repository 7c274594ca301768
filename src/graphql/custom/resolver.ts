import {
  defaultFieldResolver,
  type GraphQLAbstractType,
  type GraphQLFieldResolver,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  getNullableType,
  isAbstractType,
  isLeafType,
  isListType,
  isNonNullType,
} from 'graphql';
import { ApiError, afterCommit } from '../../base/errors.ts';
import { isObject, type JsonObject, own } from '../../base/json.ts';
import { inTime } from '../../records/for-code/in-time.ts';
import { runCode } from '../../records/for-code/run-code.ts';
import type { CodeContext } from '../../records/for-code/types.ts';
import { forCode, fromCode } from '../../records/for-code/values.ts';
import type { Records } from '../../records/records.ts';
import { READS_PATH } from '../execute-by-level.ts';
import { SCALARS } from '../scalars.ts';
import { checkSelection } from '../schema/check-selection.ts';
import { selectedOfRecord } from '../schema/selections.ts';
import type { TenantContext } from '../schema/tenant-context.ts';
import { argumentsForCode } from './arguments.ts';
import { isRoot, type Resolver, type Template } from './custom-field.ts';

/** A value of a union or an interface, as the executor needs it. The vendor's own object is left as it is. */
class Typed {
  readonly __typename: string;
  readonly value: unknown;

  constructor(type: string, value: unknown) {
    this.__typename = type;
    this.value = value;
  }
}

/** Stands for a record that does not exist, or that the caller cannot read. */
const HIDDEN = Symbol('hidden');

export function resolverFor(template: Template, on: string, name: string): GraphQLFieldResolver<unknown, unknown> {
  const given = own(own(template.resolvers, on) ?? {}, name) as Resolver | undefined;
  const parentFor = (source: unknown, { access }: Records): unknown => {
    if (template.ownTypes.has(on)) return source instanceof Typed ? source.value : source;
    return isRoot(on) ? undefined : forCode(source as JsonObject, access.entity(on).fields);
  };
  const resolve: GraphQLFieldResolver<unknown, unknown> = async (source, sent, context, info) => {
    const { records } = context as TenantContext;
    const answer = new Answer(template, records, info);
    const parent = parentFor(source, records);
    const property = given ? undefined : (parent as Record<string, unknown>)[name];
    if (!given && typeof property !== 'function') return answer.from(property);
    const call = (within: Records): Promise<unknown> => {
      const args = argumentsForCode(sent, info, records.access.limits);
      return callCode(within, (code) => (given ?? defaultFieldResolver)(parent, args, code, info));
    };
    if (on !== 'Mutation') return answer.from(await call(records));
    checkSelection(info, records);
    const result = await records.atomic(call);
    return answer.from(result).catch((error: unknown) => {
      throw records.isInTransaction ? error : afterCommit(error);
    });
  };
  return Object.assign(resolve, { [READS_PATH]: true });
}

/** As in graphql-js, to return an error is to throw it. */
function callCode(records: Records, code: (context: CodeContext) => unknown): Promise<unknown> {
  const run = async (context: CodeContext): Promise<unknown> => {
    const result = await code(context);
    if (result instanceof Error) throw result;
    return result;
  };
  return inTime({ limits: records.access.limits, what: 'A resolver' }, (until) => runCode(records, run, { until }));
}

/** Turns what code gives for one field into what the executor takes. Each record in it is read again, as the caller. */
class Answer {
  readonly #template: Template;
  readonly #records: Records;
  readonly #info: GraphQLResolveInfo;

  constructor(template: Template, records: Records, info: GraphQLResolveInfo) {
    this.#template = template;
    this.#records = records;
    this.#info = info;
  }

  async from(given: unknown): Promise<unknown> {
    const { returnType } = this.#info;
    const value = await this.#complete(given, returnType);
    if (value !== HIDDEN) return value;
    if (!isNonNullType(returnType)) return null;
    throw new ApiError('NOT_FOUND', 'The record does not exist, or this caller cannot read it.');
  }

  async #complete(given: unknown, declared: GraphQLOutputType): Promise<unknown> {
    const [value, type] = [await given, getNullableType(declared)];
    if (value === null || value === undefined || value instanceof Error) return value;
    if (isListType(type)) {
      if (typeof value !== 'object' || !(Symbol.iterator in value)) throw this.#misfit('a list');
      const items = Array.from(value as Iterable<unknown>, (item) => this.#complete(item, type.ofType));
      return (await Promise.all(items)).filter((item) => item !== HIDDEN);
    }
    if (isLeafType(type)) {
      if (type === SCALARS.Date && value instanceof Date) return value.toISOString().slice(0, 10);
      if (type === SCALARS.Decimal || type === SCALARS.BigInt) return String(value);
      return type.name in SCALARS ? fromCode(value, [], this.#records.access.limits) : value;
    }
    const name = isAbstractType(type) ? await this.#typeOf(value, type) : String(type);
    if (this.#template.ownTypes.has(name)) return isAbstractType(type) ? new Typed(name, value) : value;
    const record = await this.#readAgain(name, value);
    return record ? { ...record, __typename: name } : HIDDEN;
  }

  async #typeOf(value: unknown, type: GraphQLAbstractType): Promise<string> {
    const resolveType = own(this.#template.resolvers, type.name)?.__resolveType;
    const name =
      typeof resolveType === 'function'
        ? await callCode(this.#records, (context) => resolveType(value, context, this.#info, type))
        : (value as { __typename?: unknown }).__typename;
    const found = this.#info.schema.getPossibleTypes(type).find((each) => each.name === name);
    if (!found) throw this.#misfit(`a value whose __typename or __resolveType is a type of ${type.name}`);
    return found.name;
  }

  #readAgain(entity: string, value: unknown): Promise<JsonObject | null> {
    const id = isObject(value) ? value.id : value;
    if (typeof id !== 'string' && typeof id !== 'number') throw this.#misfit(`a ${entity} with its id`);
    this.#records.budget.spend(1);
    return this.#records.read.get(entity, String(id), selectedOfRecord(this.#info));
  }

  #misfit(what: string): Error {
    return new TypeError(`${this.#info.parentType.name}.${this.#info.fieldName} must give ${what}.`);
  }
}
