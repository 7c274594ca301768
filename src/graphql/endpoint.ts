import { type ExecutionResult, type GraphQLError, GraphQLSchema } from 'graphql';
import { type GraphQLParams, isAsyncIterable, type Plugin, YogaServer } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { ApiError, badInput, HTTP_STATUS } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { isObject } from '../base/json.ts';
import type { Memory } from '../base/memory.ts';
import type { Records } from '../records/records.ts';
import { buildAdminSchema } from './admin/admin-schema.ts';
import { type Call, contextOf, type RequestContext, type Target } from './context.ts';
import { useDocuments } from './documents.ts';
import { extensionsOf, presentError } from './errors.ts';
import { useOperations } from './execute-operation.ts';
import { sendLargeAnswer, useLargeAnswers } from './large-answers.ts';
import type { SchemaCache } from './schema-cache.ts';
import { sendEvents } from './subscriptions/send-events.ts';
import type { Answer } from './subscriptions/socket-session.ts';
import { Subscriptions } from './subscriptions/subscriptions.ts';

const TAKES_EVENTS = /text\/(event-stream|\*)|\*\/\*/i;

/** One Yoga serves every tenant and the admin API. Each operation is given its own schema. */
export class GraphQLEndpoint {
  readonly subscriptions: Subscriptions;
  readonly #yoga: YogaServer<RequestContext, object>;
  readonly #anyPost: Request;
  /** The media type that Yoga has chosen for each `Accept` header, where that was JSON. */
  readonly #jsonTypes = new LRUCache<string, string>({ max: 100 });

  constructor(schemas: SchemaCache, memory: Memory) {
    this.subscriptions = new Subscriptions(schemas, memory);
    // `createYoga` adds an adapter for other runtimes, whose copying of each context is a twentieth of a small read.
    this.#yoga = new YogaServer<RequestContext, object>({
      schema: new GraphQLSchema({}),
      plugins: [
        usePostedParams(),
        useDocuments(schemas, buildAdminSchema()),
        useOperations(schemas, this.subscriptions),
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
    this.#anyPost = new this.#yoga.fetchAPI.Request('http://tenantql/graphql', { method: 'POST' });
  }

  async serve(exchange: Exchange, target: Target): Promise<void> {
    const { request, summary } = exchange;
    const posted = request.method === 'POST' ? await readParams(exchange) : undefined;
    if (request.method === 'POST' && !posted) {
      return sendGraphQLError(exchange, badInput([], 'type', 'Send the request as application/json.'), 415);
    }
    const accept = request.headers.accept ?? '*/*';
    const context = contextOf(exchange, target, posted, TAKES_EVENTS.test(accept));
    const type = posted && this.#jsonTypes.get(accept);
    if (!type) return this.#answerThroughYoga(exchange, accept, context);
    let result: Answer | undefined;
    try {
      result = await this.#yoga.getResultForParams({ params: posted, request: this.#anyPost }, context);
    } catch (error) {
      // The checks of the parameters throw, before anything has run. Yoga makes them again, and words the refusal.
      if (summary.operation) throw error;
    }
    if (!result || isAsyncIterable(result) || result.errors)
      return this.#answerThroughYoga(exchange, accept, { ...context, result });
    return exchange.streamJson(200, result, { 'content-type': type });
  }

  /** Yoga's HTTP side chooses the status and the format. It costs a tenth of a small read, so a plain success goes round it. */
  async #answerThroughYoga(exchange: Exchange, accept: string, context: RequestContext): Promise<void> {
    const { method } = exchange.request;
    const asked = new this.#yoga.fetchAPI.Request(`http://tenantql/graphql${exchange.search}`, {
      method,
      headers: { accept },
    });
    let events: AsyncIterable<ExecutionResult> | undefined;
    const takeEvents = (results: typeof events): void => {
      events = results;
    };
    let pieces: Iterable<string> | undefined;
    const takePieces = (given: typeof pieces): void => {
      pieces = given;
    };
    const answer = await this.#yoga.handle(asked, { ...context, takeEvents, takePieces, waitUntil });
    const { records, limits } = context;
    if (events && records) {
      const { stopping, outboxes } = this.subscriptions;
      return sendEvents(exchange, events, stopping, outboxes.of(records.access.scope.tenant.id, limits));
    }
    const type = answer.headers.get('content-type');
    if (answer.status === 200 && type?.includes('json')) this.#jsonTypes.set(accept, type);
    const body = await answer.text();
    if (pieces) return sendLargeAnswer(exchange, answer, body, pieces);
    exchange.response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(body);
  }

  /** Runs an operation that came over a WebSocket, through the same plugins as a POST. */
  async run(params: object, records: Records, call: Call): Promise<Answer> {
    const context = contextOf(call, { records }, undefined, true);
    return (await this.#yoga.getResultForParams({ params, request: this.#anyPost }, context)) ?? {};
  }

  /** Runs a query or a mutation for code in this process, and gives what a client would make of the answer's text. */
  async runOnce(params: object, target: Target, call: Call): Promise<object> {
    const context = contextOf(call, target, undefined, false);
    const result = await this.#yoga.getResultForParams({ params, request: this.#anyPost }, context);
    const { data, errors } = result as ExecutionResult;
    const sent = errors?.map((error) => {
      const { http: _http, unexpected: _unexpected, ...extensions } = error.extensions;
      return { ...error.toJSON(), extensions };
    });
    return JSON.parse(JSON.stringify({ data, errors: sent }));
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

function usePostedParams(): Plugin<RequestContext, RequestContext> {
  return {
    onRequestParse({ serverContext: { posted }, setRequestParser }) {
      if (posted) setRequestParser(() => posted);
    },
    onParams({ context: { result }, setResult }) {
      if (result) setResult(result);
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
    onExecutionResult({ result, setResult, context: { log, signal, summary, result: presented } }) {
      if (presented || !result || isAsyncIterable(result) || !result.errors) return;
      const errors = result.errors.map((error: GraphQLError) => presentError(error, log, signal));
      summary.code = errors[0]?.extensions.code as string | undefined;
      setResult({ ...result, errors });
    },
  };
}
