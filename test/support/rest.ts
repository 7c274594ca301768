import { ADMIN_KEY } from './server.ts';

/** A tenant's REST API. Each call gives `{ status, headers, body }`. */
export function rest(tenant, key = ADMIN_KEY) {
  const call =
    (method) =>
    async (path, body = undefined, headers = {}) => {
      const response = await fetch(`${tenant.base}/rest/${path}`, {
        method,
        headers: { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }), ...headers },
        body: typeof body === 'string' ? body : JSON.stringify(body),
      });
      const text = await response.text();
      return { status: response.status, headers: response.headers, body: text && JSON.parse(text) };
    };
  return { get: call('GET'), post: call('POST'), patch: call('PATCH'), put: call('PUT'), delete: call('DELETE') };
}
