import type { Exchange } from '../base/exchange.ts';

/** Credentials travel in a header and never in a cookie, so any origin may ask. True if this was a preflight, now answered. */
export function answerCors({ request, response }: Exchange): boolean {
  const { headers } = request;
  if (headers.origin === undefined) return false;
  response.setHeader('access-control-allow-origin', '*');
  response.setHeader('access-control-expose-headers', 'etag, location, retry-after, x-request-id');
  if (request.method !== 'OPTIONS' || !headers['access-control-request-method']) return false;
  response.writeHead(204, {
    'access-control-allow-methods': 'GET, POST, PUT, PATCH, DELETE',
    'access-control-allow-headers': headers['access-control-request-headers'] ?? 'authorization, content-type',
    'access-control-max-age': '7200',
  });
  response.end();
  return true;
}
