import type { Exchange } from '../base/exchange.ts';

const EXPOSED = 'content-disposition, etag, location, retry-after, x-request-id, x-total-count';

/**
 * Credentials travel in a header and never in a cookie, so without a list of `origins` any may ask.
 * True if this was a preflight, now answered.
 */
export function answerCors({ request, response }: Exchange, origins: readonly string[] | undefined): boolean {
  const { origin, 'access-control-request-method': method, 'access-control-request-headers': asked } = request.headers;
  if (origins) response.appendHeader('vary', 'origin');
  if (origin === undefined) return false;
  if (!origins || origins.includes(origin)) {
    response.setHeader('access-control-allow-origin', origins ? origin : '*');
    response.setHeader('access-control-expose-headers', EXPOSED);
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
