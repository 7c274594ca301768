import { type ExecutionResult, GraphQLError } from 'graphql';
import { committedOf } from '../base/errors.ts';
import type { OnMutated } from './execute-by-level.ts';

/** Each field of a plain mutation commits by itself, so an error in its answer must not pass for a refusal. */
export async function markingCommitted(
  execute: (onMutated: OnMutated) => Promise<ExecutionResult>,
): Promise<ExecutionResult> {
  const written = new Map<unknown, unknown>();
  const result = await execute((key, value) => written.set(key, value));
  if (!result.errors) return result;
  const errors = result.errors.map((error) => {
    const { message, nodes, path, originalError, extensions } = error;
    if (!written.has(path?.[0])) return error;
    const committed = committedOf(written.get(path?.[0]));
    // Thousands of ids are not repeated for each error.
    if (committed.ids) written.set(path?.[0], undefined);
    return new GraphQLError(message, { nodes, path, originalError, extensions: { ...extensions, ...committed } });
  });
  return { ...result, errors };
}
