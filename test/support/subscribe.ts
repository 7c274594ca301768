import { once } from 'node:events';
import { request } from 'node:http';
import { createInterface } from 'node:readline';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';

/** Results in order of arrival. `next` gives an event's payload, or `{ error: { code, message, issues } }` at the end. */
function inbox() {
  const items = [];
  let wake = () => {};
  const put = (item) => {
    items.push(item);
    wake();
  };
  const next = async () => {
    while (!items.length) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    return items[0].error || items[0].closed ? items[0] : items.shift();
  };
  return {
    items,
    next,
    put,
    putResult({ data = undefined, errors = undefined }) {
      if (data) put({ ...Object.values<object>(data)[0], ...(errors && { errors }) });
      else put({ error: { message: errors[0].message, ...errors[0].extensions } });
    },
    async take(count) {
      const taken = [];
      while (taken.length < count) taken.push(await next());
      return taken;
    },
  };
}

/** Subscribes over server-sent events, and resolves once the server has answered. `key` may be null. */
async function sse(url, key, query, variables = undefined) {
  const headers = {
    'content-type': 'application/json',
    accept: 'text/event-stream',
    ...(key && { authorization: `Bearer ${key}` }),
  };
  const sent = request(url, { method: 'POST', headers, agent: false }).end(JSON.stringify({ query, variables }));
  const [response] = await once(sent, 'response');
  const box = inbox();
  createInterface({ input: response })
    .on('error', () => {})
    .on('line', (line) => /^(data: )?\{.*\}$/s.test(line) && box.putResult(JSON.parse(line.replace('data: ', ''))));
  response.on('close', () => setImmediate(box.put, { closed: true }));
  return { ...box, pause: () => response.pause(), resume: () => response.resume(), close: () => void sent.destroy() };
}

/** A `graphql-ws` client that never reconnects. */
export function socketClient(url, key, options = {}) {
  return createClient({
    url: url.replace('http', 'ws'),
    webSocketImpl: WebSocket,
    connectionParams: key ? { authorization: `Bearer ${key}` } : {},
    retryAttempts: 0,
    ...options,
  });
}

/** The protocol does not say when a subscription has started, so a test that writes at once must give it `after`. */
async function ws(url, key, query, variables = undefined) {
  const box = inbox();
  let socket: WebSocket;
  await new Promise((resolve) => {
    const connected = (opened) => {
      socket = opened;
      resolve(opened);
    };
    socketClient(url, key, { on: { connected, closed: resolve } }).subscribe(
      { query, variables },
      {
        next: box.putResult,
        error: (errors) => (Array.isArray(errors) ? box.putResult({ errors }) : box.put({ closed: errors })),
        complete: () => box.put({ closed: true }),
      },
    );
  });
  return { ...box, pause: () => socket.pause(), resume: () => socket.resume(), close: () => socket?.terminate() };
}

export const TRANSPORTS = { sse, ws };

/** How many change streams MongoDB has open for the databases whose names begin with `prefix`, which may be a pattern. */
export async function openStreams(mongo, prefix) {
  const stages = [{ $currentOp: { allUsers: true, idleCursors: true } }, { $match: { cursor: { $exists: true } } }];
  const operations = await mongo.db('admin').aggregate(stages).toArray();
  const cursors = operations
    .map(({ cursor }) => cursor)
    .filter(({ originatingCommand }) =>
      JSON.stringify(originatingCommand?.pipeline?.[3]?.$project?.ns ?? '').match(prefix),
    );
  return new Set(cursors.map(({ cursorId }) => String(cursorId))).size;
}
