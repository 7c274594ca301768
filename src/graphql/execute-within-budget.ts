import { type ExecutionResult, GraphQLError } from 'graphql';
import type { Budget } from '../records/budget.ts';
import { executeByLevel, type OnFailedAnswer, type Operation } from './execute-by-level.ts';

/** Past a limit, one error says so. A partial answer is worth nothing, except for what it says of writes that were made. */
export async function executeWithinBudget(
  ready: Operation,
  budget: Budget,
  onFailedAnswer?: OnFailedAnswer,
): Promise<ExecutionResult> {
  const isMutation = ready.operation.operation === 'mutation';
  const result = await new Promise<ExecutionResult>((resolve, reject) => {
    // The reads that a query still has queued are dropped when its response ends.
    if (!isMutation) budget.onOverrun = () => resolve({});
    executeByLevel(ready, budget, onFailedAnswer).then(resolve, reject);
  });
  const { overrun: originalError } = budget;
  if (!originalError) return result;
  // Mutations run in turn, and none starts after the one whose answer went over.
  const last = isMutation ? Object.keys(result.data ?? {}).at(-1) : undefined;
  const overrun = new GraphQLError(originalError.message, { originalError, path: last ? [last] : undefined });
  if (!last) return { data: null, errors: [overrun] };
  const earlier = result.errors?.filter(({ path }) => path?.[0] !== last) ?? [];
  return { data: { ...result.data, [last]: null }, errors: [...earlier, overrun] };
}
