import { once } from 'node:events';
import { createServer, IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { type AddressInfo, Server as TcpServer } from 'node:net';
import { setImmediate as nextLoop } from 'node:timers/promises';
import { messageOf, SetupError } from '../base/errors.ts';
import type { Replica } from '../server/replica.ts';
import { Connections } from './connections.ts';

const DRAIN_MS = 15_000;
const SWEEP_MS = 50;
const LONGEST_ACCEPTING_MS = 1_000;
// Longer than a load balancer's usual 60 s, so that it never reuses a connection that is just being closed.
const KEEP_ALIVE_MS = 65_000;

/**
 * Once a server listens for upgrades, Node takes every request that offers one away from its handler. Java's HTTP client
 * and `curl --http2` offer HTTP/2 with ordinary requests, so this counts only a WebSocket as an upgrade.
 */
class Request extends IncomingMessage {
  get upgrade(): boolean {
    return this.headers.upgrade?.toLowerCase() === 'websocket';
  }

  set upgrade(_offered: boolean) {}
}

/** The socket of `dev` and `serve`. It listens first, so that a taken port is known before anything slow starts. */
export class HttpHost {
  readonly #connections = new Connections();
  readonly #server: Server = createServer(
    { keepAliveTimeout: KEEP_ALIVE_MS, IncomingMessage: Request as typeof IncomingMessage },
    (request, response) =>
      this.#connections.begin(request, response) ? this.#handle(request, response) : request.resume(),
  ).on('connection', (socket) => this.#connections.add(socket));
  readonly #early: [IncomingMessage, ServerResponse][] = [];
  #isDraining = false;
  #replica: Replica | undefined;
  #ready: (() => Promise<void>) | undefined;

  static async listen(port: number, host: string | undefined): Promise<HttpHost> {
    const listening = new HttpHost();
    await once(listening.#server.listen(port, host), 'listening').catch((error: NodeJS.ErrnoException) => {
      if (error.code === 'EADDRINUSE')
        throw new SetupError(`Port ${port} is taken. Stop what uses it, or choose another with --port.`);
      throw new SetupError(`Cannot listen on port ${port}: ${messageOf(error)}. Check --host and --port.`);
    });
    return listening;
  }

  get url(): string {
    const { address, port } = this.#server.address() as AddressInfo;
    const host = address === '::' || address === '0.0.0.0' ? '127.0.0.1' : address;
    return `http://${host.includes(':') ? `[${host}]` : host}:${port}`;
  }

  /** Each request first waits for `ready`, if that is given. Called again, it hands later requests to another replica. */
  serve(replica: Replica, ready?: () => Promise<void>): void {
    if (!this.#replica) {
      this.#server.on('upgrade', (request, socket, head) => {
        this.#connections.upgrade(request.socket);
        this.#replica?.upgrade(request, socket, head);
      });
    }
    this.#replica = replica;
    this.#ready = ready;
    for (const [request, response] of this.#early.splice(0)) this.#handle(request, response);
  }

  /** Takes no new connection, ends subscriptions, and lets the requests under way finish, up to a deadline. */
  async drain(): Promise<void> {
    const connections = this.#connections;
    this.#isDraining = true;
    const deadline = setTimeout(() => connections.destroy(), this.#replica ? DRAIN_MS : 0);
    if (this.#replica) await this.#acceptWaiting();
    // An HTTP server's own `close` would drop the connections that it takes for idle.
    const closed = once(TcpServer.prototype.close.call(this.#server), 'close');
    connections.announceClose();
    this.#replica?.endSubscriptions();
    // After the next poll, so that a request which has arrived is seen first.
    const sweep = setInterval(() => setImmediate(() => connections.closeQuiet()), SWEEP_MS);
    await closed;
    clearInterval(sweep);
    clearTimeout(deadline);
  }

  /** The system opens connections before they are accepted, and resets those that still wait when the port closes. */
  async #acceptWaiting(): Promise<void> {
    const giveUpAt = performance.now() + LONGEST_ACCEPTING_MS;
    await nextLoop();
    for (let seen = -1; seen < this.#connections.accepted && performance.now() < giveUpAt; await nextLoop()) {
      seen = this.#connections.accepted;
    }
  }

  #handle(request: IncomingMessage, response: ServerResponse): void {
    if (this.#isDraining && request.url === '/readyz') return void sendStatus(response, 503, 'stopping');
    if (this.#replica) {
      // The caller may have left while the request was kept waiting.
      const handle = (): unknown => response.destroyed || this.#replica?.handle(request, response);
      return void (this.#ready ? this.#ready().then(handle) : handle());
    }
    if (request.url !== '/healthz' && request.url !== '/readyz') return void this.#early.push([request, response]);
    sendStatus(response, request.url === '/healthz' ? 200 : 503, 'starting');
  }
}

function sendStatus(response: ServerResponse, code: number, status: string): void {
  response.writeHead(code, { 'content-type': 'application/json' }).end(JSON.stringify({ status }));
}

/** Resolves at the first request to stop. Later ones are ignored, since npm passes Ctrl-C on a second time. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => resolve());
  });
}
