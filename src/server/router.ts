import type { IncomingMessage, ServerResponse } from 'node:http';
import { toApiError } from '../base/errors.ts';
import { Exchange, pathOf } from '../base/exchange.ts';
import { LazySignal } from '../base/lazy-signal.ts';
import { sendGraphQLError } from '../graphql/endpoint.ts';
import { answerCors } from './cors.ts';
import { refuseUnlessLocal } from './local-only.ts';
import { findRoute, NOWHERE, type Route } from './routes.ts';
import type { Services } from './services.ts';

// As nginx logs it.
const CLIENT_WENT_AWAY = 499;
const LINGER_MS = 5_000;

/** Answers one request. It never rejects. A host that passes `next` keeps its home page, and every unknown path. */
export async function handleRequest(
  services: Services,
  request: IncomingMessage,
  response: ServerResponse,
  next?: () => void,
): Promise<void> {
  const { settings, monitor } = services;
  const path = pathOf(request);
  const route = findRoute(path);
  if (next && (route === NOWHERE || path === '/')) return next();
  const trace = monitor.begin(route.name ?? 'probe', request.headers);
  const leaving = new LazySignal();
  response.setHeader('x-request-id', trace.requestId);
  response.once('close', () => {
    // One field's error can end a response while others are still reading.
    if (!response.writableFinished || trace.summary.code) leaving.abort();
    if (!request.complete) setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
    if (route.name) monitor.end(trace, response.headersSent ? response.statusCode : CLIENT_WENT_AWAY, request.method);
  });
  const exchange = new Exchange(request, response, settings.limits, trace, leaving);
  try {
    if (settings.isDev) refuseUnlessLocal(request.headers);
    if (!answerCors(exchange, settings)) await route.serve(exchange, services, trace);
  } catch (error) {
    fail(exchange, error, route.refuse ?? sendGraphQLError);
  }
}

function fail(exchange: Exchange, cause: unknown, refuse: NonNullable<Route['refuse']>): void {
  const { request, response, signal, log, summary } = exchange;
  if (signal.aborted || request.socket?.destroyed) return void response.destroy();
  const error = toApiError(cause);
  summary.code = error.code;
  if (error.cause) log.error({ err: error.cause }, error.message);
  if (response.headersSent) return void response.destroy();
  if (error.code === 'UNAUTHENTICATED') response.setHeader('www-authenticate', 'Bearer');
  if (error.code === 'RATE_LIMITED' || error.code === 'UNAVAILABLE') response.setHeader('retry-after', '1');
  refuse(exchange, error);
}
