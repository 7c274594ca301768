import { GraphQLError, type OperationDefinitionNode } from 'graphql';
import { type ApiError, toApiError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';

export function extensionsOf({ code, issues, committed }: ApiError): Record<string, unknown> {
  return { code, ...(issues.length > 0 && { issues }), ...committed };
}

/** An error that ends a request before any field is resolved. */
export function requestError(error: ApiError, status = 400): GraphQLError {
  // With `spec`, a client that accepts only application/json gets 200, as GraphQL over HTTP asks.
  return new GraphQLError(error.message, {
    extensions: { ...extensionsOf(error), http: { status, spec: status === 400 } },
  });
}

/** Validation passes over an operation of a kind that the schema lacks, such as a read-only role's mutation. */
export function noSuchOperation(node: OperationDefinitionNode): GraphQLError {
  return new GraphQLError(`There is no ${node.operation} that this caller may send here.`, {
    nodes: node,
    extensions: { code: 'GRAPHQL_VALIDATION_FAILED', http: { status: 400, spec: true } },
  });
}

/** Gives a catalogued error its code, leaves GraphQL's own as they are, and logs and masks anything else. */
export function presentError(error: unknown, log: Log, signal?: AbortSignal): GraphQLError {
  const located = error instanceof GraphQLError ? error : undefined;
  let cause = error;
  while (cause instanceof GraphQLError && cause.originalError) cause = cause.originalError;
  if (located && cause instanceof GraphQLError) return located;
  const shown = toApiError(cause);
  if (shown.cause && !signal?.aborted) log.error({ err: shown.cause }, shown.message);
  const extensions = {
    ...extensionsOf(shown),
    ...(shown.code === 'INTERNAL_SERVER_ERROR' && { unexpected: true }),
    ...(located?.extensions.committed === true && located.extensions),
  };
  return new GraphQLError(shown.message, { nodes: located?.nodes, path: located?.path, extensions });
}
