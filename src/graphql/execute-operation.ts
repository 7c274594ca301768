import { type ExecutionArgs, type ExecutionResult, execute as executeInOrder, getOperationAST } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { ApiError } from '../base/errors.ts';
import type { Records } from '../records/records.ts';
import { executeAtomically, isAtomic } from './atomic.ts';
import type { RequestContext } from './endpoint.ts';
import { requestError } from './errors.ts';
import { normaliseVariables } from './variables.ts';

type Execute = (args: ExecutionArgs) => unknown;

/** What stands between a valid document and its executor: variables, `@atomic` and the response's budget. */
export function useOperations(): Plugin<RequestContext> {
  return {
    // Yoga's own executor answers with fields in the order in which they finish, not that of the query.
    onExecute: ({ setExecuteFn }) => setExecuteFn((args) => run(executeInOrder, args)),
    onSubscribe: ({ subscribeFn, setSubscribeFn }) => setSubscribeFn((args) => run(subscribeFn, args)),
  };
}

async function run(execute: Execute, given: ExecutionArgs): Promise<unknown> {
  const context = given.contextValue as RequestContext;
  const operation = getOperationAST(given.document, given.operationName);
  if (!operation) return execute(given);
  Object.assign(context.summary, { operation: operation.operation, name: operation.name?.value });
  let args: ExecutionArgs;
  try {
    args = {
      ...given,
      variableValues: normaliseVariables(given.schema, operation, given.variableValues, context.limits),
    };
  } catch (error) {
    if (error instanceof ApiError) return { errors: [requestError(error)] };
    throw error;
  }
  const { records } = context;
  if (!records || operation.operation === 'subscription') return execute(args);
  const executeOn = async (own: Records): Promise<ExecutionResult> => {
    const contextValue = own === records ? context : { ...context, records: own };
    return withinBudget(
      (await execute({ ...args, contextValue })) as ExecutionResult,
      own,
      operation.operation === 'query',
    );
  };
  return isAtomic(operation) ? executeAtomically(records, executeOn) : executeOn(records);
}

/** Past the limit, every further field fails alike. One error says it, and a query's partial answer is worth nothing. */
function withinBudget(result: ExecutionResult, { budget: { overrun } }: Records, isQuery: boolean): ExecutionResult {
  if (!overrun) return result;
  const first = result.errors?.find((error) => error.originalError === overrun);
  const errors = result.errors?.filter((error) => error === first || error.originalError !== overrun);
  return { data: isQuery ? null : result.data, errors };
}
