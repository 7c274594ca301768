import { ApiError, quote } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { weighJson } from '../base/memory.ts';
import { sendProblem } from '../base/problem.ts';
import { serveBackup } from '../files/backup/serve-backup.ts';
import { ADMIN_QUERY } from '../graphql/admin/admin-schema.ts';
import { GENERIC_QUERY, GRAPHIQL_SCRIPT, sampleQuery, wantsGraphiQL } from '../graphql/graphiql.ts';
import { Records } from '../records/records.ts';
import { checkTenantId } from '../tenants/tenants.ts';
import { answerWithin } from './answer-within.ts';
import { type Caller, requireOperator } from './credentials.ts';
import { ENTRANCES, type Entrance } from './entrances.ts';
import { sendHomePage } from './home-page.ts';
import type { Trace } from './monitor.ts';
import type { Services } from './services.ts';
import { withAdmin } from './with-admin.ts';

const FRESH_MS = 100;

export interface Route {
  /** For logs and metrics. A probe has none, and is in neither. */
  readonly name?: string;
  serve(exchange: Exchange, services: Services, trace: Trace): Promise<void> | void;
  readonly refuse?: Entrance['refuse'];
}

const ROUTES = new Map<string, Route>([
  ['/', { name: 'home', serve: sendHomePage }],
  ['/healthz', { serve: (exchange) => exchange.sendJson(200, { status: 'ok' }) }],
  ['/readyz', { serve: sendReadiness }],
  ['/metrics', { name: 'metrics', serve: sendMetrics }],
  ['/admin/graphql', { name: 'admin', serve: serveAdmin }],
  [GRAPHIQL_SCRIPT, { name: 'graphiql', serve: (exchange, { graphiql }) => graphiql.sendScript(exchange) }],
]);

export const NOWHERE: Route = {
  name: 'none',
  serve({ path }) {
    throw new ApiError('NOT_FOUND', `Nothing is at ${quote(path)}. A tenant's API is at /t/{tenant}/graphql.`);
  },
};

export function findRoute(path: string): Route {
  return ROUTES.get(path) ?? tenantRoute(path) ?? backupRoute(path) ?? NOWHERE;
}

function backupRoute(path: string): Route | undefined {
  const [, tenant] = /^\/admin\/tenants\/([^/]+)\/backup$/.exec(path) ?? [];
  if (tenant === undefined) return undefined;
  return {
    name: 'backup',
    refuse: sendProblem,
    async serve(exchange, services, trace) {
      requireOperator(await services.credentials.identify(exchange.request.headers.authorization));
      checkTenantId(tenant);
      trace.tenant = tenant;
      await serveBackup(exchange, tenant, services);
    },
  };
}

function tenantRoute(path: string): Route | undefined {
  const [, t, tenant = '', name = '', ...segments] = path.split('/');
  const entrance = t === 't' ? ENTRANCES.get(name) : undefined;
  if (!entrance || (segments.length && !entrance.hasSubpaths)) return undefined;
  return {
    name,
    refuse: entrance.refuse,
    async serve(exchange, services, trace) {
      if (name === 'graphql' && wantsGraphiQL(exchange)) return sendTenantGraphiQL(exchange, tenant, services);
      const { credentials, admission } = services;
      const { headers } = exchange.request;
      const caller = await identify(exchange, services);
      const scope = await credentials.scope(caller, tenant, exchange.signal, headers);
      trace.tenant = tenant;
      trace.role = scope.role;
      const work = (release: () => void): Promise<void> =>
        answerWithin(scope.tenant.database.memory, exchange, async (memory) => {
          exchange.detach = () => {
            memory.end();
            release();
          };
          const waiting = memory.take(exchange.bodyWeight);
          if (waiting) await waiting;
          const fresh = hasWaited(trace) ? await scope.renew() : scope;
          await entrance.serve(exchange, new Records({ ...fresh, memory }), segments, services);
        });
      await admission.run(tenant, exchange.signal, work, entrance.streamsBody ? 'streamed' : exchange);
    },
  };
}

/** A shared cache keeps no answer to a request with `Authorization`, but it may keep one to a request with a cookie. */
async function identify({ request, response }: Exchange, { credentials }: Services): Promise<Caller> {
  const caller = await credentials.identify(request.headers.authorization, request);
  if (caller.kind === 'member' && caller.isSession) response.setHeader('cache-control', 'private');
  return caller;
}

/** A slow upload or a queue must not carry a revoked key, or an old model, past its lease. */
function hasWaited({ startedAt }: Trace): boolean {
  return performance.now() - startedAt > FRESH_MS;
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

async function serveAdmin(exchange: Exchange, services: Services, trace: Trace): Promise<void> {
  const { settings, credentials } = services;
  if (wantsGraphiQL(exchange)) {
    return services.graphiql.sendPage(exchange, {
      title: 'tenantql admin',
      defaultQuery: ADMIN_QUERY,
      asksForKey: !settings.isDev,
    });
  }
  const { headers } = exchange.request;
  const caller = await identify(exchange, services);
  const standing = await credentials.forAdmin(caller, headers);
  const memory = services.cluster.memory.of(caller.kind === 'member' ? caller.tenant : '');
  const serve = (): Promise<void> =>
    answerWithin(memory, exchange, async (reservation) => {
      await reservation.take(weighJson(await exchange.receive()));
      if (caller.kind === 'member' && hasWaited(trace)) await credentials.forAdmin(await caller.renew(), headers);
      const claims = caller.kind === 'member' ? caller.claims : {};
      const call = { caller: standing, claims, memory: reservation, signal: exchange.signal };
      await withAdmin(services, call, (admin) => services.graphql.serve(exchange, { admin }));
    });
  // The operator waits for no tenant's turn, so that a flood can always be dealt with.
  if (caller.kind !== 'member') return serve();
  trace.tenant = caller.tenant;
  await services.admission.run(caller.tenant, exchange.signal, serve, exchange);
}

async function sendMetrics(exchange: Exchange, { credentials, monitor }: Services): Promise<void> {
  requireOperator(await credentials.identify(exchange.request.headers.authorization));
  await monitor.sendMetrics(exchange);
}

async function sendReadiness(exchange: Exchange, { cluster }: Services): Promise<void> {
  const isReady = await cluster.isReachable();
  exchange.sendJson(isReady ? 200 : 503, { status: isReady ? 'ok' : 'unavailable' });
}
