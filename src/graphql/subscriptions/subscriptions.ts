import type { ExecutionArgs } from 'graphql';
import { collectFields } from 'graphql/execution/collectFields.js';
import { buildExecutionContext } from 'graphql/execution/execute.js';
import { ApiError, badInput } from '../../base/errors.ts';
import { limitExceeded } from '../../base/limits.ts';
import type { Memory } from '../../base/memory.ts';
import { Turns } from '../../records/watch/turns.ts';
import type { RequestContext } from '../context.ts';
import { requestError } from '../errors.ts';
import { sizeOf } from '../parse-document.ts';
import type { SchemaCache } from '../schema-cache.ts';
import type { Slice } from '../slices/slice.ts';
import { Outboxes } from './outboxes.ts';
import { HOW_TO_RESUME, RunningSubscription } from './running-subscription.ts';

// A subscription keeps its request, so a long one counts as several, and `SUBSCRIPTIONS` bounds memory too.
const CHARACTERS_IN_A_PLACE = 16 * 1024;
const TOKENS_IN_A_PLACE = 500;

/** What one tenant's subscriptions use of this replica. */
interface Share {
  places: number;
  readonly turns: Turns;
  /** For checking access and for ending, which must not wait behind events. */
  readonly upkeep: Turns;
}

/** The subscriptions that are open in one replica, over any transport. */
export class Subscriptions {
  readonly outboxes: Outboxes;
  readonly #schemas: SchemaCache;
  readonly #open = new Set<RunningSubscription>();
  readonly #shares = new Map<string, Share>();
  readonly #stopping = new AbortController();

  constructor(schemas: SchemaCache, memory: Memory) {
    this.outboxes = new Outboxes(memory);
    this.#schemas = schemas;
  }

  get size(): number {
    return this.#open.size;
  }

  /** Aborts with `stop`, so that transports let go of their connections. */
  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Ends each with an error that asks its client to resume elsewhere, and refuses new ones. */
  stop(): void {
    this.#stopping.abort(new ApiError('UNAVAILABLE', `The server is stopping. ${HOW_TO_RESUME}`));
    for (const subscription of this.#open) subscription.end(this.stopping.reason);
  }

  async subscribe(args: ExecutionArgs, slice: Slice | undefined): Promise<unknown> {
    const { records, limits, takesStreams } = args.contextValue as RequestContext;
    if (!records || !slice) return refusal(badInput([], 'operation', 'The admin API has no subscriptions.'), 400);
    if (!takesStreams)
      return refusal(badInput([], 'accept', 'Send "Accept: text/event-stream" over HTTP to subscribe.'), 406);
    if (skipsItsField(args)) return refusal(badInput([], 'operation', 'A subscription cannot skip its field.'), 400);
    if (this.stopping.aborted) return refusal(this.stopping.reason, 503);

    const { id } = records.access.scope.tenant;
    const share = this.#shares.get(id) ?? {
      places: 0,
      turns: new Turns(this.outboxes.of(id, limits)),
      upkeep: new Turns(),
    };
    const places = placesFor(args);
    if (share.places + places > limits.SUBSCRIPTIONS) {
      return refusal(limitExceeded(limits, 'SUBSCRIPTIONS', 'The tenant has too many subscriptions'), 413);
    }
    const { turns, upkeep } = share;
    const subscription = new RunningSubscription(args, slice, { schemas: this.#schemas, turns, upkeep });
    share.places += places;
    this.#shares.set(id, share);
    this.#open.add(subscription);
    subscription.ended.addEventListener('abort', () => {
      share.places -= places;
      if (!share.places) this.#shares.delete(id);
      this.#open.delete(subscription);
    });
    return subscription.start(records, args.schema).catch((error: unknown) => {
      subscription.end();
      throw error;
    });
  }
}

function placesFor({ document, variableValues }: ExecutionArgs): number {
  const { characters, tokens } = sizeOf(document);
  const text = characters + JSON.stringify(variableValues ?? {}).length;
  return Math.ceil(Math.max(text / CHARACTERS_IN_A_PLACE, tokens / TOKENS_IN_A_PLACE));
}

function refusal(error: ApiError, status: number): unknown {
  return { errors: [requestError(error, status)] };
}

/** graphql-js 16 lets this through its validation, and then throws a TypeError. */
function skipsItsField(args: ExecutionArgs): boolean {
  const [context, type] = [buildExecutionContext(args), args.schema.getSubscriptionType()];
  if (!type || !('operation' in context)) return false;
  const { schema, fragments, variableValues, operation } = context;
  return collectFields(schema, fragments, variableValues, type, operation.selectionSet).size === 0;
}
