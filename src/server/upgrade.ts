import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { handleProtocols } from 'graphql-ws';
import { WebSocketServer } from 'ws';
import { ApiError, HTTP_STATUS, quote } from '../base/errors.ts';
import { refusalBody } from '../graphql/endpoint.ts';
import { pack } from '../graphql/subscriptions/parcel.ts';
import { openPayload } from '../graphql/subscriptions/socket-message.ts';
import { type SocketHost, SocketSession } from '../graphql/subscriptions/socket-session.ts';
import { type Scope, withMemory } from '../records/access.ts';
import { Records } from '../records/records.ts';
import { type Asked, CLAIMS_HEADER, ROLE_HEADER } from './acting.ts';
import { guardUpgrade } from './guard-upgrade.ts';
import type { Services } from './services.ts';

const SOCKET_PATH = /^\/t\/([^/?]+)\/graphql(\?|$)/;
const SWITCHING_PROTOCOLS = 101;

export type Upgrade = (request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void) => void;

/** Answers a server's `upgrade` events. A path that is not the product's goes to `next`, if there is one. */
export function createUpgrade(services: Services): Upgrade {
  const { settings, graphql } = services;
  const { BODY } = settings.limits;
  const sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: Number.isFinite(BODY) ? BODY : 0,
    handleProtocols,
  });
  return (request, socket, head, next) => {
    const [, tenant] = SOCKET_PATH.exec(request.url ?? '') ?? [];
    if (!tenant && next) return next();
    try {
      guardUpgrade(request.headers, settings);
      graphql.subscriptions.stopping.throwIfAborted();
      if (!tenant) {
        throw new ApiError(
          'NOT_FOUND',
          `No WebSocket is at ${quote(request.url)}. A tenant's is at /t/{tenant}/graphql.`,
        );
      }
    } catch (error) {
      return refuse(socket, error as ApiError);
    }
    sockets.handleUpgrade(request, socket, head, (opened) =>
      new SocketSession(opened, hostOf(tenant, request, services)).serve(),
    );
  };
}

/** Each operation is let in afresh, as a request with the same credential would be. */
function hostOf(tenant: string, request: IncomingMessage, services: Services): SocketHost {
  const { headers } = request;
  const { settings, log, credentials, admission, monitor, graphql } = services;
  const { limits } = settings;
  const { stopping, outboxes } = graphql.subscriptions;
  const outbox = outboxes.of(tenant, limits);
  let asked: Asked = headers;
  const enter = async (signal?: AbortSignal): Promise<Scope> =>
    credentials.scope(
      await credentials.identify(asked.authorization as string | undefined, request),
      tenant,
      signal,
      asked,
    );
  return {
    limits,
    log,
    stopping,
    outbox,
    memory: services.cluster.memory.of(tenant),
    async connect(params) {
      asked = withParams(headers, params);
      await enter();
    },
    async run(payload, signal) {
      const trace = monitor.begin('graphql');
      const { summary } = trace;
      signal.addEventListener('abort', () => monitor.end(trace, SWITCHING_PROTOCOLS));
      try {
        stopping.throwIfAborted();
        const scope = await enter(signal);
        Object.assign(trace, { tenant, role: scope.role });
        return await admission.run(tenant, signal, async () => {
          await outbox.room();
          return withMemory(scope, async ({ memory }) => {
            const params = await openPayload(payload, limits, memory);
            const records = new Records({ ...(await scope.renew()), memory });
            const answer = await graphql.run(params, records, { limits, log: trace, signal, summary });
            return Symbol.asyncIterator in answer ? answer : pack(answer);
          });
        });
      } catch (error) {
        summary.code = error instanceof ApiError ? error.code : undefined;
        throw error;
      }
    },
  };
}

/** A browser cannot set a WebSocket's headers, so `connectionParams` stands in for those that say who is asking. */
function withParams(headers: Asked, params: Asked): Asked {
  const asked = { ...headers };
  for (const [key, value] of Object.entries(params)) {
    const name = key.toLowerCase();
    if (value !== null && ['authorization', ROLE_HEADER, CLAIMS_HEADER].includes(name)) asked[name] = value;
  }
  if (typeof (asked.authorization ?? '') !== 'string')
    throw new ApiError('UNAUTHENTICATED', '"authorization" must be text.');
  return asked;
}

function refuse(socket: Duplex, error: ApiError): void {
  const status = HTTP_STATUS[error.code];
  const body = JSON.stringify(refusalBody(error));
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'connection: close',
    'content-type: application/json; charset=utf-8',
    `content-length: ${Buffer.byteLength(body)}`,
  ];
  socket.on('error', () => {}).end(`${head.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy());
}
