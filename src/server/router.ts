import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ApiError, quote } from '../base/errors.ts';
import { Exchange } from '../base/exchange.ts';
import { ADMIN_QUERY } from '../graphql/admin/admin-schema.ts';
import { sendGraphQLError } from '../graphql/endpoint.ts';
import { GENERIC_QUERY, GRAPHIQL_SCRIPT, sampleQuery, wantsGraphiQL } from '../graphql/graphiql.ts';
import { Records } from '../records/records.ts';
import { answerCors } from './cors.ts';
import { sendHomePage } from './home-page.ts';
import { refuseUnlessLocal } from './local-only.ts';
import type { Services } from './services.ts';
import { ENTRANCES, type Entrance } from './tenant-routes.ts';

interface Route {
  serve(exchange: Exchange, services: Services): Promise<void> | void;
  readonly refuse?: Entrance['refuse'];
}

const ROUTES = new Map<string, Route>([
  ['/', { serve: sendHomePage }],
  ['/healthz', { serve: (exchange) => exchange.sendJson(200, { status: 'ok' }) }],
  ['/readyz', { serve: sendReadiness }],
  ['/admin/graphql', { serve: serveAdmin }],
  [GRAPHIQL_SCRIPT, { serve: (exchange, { graphiql }) => graphiql.sendScript(exchange) }],
]);

/** Answers one request. It never rejects. A path that is not the product's goes to `next`, if there is one. */
export async function handleRequest(
  services: Services,
  request: IncomingMessage,
  response: ServerResponse,
  next?: () => void,
): Promise<void> {
  const { settings, log } = services;
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);
  response.once('close', () => response.writableFinished || leaving.abort());
  const exchange = new Exchange(request, response, settings.limits, log, leaving.signal);
  const route = ROUTES.get(exchange.path) ?? tenantRoute(exchange.path);
  if (!route && next) return next();
  try {
    if (settings.isDev) refuseUnlessLocal(request.headers);
    if (answerCors(exchange)) return;
    if (!route)
      throw new ApiError(
        'NOT_FOUND',
        `Nothing is at ${quote(exchange.path)}. A tenant's API is at /t/{tenant}/graphql.`,
      );
    await route.serve(exchange, services);
  } catch (error) {
    fail(exchange, error, route?.refuse ?? sendGraphQLError);
  }
}

function fail(exchange: Exchange, error: unknown, refuse: Entrance['refuse']): void {
  const { response, signal, log } = exchange;
  if (!signal.aborted && !(error instanceof ApiError)) log.error({ err: error }, 'Unexpected error.');
  if (signal.aborted || response.headersSent) return void response.destroy();
  if (!(error instanceof ApiError)) {
    exchange.sendJson(500, {
      errors: [{ message: 'Unexpected error.', extensions: { code: 'INTERNAL_SERVER_ERROR' } }],
    });
    return;
  }
  exchange.summary.code = error.code;
  if (error.code === 'UNAUTHENTICATED') response.setHeader('www-authenticate', 'Bearer');
  refuse(exchange, error);
}

function tenantRoute(path: string): Route | undefined {
  const [, t, tenant = '', name = '', ...segments] = path.split('/');
  const entrance = t === 't' ? ENTRANCES.get(name) : undefined;
  if (!entrance || (segments.length && !entrance.hasSubpaths)) return undefined;
  return {
    refuse: entrance.refuse,
    async serve(exchange, services) {
      if (name === 'graphql' && wantsGraphiQL(exchange)) return sendTenantGraphiQL(exchange, tenant, services);
      const { credentials } = services;
      const caller = await credentials.identify(exchange.request.headers.authorization);
      const scope = await credentials.scope(caller, tenant, exchange.signal);
      await services.admission.run(tenant, exchange.signal, (release) => {
        exchange.detach = release;
        return entrance.serve(exchange, new Records(scope), segments, services);
      });
    },
  };
}

/** A browser sends no credential for a page, so outside `dev` it is the same page whatever the tenant. */
async function sendTenantGraphiQL(
  exchange: Exchange,
  id: string,
  { settings, credentials, graphiql }: Services,
): Promise<void> {
  if (!settings.isDev)
    return graphiql.sendPage(exchange, { title: 'tenantql', defaultQuery: GENERIC_QUERY, asksForKey: true });
  const { tenant } = await credentials.scope({ kind: 'operator' }, id);
  graphiql.sendPage(exchange, { title: id, defaultQuery: sampleQuery(tenant.model), asksForKey: false });
}

async function serveAdmin(exchange: Exchange, services: Services): Promise<void> {
  const { settings, credentials, tenants, changes, keys } = services;
  if (wantsGraphiQL(exchange)) {
    return services.graphiql.sendPage(exchange, {
      title: 'tenantql admin',
      defaultQuery: ADMIN_QUERY,
      asksForKey: !settings.isDev,
    });
  }
  const ownerOf = await credentials.managed(await credentials.identify(exchange.request.headers.authorization));
  await services.graphql.serve(exchange, { schema: services.adminSchema, admin: { tenants, changes, keys, ownerOf } });
}

async function sendReadiness(exchange: Exchange, { cluster }: Services): Promise<void> {
  const isReady = await cluster.isReachable();
  exchange.sendJson(isReady ? 200 : 503, { status: isReady ? 'ok' : 'unavailable' });
}
