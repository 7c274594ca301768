import { type ExecutionResult, GraphQLError } from 'graphql';
import { type Committed, committedOf } from '../base/errors.ts';
import type { OnFailedAnswer } from './execute-by-level.ts';

/** Each field of a plain mutation commits by itself, so an error in its answer must not pass for a refusal. */
export async function markingCommitted(
  execute: (onFailedAnswer: OnFailedAnswer) => Promise<ExecutionResult>,
): Promise<ExecutionResult> {
  const marks = new Map<unknown, Committed>();
  const result = await execute((key, written) => marks.set(key, committedOf(written)));
  if (!result.errors) return result;
  const errors = result.errors.map((error) => {
    const { message, nodes, path, originalError, extensions } = error;
    const committed = marks.get(path?.[0]);
    if (!committed) return error;
    // Thousands of ids are not repeated for each error.
    if (committed.ids) marks.set(path?.[0], committedOf());
    return new GraphQLError(message, { nodes, path, originalError, extensions: { ...extensions, ...committed } });
  });
  return { ...result, errors };
}
