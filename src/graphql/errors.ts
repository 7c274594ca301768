import { GraphQLError } from 'graphql';
import { ApiError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';

export function extensionsOf({ code, issues }: ApiError): Record<string, unknown> {
  return issues.length ? { code, issues } : { code };
}

/** An error that ends a request before any field is resolved. */
export function requestError(error: ApiError, status = 400): GraphQLError {
  // With `spec`, a client that accepts only application/json gets 200, as GraphQL over HTTP asks.
  return new GraphQLError(error.message, {
    extensions: { ...extensionsOf(error), http: { status, spec: status === 400 } },
  });
}

/** Gives a catalogued error its code, leaves GraphQL's own as they are, and logs and masks anything else. */
export function presentError(error: unknown, log: Log, signal?: AbortSignal): GraphQLError {
  const located = error instanceof GraphQLError ? error : undefined;
  let cause = error;
  while (cause instanceof GraphQLError && cause.originalError) cause = cause.originalError;
  if (located && cause instanceof GraphQLError) return located;
  const place = { nodes: located?.nodes, path: located?.path };
  if (cause instanceof ApiError) return new GraphQLError(cause.message, { ...place, extensions: extensionsOf(cause) });
  if (!signal?.aborted) log.error({ err: cause }, 'Unexpected error.');
  return new GraphQLError('Unexpected error.', {
    ...place,
    extensions: { code: 'INTERNAL_SERVER_ERROR', unexpected: true },
  });
}
