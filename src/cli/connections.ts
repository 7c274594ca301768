import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** A client that has just been answered may be sending its next request, which closing would reset. */
const QUIET_MS = 1_000;
/** The system takes megabytes of an answer long before a slow client has them. It is allowed this pace. */
const BYTES_IN_A_MS = 128;

/** One HTTP connection, which can be closed without cutting an answer or a request. */
class Connection {
  readonly #socket: Socket;
  /** The latest, until it is complete. */
  #response: ServerResponse | undefined;
  #isClosing = false;
  #rest = { since: performance.now(), bytesRead: 0, answerBytes: 0 };

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** False for a request that can never be answered, since its client has been told that the connection closes. */
  begin(request: IncomingMessage, response: ServerResponse): boolean {
    const socket = this.#socket;
    if (this.#isClosing) return false;
    const { bytesWritten } = socket;
    const rest = (): void => {
      const answerBytes = socket.bytesWritten - bytesWritten;
      this.#rest = { since: performance.now(), bytesRead: socket.bytesRead, answerBytes };
    };
    this.#response = response;
    response.once('close', () => {
      if (this.#response === response) this.#response = undefined;
      rest();
      if (!request.complete) request.once('end', rest);
    });
    return true;
  }

  /** Makes the answer under way the last, unless it has begun to go out. */
  announceClose(): void {
    if (!this.#response || this.#response.headersSent) return;
    this.#response.setHeader('connection', 'close');
    this.#isClosing = true;
    // Node would close both ways at once, and the rest of a refused body would then reset the connection.
    this.#socket.destroySoon = () => void this.#socket.end();
  }

  closeIfQuiet(): void {
    const [socket, { since, bytesRead, answerBytes }] = [this.#socket, this.#rest];
    const quietFor = performance.now() - since;
    const isRequestArriving = socket.bytesRead > bytesRead;
    if (this.#response || isRequestArriving || quietFor < QUIET_MS) return;
    this.#isClosing = true;
    // A client closes its side once it has read everything, though a pool may not look until its next request.
    if (!socket.writableEnded) socket.end();
    else if (quietFor > QUIET_MS + answerBytes / BYTES_IN_A_MS) socket.destroy();
  }
}

/**
 * A server's connections. Node's own `closeIdleConnections` takes one for idle as soon as its answer has been handed
 * over, though most of it may be unsent, and resets a client whose next request is on its way.
 */
export class Connections {
  /** A WebSocket has no `Connection`: it closes by its own protocol. */
  readonly #open = new Map<Socket, Connection | undefined>();
  #isStopping = false;
  /** How many there have ever been. */
  accepted = 0;

  add(socket: Socket): void {
    this.accepted++;
    this.#open.set(socket, new Connection(socket));
    socket.once('close', () => this.#open.delete(socket));
  }

  upgrade(socket: Socket): void {
    this.#open.set(socket, undefined);
  }

  /** False if the request must not be served. */
  begin(request: IncomingMessage, response: ServerResponse): boolean {
    const connection = this.#open.get(request.socket);
    if (!connection?.begin(request, response)) return false;
    if (this.#isStopping) connection.announceClose();
    return true;
  }

  /** From now on, each answer says that it is its connection's last. */
  announceClose(): void {
    this.#isStopping = true;
    for (const connection of this.#open.values()) connection?.announceClose();
  }

  closeQuiet(): void {
    for (const connection of this.#open.values()) connection?.closeIfQuiet();
  }

  destroy(): void {
    for (const socket of this.#open.keys()) socket.destroy();
  }
}
