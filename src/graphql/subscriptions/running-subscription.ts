import { createSourceEventStream, type ExecutionArgs, type ExecutionResult, type GraphQLSchema } from 'graphql';
import { buildExecutionContext } from 'graphql/execution/execute.js';
import { ApiError } from '../../base/errors.ts';
import { isUnavailable } from '../../base/retry.ts';
import type { Field } from '../../fields/field.ts';
import type { Model } from '../../model/model.ts';
import { type Access, withMemory } from '../../records/access.ts';
import { Records } from '../../records/records.ts';
import type { Turns } from '../../records/watch/turns.ts';
import { type ChangeEvent, Watch } from '../../records/watch/watch.ts';
import { checkOperation } from '../check-operation.ts';
import type { RequestContext } from '../context.ts';
import { presentError } from '../errors.ts';
import { executeWithinBudget } from '../execute-within-budget.ts';
import type { SubscriptionRoot } from '../schema/subscriptions.ts';
import type { SchemaCache } from '../schema-cache.ts';
import type { Slice } from '../slices/slice.ts';
import { STALL_MS } from './outboxes.ts';
import { pack } from './parcel.ts';
import { isNamedIn, typesOf } from './selected-fields.ts';

const CHECK_MS = 1_000;
export const HOW_TO_RESUME = 'Subscribe again, with the last cursor that you received as "after".';

export interface Surroundings {
  readonly turns: Turns;
  readonly upkeep: Turns;
  readonly schemas: SchemaCache;
}

/** One running subscription operation. Its results end with one that has `errors` and no `data`, unless the caller left. */
export class RunningSubscription {
  readonly #ending = new AbortController();
  /** It keeps no schema. Each event takes one from the cache, which so bounds them all. */
  readonly #args: Omit<ExecutionArgs, 'schema'>;
  readonly #context: RequestContext;
  readonly #surroundings: Surroundings;
  #sliced: { readonly model: Model | undefined; readonly slice: Slice };
  /** When the result that the caller is yet to take was given. */
  #givenAt: number | undefined;

  constructor({ schema: _, ...args }: ExecutionArgs, slice: Slice, surroundings: Surroundings) {
    this.#args = args;
    this.#context = args.contextValue as RequestContext;
    this.#surroundings = surroundings;
    this.#sliced = { model: this.#context.records?.access.model, slice };
  }

  /** Aborts when it has ended, and holds nothing any more. */
  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  end(reason?: unknown): void {
    this.#ending.abort(reason);
  }

  async start(records: Records, schema: GraphQLSchema): Promise<ExecutionResult | AsyncIterable<ExecutionResult>> {
    const [{ signal }, { document }] = [this.#context, this.#args];
    const types = typesOf(document, schema);
    if (signal.aborted) this.end();
    signal.addEventListener('abort', () => this.end(signal.reason), { signal: this.ended });
    const rootValue: SubscriptionRoot = {
      watch: async (asked) => {
        const request = {
          ...asked,
          selects: (field: Field) => isNamedIn(document, field),
          suits: (access: Access) => this.#suits(access, types),
          turns: this.#surroundings.turns,
        };
        const watch = await Watch.start(records.access.scope, request, this.ended);
        this.#keepChecking(watch);
        return this.#results(watch);
      },
    };
    const source = await createSourceEventStream({ ...this.#args, schema, rootValue });
    if (!(Symbol.asyncIterator in source)) this.end();
    return source as ExecutionResult | AsyncIterable<ExecutionResult>;
  }

  /** A subscription that has no events must end all the same when its caller loses their access. */
  #keepChecking(watch: Watch): void {
    this.ended.throwIfAborted();
    let isRenewing = false;
    const timer = setInterval(async () => {
      if (watch.isBehind && performance.now() - (this.#givenAt ?? Number.POSITIVE_INFINITY) > STALL_MS) {
        return this.end(new ApiError('UNAVAILABLE', `The events were not read fast enough. ${HOW_TO_RESUME}`));
      }
      if (isRenewing) return;
      isRenewing = true;
      await this.#surroundings.upkeep.run(() => watch.renew()).catch((error: unknown) => this.end(error));
      isRenewing = false;
    }, CHECK_MS);
    this.ended.addEventListener('abort', () => clearInterval(timer));
  }

  async *#results(watch: Watch): AsyncGenerator<ExecutionResult> {
    try {
      for (;;) {
        const result = await watch.next((event) => this.#resultOf(event));
        this.ended.throwIfAborted();
        this.#givenAt = performance.now();
        yield result;
        this.#givenAt = undefined;
      }
    } catch (error) {
      this.end(error);
      const { upkeep } = this.#surroundings;
      // Thousands may end at once, for one reason.
      if (!this.#context.signal.aborted) await upkeep.run(() => upkeep.nextStep());
      if (!this.#context.signal.aborted) yield this.#presented({}, [this.ended.reason]);
    } finally {
      this.end();
    }
  }

  /** Each event has a `Records` of its own, so its relations are read afresh and it has a whole budget. */
  #resultOf(event: ChangeEvent): Promise<ExecutionResult> {
    return withMemory(event.scope, (scope) => this.#execute(event, new Records(scope)), { isPatient: true });
  }

  async #execute(event: ChangeEvent, records: Records): Promise<ExecutionResult> {
    const schema = await this.#schemaOf(records.access);
    const contextValue = Object.assign(Object.create(this.#context), { records });
    const ready = buildExecutionContext({ schema, ...this.#args, rootValue: event, contextValue });
    const result = 'operation' in ready ? await executeWithinBudget(ready, records.budget) : { errors: ready };
    // Events that shared a read are all ready at once, and each is still to be written out.
    await this.#surroundings.turns.room();
    if (!result.errors) return pack(result);
    const outage = result.errors.find(({ originalError }) => isUnavailable(originalError));
    if (outage) throw outage.originalError;
    return pack(this.#presented(result, result.errors));
  }

  #presented(result: ExecutionResult, errors: readonly unknown[]): ExecutionResult {
    const { log, signal, summary } = this.#context;
    const presented = errors.map((error) => presentError(error, log, signal));
    if (!('data' in result)) summary.code = presented[0]?.extensions.code as string | undefined;
    return { ...result, errors: presented };
  }

  /** Whether the document is still valid in a later model, and each field that it selects has kept its type. */
  async #suits({ model, scope }: Access, types: string): Promise<boolean> {
    const check = (scope: Access['scope']) => this.#check({ model, scope });
    const { errors, schema } = await withMemory(scope, check, { isPatient: true });
    return !errors.length && typesOf(this.#args.document, schema) === types;
  }

  async #schemaOf(access: Access): Promise<GraphQLSchema> {
    const { model, slice } = this.#sliced;
    return model === access.model
      ? this.#surroundings.schemas.get(slice, access.scope)
      : (await this.#check(access)).schema;
  }

  async #check(access: Pick<Access, 'model' | 'scope'>): ReturnType<typeof checkOperation> {
    const { document, variableValues } = this.#args;
    const checked = await checkOperation(this.#surroundings.schemas, access, document, variableValues);
    this.#sliced = { model: access.model, slice: checked.slice };
    return checked;
  }
}
