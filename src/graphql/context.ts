import type { DocumentNode, ExecutionResult } from 'graphql';
import type { GraphQLParams } from 'graphql-yoga';
import type { Exchange } from '../base/exchange.ts';
import type { Records } from '../records/records.ts';
import type { Admin } from './admin/context.ts';
import type { Checked } from './check-operation.ts';

/** What one operation runs with. A tenant's has `records`, and the admin API's has `admin`. */
export interface RequestContext extends Pick<Exchange, 'limits' | 'log' | 'signal' | 'summary'> {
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
