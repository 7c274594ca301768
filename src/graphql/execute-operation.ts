import {
  type ExecutionArgs,
  type ExecutionResult,
  type GraphQLSchema,
  getOperationAST,
  type OperationDefinitionNode,
} from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { DEPTH_AROUND_JSON } from '../base/body.ts';
import { ApiError } from '../base/errors.ts';
import { isDeeperThan } from '../base/json.ts';
import { limitExceeded } from '../base/limits.ts';
import { finishInSlices, type Steps } from '../base/steps.ts';
import { Budget } from '../records/budget.ts';
import { executeAtomically, isAtomic } from './atomic.ts';
import type { Checked } from './check-operation.ts';
import { markingCommitted } from './committed.ts';
import type { RequestContext } from './context.ts';
import { noSuchOperation, requestError } from './errors.ts';
import type { Operation } from './execute-by-level.ts';
import { executeWithinBudget } from './execute-within-budget.ts';
import { checkRepeatedVariables, sizeOf } from './parse-document.ts';
import { fragmentsOf } from './schema/selections.ts';
import type { SchemaCache } from './schema-cache.ts';
import type { Slice } from './slices/slice.ts';
import type { Subscriptions } from './subscriptions/subscriptions.ts';
import { takeChangeCursor } from './subscriptions/take-change-cursor.ts';
import { readVariables } from './variables.ts';

const MANY_TOKENS = 1_000;

type Variables = Record<string, unknown>;
type Run = (args: ExecutionArgs, ready: Operation, slice: Slice | undefined) => unknown;

/** What stands between a valid document and its executor: its schema, variables, `@atomic` and the response's budget. */
export function useOperations(schemas: SchemaCache, subscriptions: Subscriptions): Plugin<RequestContext> {
  const subscribe: Run = (args, { schema, variableValues }, slice) =>
    subscriptions.subscribe({ ...args, schema, variableValues }, slice);
  return {
    onExecute({ args: given, setExecuteFn }) {
      setExecuteFn((args) => withVariables(args, schemas, (_, ready) => execute(ready)));
      return takeChangeCursor(given);
    },
    onSubscribe: ({ setSubscribeFn }) => setSubscribeFn((args) => withVariables(args, schemas, subscribe)),
  };
}

async function withVariables(args: ExecutionArgs, schemas: SchemaCache, run: Run): Promise<unknown> {
  const { document, rootValue, contextValue } = args;
  const context = contextValue as RequestContext;
  const { summary, records } = context;
  let { schema, slice } = context.checked as Checked;
  context.checked = undefined;
  // Yoga has refused a request that names none.
  const operation = getOperationAST(document, args.operationName) as OperationDefinitionNode;
  summary.operation = operation.operation;
  summary.name = operation.name?.value;
  if (!schema.getRootType(operation.operation)) return { errors: [noSuchOperation(operation)] };
  let variableValues = await finishInSlices(variablesFor(schema, operation, args));
  // Only the whole model knows what a wrong key may have meant.
  if (records && slice?.parts && hasUnknownKey(variableValues)) {
    slice = schemas.wholeFor(records.access);
    schema = await schemas.get(slice, records.access.scope);
    variableValues = await finishInSlices(variablesFor(schema, operation, args));
  }
  if (variableValues instanceof ApiError) return { errors: [requestError(variableValues)] };
  const fragments = fragmentsOf(document);
  return run(args, { schema, operation, fragments, variableValues, rootValue, contextValue }, slice);
}

/** Gives the refusal, if they are wrong. */
function* variablesFor(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  { document, variableValues: sent, contextValue }: ExecutionArgs,
): Steps<Variables | ApiError> {
  const { limits, posted } = contextValue as RequestContext;
  try {
    // A body's depth was checked before it was parsed. A URL's was not.
    if (!posted && isDeeperThan(sent, limits.JSON_DEPTH + DEPTH_AROUND_JSON))
      throw limitExceeded(limits, 'JSON_DEPTH', 'The variables are nested too deeply');
    const variables = yield* readVariables(schema, operation, sent, limits);
    yield* checkRepeatedVariables(document, operation, sent ?? {}, limits);
    // Validating a large document has taken a while, and so will running it.
    if (sizeOf(document).tokens > MANY_TOKENS) yield;
    return variables;
  } catch (error) {
    if (error instanceof ApiError) return error;
    throw error;
  }
}

function hasUnknownKey(read: Variables | ApiError): boolean {
  return read instanceof ApiError && read.issues.some(({ rule }) => rule === 'unknown');
}

function execute(ready: Operation): Promise<ExecutionResult> {
  const context = ready.contextValue as RequestContext;
  const { records, admin, limits } = context;
  const budget = records?.budget ?? new Budget(limits, admin?.useMemory);
  if (ready.operation.operation !== 'mutation') return executeWithinBudget(ready, budget);
  if (!records || !isAtomic(ready.operation))
    return markingCommitted((onFailedAnswer) => executeWithinBudget(ready, budget, onFailedAnswer));
  return executeAtomically(records, (within) =>
    executeWithinBudget({ ...ready, contextValue: { ...context, records: within } }, within.budget),
  );
}
