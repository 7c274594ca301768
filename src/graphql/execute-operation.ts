import { type ExecutionArgs, type ExecutionResult, getOperationAST, type OperationDefinitionNode } from 'graphql';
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
import { requestError } from './errors.ts';
import { executeWithinBudget } from './execute-within-budget.ts';
import { checkRepeatedVariables, sizeOf } from './parse-document.ts';
import type { SchemaCache } from './schema-cache.ts';
import { type Slice, wholeOf } from './slices/slice.ts';
import type { Subscriptions } from './subscriptions/subscriptions.ts';
import { takeChangeCursor } from './subscriptions/take-change-cursor.ts';
import { readVariables, withCoercedVariables } from './variables.ts';

const MANY_TOKENS = 1_000;

type Run = (args: ExecutionArgs, operation: OperationDefinitionNode | undefined, slice: Slice | undefined) => unknown;

/** What stands between a valid document and its executor: its schema, variables, `@atomic` and the response's budget. */
export function useOperations(schemas: SchemaCache, subscriptions: Subscriptions): Plugin<RequestContext> {
  const subscribe: Run = (args, _, slice) => subscriptions.subscribe(args, slice);
  return {
    onExecute({ args: given, setExecuteFn }) {
      setExecuteFn((args) => withVariables(args, schemas, execute));
      return takeChangeCursor(given);
    },
    onSubscribe: ({ setSubscribeFn }) => setSubscribeFn((args) => withVariables(args, schemas, subscribe)),
  };
}

async function withVariables(args: ExecutionArgs, schemas: SchemaCache, run: Run): Promise<unknown> {
  const context = args.contextValue as RequestContext;
  const { summary, records } = context;
  let { schema, slice } = context.checked as Checked;
  context.checked = undefined;
  const operation = getOperationAST(args.document, args.operationName);
  if (!operation) return run({ ...args, schema }, undefined, slice);
  summary.operation = operation.operation;
  summary.name = operation.name?.value;
  let ready = await finishInSlices(prepare({ ...args, schema }, operation));
  // Only the whole model knows what a wrong key may have meant.
  if (ready instanceof ApiError && records && slice?.parts && ready.issues.some(({ rule }) => rule === 'unknown')) {
    slice = wholeOf(records.access.model);
    schema = await schemas.get(slice, records.access.scope);
    ready = await finishInSlices(prepare({ ...args, schema }, operation));
  }
  return ready instanceof ApiError ? { errors: [requestError(ready)] } : run(ready, operation, slice);
}

/** Gives the refusal, if the variables are wrong. */
function* prepare(given: ExecutionArgs, operation: OperationDefinitionNode): Steps<ExecutionArgs | ApiError> {
  const { schema, document, variableValues: sent, contextValue } = given;
  const { limits, posted } = contextValue as RequestContext;
  try {
    // A body's depth was checked before it was parsed. A URL's was not.
    if (!posted && isDeeperThan(sent, limits.JSON_DEPTH + DEPTH_AROUND_JSON))
      throw limitExceeded(limits, 'JSON_DEPTH', 'The variables are nested too deeply');
    const variableValues = yield* readVariables(schema, operation, sent, limits);
    yield* checkRepeatedVariables(document, operation, sent ?? {}, limits);
    // Validating a large document has taken a while, and so will running it.
    if (sizeOf(document).tokens > MANY_TOKENS) yield;
    if (operation.operation === 'subscription') return { ...given, variableValues };
    return { ...given, variableValues, document: withCoercedVariables(document, operation, variableValues) };
  } catch (error) {
    if (error instanceof ApiError) return error;
    throw error;
  }
}

function execute(args: ExecutionArgs, operation?: OperationDefinitionNode): Promise<ExecutionResult> {
  const context = args.contextValue as RequestContext;
  const { records, admin, limits } = context;
  const budget = records?.budget ?? new Budget(limits, admin?.useMemory);
  if (operation?.operation !== 'mutation') return executeWithinBudget(args, budget);
  if (!records || !isAtomic(operation))
    return markingCommitted((onFailedAnswer) => executeWithinBudget(args, budget, onFailedAnswer));
  return executeAtomically(records, (within) =>
    executeWithinBudget({ ...args, contextValue: { ...context, records: within } }, within.budget),
  );
}
