import type { ExecutionResult, FormattedExecutionResult } from 'graphql';

/** A result without the notes that errors carry for Yoga, which only its own HTTP side removes. */
export function asSent(result: ExecutionResult): FormattedExecutionResult {
  const errors = result.errors?.map((error) => {
    const { http: _http, unexpected: _unexpected, ...extensions } = error.extensions;
    return { ...error.toJSON(), extensions };
  });
  return { ...result, errors };
}
