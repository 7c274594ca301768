import { type ExecutionArgs, type ExecutionResult, getOperationAST, type OperationDefinitionNode } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { DEPTH_AROUND_JSON } from '../base/body.ts';
import { ApiError } from '../base/errors.ts';
import { isDeeperThan } from '../base/json.ts';
import { limitExceeded } from '../base/limits.ts';
import { finishInSlices, type Steps } from '../base/steps.ts';
import { Budget } from '../records/budget.ts';
import { executeAtomically, isAtomic } from './atomic.ts';
import { markingCommitted } from './committed.ts';
import type { RequestContext } from './context.ts';
import { requestError } from './errors.ts';
import { executeWithinBudget } from './execute-within-budget.ts';
import { checkRepeatedVariables, sizeOf } from './parse-document.ts';
import { readVariables, withCoercedVariables } from './variables.ts';

const MANY_TOKENS = 1_000;

type Run = (args: ExecutionArgs, operation?: OperationDefinitionNode) => unknown;

/** What stands between a valid document and its executor: variables, `@atomic` and the response's budget. */
export function useOperations(): Plugin<RequestContext> {
  return {
    onExecute: ({ setExecuteFn }) => setExecuteFn((args) => withVariables(args, execute)),
    onSubscribe: ({ subscribeFn, setSubscribeFn }) =>
      setSubscribeFn((args) => withVariables(args, (ready) => subscribeFn(ready))),
  };
}

function withVariables(given: ExecutionArgs, run: Run): unknown {
  const { summary } = given.contextValue as RequestContext;
  const operation = getOperationAST(given.document, given.operationName);
  if (!operation) return run(given);
  summary.operation = operation.operation;
  summary.name = operation.name?.value;
  const ready = finishInSlices(prepare(given, operation));
  const start = (args: ExecutionArgs | ApiError): unknown =>
    args instanceof ApiError ? { errors: [requestError(args)] } : run(args, operation);
  return ready instanceof Promise ? ready.then(start) : start(ready);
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
