import { request as httpRequest } from 'node:http';
import { ADMIN_KEY } from '../harness.ts';

const LONGEST_WAIT_MS = 180_000;
const KEPT_BYTES = 2_000;

export const MIB = 1024 * 1024;
/** What a body may hold within the default `BODY`, with room for its envelope. */
export const FULL = 4 * MIB - 2_000;

export const times = (count, make) => Array.from({ length: Math.floor(count) }, (_, index) => make(index));
export const repeat = (count, make) => times(count, make).join(' ');
export const named = (count, prefix, value) => Object.fromEntries(times(count, (n) => [`${prefix}${n}`, value]));

/** A request, whose `path` has `{tenant}` in it. A `body` that is not text or bytes is sent as JSON. */
export function call(method, path, body = '', type = 'application/json') {
  const isRaw = typeof body === 'string' || Buffer.isBuffer(body);
  return { method, path, type, body: Buffer.from(isRaw ? body : JSON.stringify(body)) };
}

export const graphql = (query, variables = undefined) => call('POST', '/t/{tenant}/graphql', { query, variables });
export const admin = (query, variables) => call('POST', '/admin/graphql', { query, variables });
export const rest = (method, path, body = '') => call(method, `/t/{tenant}/rest/${path}`, body);

export function open(url, tenant, { method, path, type }, headers = {}) {
  return httpRequest(url + path.replace('{tenant}', tenant), {
    method,
    agent: false,
    headers: { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': type, ...headers },
    signal: AbortSignal.timeout(LONGEST_WAIT_MS),
  });
}

/** Gives `{ outcome, bytes, text }`. Only the ends of an answer are kept, so that reading it delays no stopwatch. */
export function send(url, tenant, request) {
  return new Promise((resolve) => {
    const lost = (error) => resolve({ outcome: error.code, bytes: 0, text: error.message });
    const read = (response) => {
      let [head, tail, bytes] = ['', '', 0];
      response.on('data', (chunk) => {
        bytes += chunk.length;
        if (head.length < KEPT_BYTES) head += chunk.toString('latin1', 0, KEPT_BYTES);
        tail = (tail + chunk.toString('latin1', Math.max(chunk.length - KEPT_BYTES, 0))).slice(-KEPT_BYTES);
      });
      response.on('error', lost).on('end', () => {
        resolve({ outcome: outcomeOf(response.statusCode, head + tail), bytes, text: head });
      });
    };
    open(url, tenant, request).on('error', lost).on('response', read).end(request.body);
  });
}

export function outcomeOf(status, text) {
  if (status < 300 && !text.includes('"errors":[')) return 'ok';
  return /TENANTQL_(LIMIT_\w+)/.exec(text)?.[1] ?? /"code":"(\w+)"/.exec(text)?.[1] ?? 'refused';
}
