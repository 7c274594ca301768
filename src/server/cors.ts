import type { IncomingHttpHeaders } from 'node:http';
import type { Exchange } from '../base/exchange.ts';
import type { Settings } from './settings.ts';

const EXPOSED = 'content-disposition, etag, location, retry-after, x-request-id, x-total-count';

/**
 * Without a list of origins any may ask, since a header's credential is the page's own. Only a listed one may send cookies.
 * True if this was a preflight, now answered.
 */
export function answerCors({ request, response }: Exchange, { corsOrigins: origins, authenticate }: Settings): boolean {
  const { origin, 'access-control-request-method': method, 'access-control-request-headers': asked } = request.headers;
  if (origins) response.appendHeader('vary', 'origin');
  if (origin === undefined) return false;
  if (!origins || origins.includes(origin)) {
    response.setHeader('access-control-allow-origin', origins ? origin : '*');
    response.setHeader('access-control-expose-headers', EXPOSED);
    if (origins && authenticate) response.setHeader('access-control-allow-credentials', 'true');
  }
  if (request.method !== 'OPTIONS' || !method) return false;
  response.writeHead(204, {
    'access-control-allow-methods': 'GET, POST, PUT, PATCH, DELETE',
    'access-control-allow-headers': asked ?? 'authorization, content-type',
    'access-control-max-age': '7200',
  });
  response.end();
  return true;
}

/** Whether a request is from no page at all, from one of this server's own, or from one that is listed. */
export function isTrustedOrigin({ origin, host }: IncomingHttpHeaders, listed: readonly string[] = []): boolean {
  return origin === undefined || listed.includes(origin) || (URL.canParse(origin) && new URL(origin).host === host);
}
