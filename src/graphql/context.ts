import type { DocumentNode, ExecutionResult } from 'graphql';
import type { GraphQLParams } from 'graphql-yoga';
import type { Exchange } from '../base/exchange.ts';
import type { Records } from '../records/records.ts';
import type { Admin } from './admin/context.ts';
import type { Checked } from './check-operation.ts';

export type Call = Pick<Exchange, 'limits' | 'log' | 'signal' | 'summary'>;
export type Target = Pick<RequestContext, 'records' | 'admin'>;

/** What one operation runs with. A tenant's has `records`, and the admin API's has `admin`. */
export interface RequestContext extends Call {
  readonly records?: Records;
  readonly admin?: Admin;
  /** What a POST asked for. */
  readonly posted?: GraphQLParams;
  /** Its text as it was parsed, or the reason why it was not. */
  document?: DocumentNode | Error;
  /** Taken away once it starts, since a subscription must not keep a schema that the cache has dropped. */
  checked?: Checked;
  /** What it has come to, if Yoga is only to send that. */
  readonly result?: ExecutionResult | AsyncIterable<ExecutionResult>;
  /** Whether the caller can be sent more than one result. */
  readonly takesStreams: boolean;
  /** Takes a subscription's results out of the hands of Yoga's HTTP side. */
  readonly takeEvents?: (results: AsyncIterable<ExecutionResult>) => void;
  /** The same, for the text of a large result. */
  readonly takePieces?: (pieces: Iterable<string>) => void;
}

/** It has from the start each key that Yoga and the plugins will set, so that all contexts share one hidden class. */
export function contextOf(
  { limits, log, signal, summary }: Call,
  { records, admin }: Target,
  posted: GraphQLParams | undefined,
  takesStreams: boolean,
): RequestContext {
  const later = { document: undefined, checked: undefined, params: undefined, request: undefined };
  return { records, admin, limits, log, signal, summary, posted, takesStreams, ...later };
}
