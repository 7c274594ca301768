import { type ExecutionArgs, type ExecutionResult, getOperationAST, type OperationDefinitionNode } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { DEPTH_AROUND_JSON } from '../base/body.ts';
import { ApiError } from '../base/errors.ts';
import { isDeeperThan } from '../base/json.ts';
import { limitExceeded } from '../base/limits.ts';
import { Budget } from '../records/budget.ts';
import { executeAtomically, isAtomic } from './atomic.ts';
import type { RequestContext } from './context.ts';
import { requestError } from './errors.ts';
import { executeWithinBudget } from './execute-within-budget.ts';
import { checkRepeatedVariables } from './parse-document.ts';
import { normaliseVariables } from './variables.ts';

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
  const { summary, limits, posted } = given.contextValue as RequestContext;
  const operation = getOperationAST(given.document, given.operationName);
  if (!operation) return run(given);
  summary.operation = operation.operation;
  summary.name = operation.name?.value;
  let variableValues: Record<string, unknown>;
  try {
    // A body's depth was checked before it was parsed. A URL's was not.
    if (!posted && isDeeperThan(given.variableValues, limits.JSON_DEPTH + DEPTH_AROUND_JSON))
      throw limitExceeded(limits, 'JSON_DEPTH', 'The variables are nested too deeply');
    variableValues = normaliseVariables(given.schema, operation, given.variableValues, limits);
    checkRepeatedVariables(given.document, operation, variableValues, limits);
  } catch (error) {
    if (error instanceof ApiError) return { errors: [requestError(error)] };
    throw error;
  }
  return run({ ...given, variableValues }, operation);
}

function execute(args: ExecutionArgs, operation?: OperationDefinitionNode): Promise<ExecutionResult> {
  const context = args.contextValue as RequestContext;
  const { records, limits } = context;
  if (!records || !operation || !isAtomic(operation))
    return executeWithinBudget(args, records?.budget ?? new Budget(limits));
  return executeAtomically(records, (within) =>
    executeWithinBudget({ ...args, contextValue: { ...context, records: within } }, within.budget),
  );
}
