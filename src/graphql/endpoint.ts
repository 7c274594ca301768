import { once } from 'node:events';
import type { GraphQLError, GraphQLSchema } from 'graphql';
import { createYoga, type GraphQLParams, isAsyncIterable, type Plugin, type YogaServerInstance } from 'graphql-yoga';
import { ApiError, badInput, HTTP_STATUS } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { isObject } from '../base/json.ts';
import type { Records } from '../records/records.ts';
import type { Admin } from './admin/context.ts';
import { useDocuments } from './documents.ts';
import { extensionsOf, presentError } from './errors.ts';
import { useOperations } from './execute-operation.ts';

/** What one operation runs with. A tenant's has `records`, and the admin API's has `admin`. */
export interface RequestContext extends Pick<Exchange, 'limits' | 'log' | 'signal' | 'summary'> {
  readonly schema: GraphQLSchema;
  readonly records?: Records;
  readonly admin?: Admin;
  /** What a POST asked for. */
  readonly posted?: GraphQLParams;
}

type Target = Pick<RequestContext, 'schema' | 'records' | 'admin'>;

/** One Yoga serves every tenant and the admin API. Each request brings its own schema. */
export class GraphQLEndpoint {
  readonly yoga: YogaServerInstance<RequestContext, object> = createYoga<RequestContext>({
    plugins: [useRequestSchema(), usePostedParams(), useDocuments(), useOperations(), useCataloguedErrors()],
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

  async serve(exchange: Exchange, target: Target): Promise<void> {
    const { request, limits, log, signal, summary } = exchange;
    const posted = request.method === 'POST' ? await readParams(exchange) : undefined;
    if (request.method === 'POST' && !posted) {
      return sendGraphQLError(exchange, badInput([], 'type', 'Send the request as application/json.'), 415);
    }
    const headers = { accept: request.headers.accept ?? '*/*' };
    const asked = new this.yoga.fetchAPI.Request(`http://tenantql/graphql${exchange.search}`, {
      method: request.method,
      headers,
    });
    const context: RequestContext = { ...target, limits, log, signal, summary, posted };
    await send(await this.yoga.handleRequest(asked, context), exchange);
  }
}

export function sendGraphQLError(exchange: Exchange, error: ApiError, status: number = HTTP_STATUS[error.code]): void {
  exchange.sendJson(status, { errors: [{ message: error.message, extensions: extensionsOf(error) }] });
}

async function readParams(exchange: Exchange): Promise<GraphQLParams | undefined> {
  if (exchange.mediaType === 'application/graphql') return { query: await exchange.text() };
  if (exchange.mediaType !== 'application/json') return undefined;
  const body = await exchange.json();
  if (isObject(body)) return body;
  throw new ApiError('BAD_USER_INPUT', 'The body must be one JSON object, with a "query".');
}

async function send(answer: Response, { response, signal, detach }: Exchange): Promise<void> {
  const headers = Object.fromEntries(answer.headers);
  if (!answer.body || headers['content-length']) {
    response.writeHead(answer.status, headers).end(await answer.text());
    return;
  }
  detach();
  response.writeHead(answer.status, headers);
  const reader = answer.body.getReader();
  response.once('close', () => reader.cancel().catch(() => {}));
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    if (!response.write(chunk.value)) await once(response, 'drain', { signal });
  }
  response.end();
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
