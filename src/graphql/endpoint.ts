import type { ExecutionResult, GraphQLError } from 'graphql';
import { type GraphQLParams, isAsyncIterable, type Plugin, YogaServer } from 'graphql-yoga';
import { ApiError, badInput, HTTP_STATUS } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { isObject } from '../base/json.ts';
import type { Memory } from '../base/memory.ts';
import type { RequestContext } from './context.ts';
import { useDocuments } from './documents.ts';
import { extensionsOf, presentError } from './errors.ts';
import { useOperations } from './execute-operation.ts';
import { sendLargeAnswer, useLargeAnswers } from './large-answers.ts';
import type { SchemaCache } from './schema-cache.ts';
import { sendEvents } from './subscriptions/send-events.ts';
import type { Answer } from './subscriptions/socket-session.ts';
import { Subscriptions } from './subscriptions/subscriptions.ts';

const TAKES_EVENTS = /text\/(event-stream|\*)|\*\/\*/i;

type Target = Pick<RequestContext, 'schema' | 'records' | 'admin'>;

/** One Yoga serves every tenant and the admin API. Each request brings its own schema. */
export class GraphQLEndpoint {
  readonly subscriptions: Subscriptions;
  readonly #yoga: YogaServer<RequestContext, object>;

  constructor(schemas: SchemaCache, memory: Memory) {
    this.subscriptions = new Subscriptions(schemas, memory);
    // `createYoga` adds an adapter for other runtimes, whose copying of each context is a twentieth of a small read.
    this.#yoga = new YogaServer<RequestContext, object>({
      plugins: [
        useRequestSchema(),
        usePostedParams(),
        useDocuments(),
        this.subscriptions.plugin,
        useOperations(),
        useCataloguedErrors(),
        useOwnEventStream(),
        useLargeAnswers(),
      ],
      // The server has done, or will do, each of these.
      maxRequestBodySize: false,
      parserAndValidationCache: false,
      maskedErrors: false,
      cors: false,
      graphiql: false,
      landingPage: false,
      logging: false,
      multipart: false,
    });
  }

  async serve(exchange: Exchange, { schema, records, admin }: Target): Promise<void> {
    const { request, limits, log, signal, summary } = exchange;
    const posted = request.method === 'POST' ? await readParams(exchange) : undefined;
    if (request.method === 'POST' && !posted) {
      return sendGraphQLError(exchange, badInput([], 'type', 'Send the request as application/json.'), 415);
    }
    const headers = { accept: request.headers.accept ?? '*/*' };
    const asked = new this.#yoga.fetchAPI.Request(`http://tenantql/graphql${exchange.search}`, {
      method: request.method,
      headers,
    });
    const takesStreams = TAKES_EVENTS.test(headers.accept);
    let events: AsyncIterable<ExecutionResult> | undefined;
    const takeEvents = (results: typeof events): void => {
      events = results;
    };
    let pieces: Iterable<string> | undefined;
    const takePieces = (given: typeof pieces): void => {
      pieces = given;
    };
    const context = {
      schema,
      records,
      admin,
      limits,
      log,
      signal,
      summary,
      posted,
      takesStreams,
      takeEvents,
      takePieces,
      waitUntil,
    };
    const answer = await this.#yoga.handle(asked, context);
    if (events && records) {
      const { stopping, outboxes } = this.subscriptions;
      return sendEvents(exchange, events, stopping, outboxes.of(records.access.scope.tenant.id, limits));
    }
    const body = await answer.text();
    if (pieces) return sendLargeAnswer(exchange, answer, body, pieces);
    exchange.response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(body);
  }

  /** Runs an operation that came over a WebSocket, through the same plugins as a POST. */
  async run(params: object, context: Omit<RequestContext, 'takesStreams'>): Promise<Answer> {
    const request = new this.#yoga.fetchAPI.Request('http://tenantql/graphql', { method: 'POST' });
    return (await this.#yoga.getResultForParams({ params, request }, { ...context, takesStreams: true })) ?? {};
  }
}

export function sendGraphQLError(exchange: Exchange, error: ApiError, status: number = HTTP_STATUS[error.code]): void {
  exchange.sendJson(status, refusalBody(error));
}

/** The answer to a request that never became an operation. */
export function refusalBody(error: ApiError): object {
  return { errors: [{ message: error.message, extensions: extensionsOf(error) }] };
}

/** Yoga's types ask for it, on behalf of plugins that are not used here. */
function waitUntil(): void {}

async function readParams(exchange: Exchange): Promise<GraphQLParams | undefined> {
  if (exchange.mediaType === 'application/graphql') return { query: await exchange.text() };
  if (exchange.mediaType !== 'application/json') return undefined;
  const body = await exchange.json();
  if (isObject(body)) return body;
  throw new ApiError('BAD_USER_INPUT', 'The body must be one JSON object, with a "query".');
}

function useRequestSchema(): Plugin<RequestContext> {
  return { onEnveloped: ({ context, setSchema }) => setSchema(context?.schema) };
}

function usePostedParams(): Plugin<RequestContext, RequestContext> {
  return {
    onRequestParse({ serverContext: { posted }, setRequestParser }) {
      if (posted) setRequestParser(() => posted);
    },
  };
}

/** Yoga's own stream reads ahead of a slow client, and cannot give one up. */
function useOwnEventStream(): Plugin<RequestContext, RequestContext> {
  return {
    onResultProcess({ result, serverContext, setResultProcessor }) {
      if (!isAsyncIterable<ExecutionResult>(result)) return;
      serverContext.takeEvents?.(result);
      setResultProcessor((_, { Response }) => new Response(), 'text/event-stream');
    },
  };
}

/** A subscription presents its own. */
function useCataloguedErrors(): Plugin<RequestContext, RequestContext> {
  return {
    onExecutionResult({ result, setResult, context: { log, signal, summary } }) {
      if (!result || isAsyncIterable(result) || !result.errors) return;
      const errors = result.errors.map((error: GraphQLError) => presentError(error, log, signal));
      summary.code = errors[0]?.extensions.code as string | undefined;
      setResult({ ...result, errors });
    },
  };
}
