import { setTimeout as sleep } from 'node:timers/promises';
import { type ExecutionArgs, type ExecutionResult, type GraphQLError, GraphQLSchema, parse } from 'graphql';
import { CloseCode, makeServer, type SubscribePayload } from 'graphql-ws';
import { isAsyncIterable } from 'graphql-yoga';
import type { WebSocket } from 'ws';
import { ApiError, messageOf } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import type { Log } from '../../base/log.ts';
import type { TenantMemory } from '../../base/memory.ts';
import { isUnavailable } from '../../base/retry.ts';
import { inSlices } from '../../base/time-slice.ts';
import { asSent } from '../as-sent.ts';
import { presentError } from '../errors.ts';
import type { Outbox } from './outboxes.ts';
import { unpack } from './parcel.ts';
import { FAREWELL_MS } from './send-events.ts';
import { isLarge, parseLarge, parseSmall } from './socket-message.ts';
import { whenStopping } from './when-stopping.ts';

const PING_MS = 30_000;
const UNSENT_BYTES = 1024 * 1024;
const [GOING_AWAY, TRY_AGAIN_LATER] = [1001, 1013];
const LONGEST_REASON = 123;

// graphql-ws keeps the protocol, and Yoga runs the operations. So each is shown to graphql-ws as this subscription.
const STAND_IN = { schema: new GraphQLSchema({}), document: parse('subscription { results }') };

export type Answer = ExecutionResult | AsyncIterable<ExecutionResult>;

interface Asked {
  readonly id: string;
  readonly payload: SubscribePayload;
}

type Handle = (message: string) => Promise<void>;

/** The server's side of one socket. */
export interface SocketHost {
  readonly limits: Limits;
  readonly log: Log;
  readonly stopping: AbortSignal;
  readonly outbox: Outbox;
  readonly memory: TenantMemory;
  /** Throws if the credential does not let its holder in. */
  connect(params: Readonly<Record<string, unknown>>): Promise<void>;
  /** `payload` must go through `openPayload`. `signal` aborts once the operation is over, however it ended. */
  run(payload: SubscribePayload, signal: AbortSignal): Promise<Answer>;
}

/** Ends an operation with the protocol's `error` message. */
class Ended extends Error {
  readonly errors: readonly GraphQLError[];

  constructor(errors: readonly GraphQLError[]) {
    super('The operation has ended.');
    this.errors = errors;
  }
}

/** Speaks `graphql-transport-ws` on one socket. */
export class SocketSession {
  readonly #socket: WebSocket;
  readonly #host: SocketHost;
  /** Messages whose operations have not ended, and of those, the ones that are not yet waiting for events. */
  readonly #handling = new Set<Promise<unknown>>();
  readonly #working = new Set<Promise<unknown>>();
  readonly #parsing = new Set<Promise<unknown>>();
  // graphql-ws loses track of an operation whose id was used again too soon.
  readonly #operations = new Set<AbortController>();

  #isLetIn = false;

  constructor(socket: WebSocket, host: SocketHost) {
    this.#socket = socket;
    this.#host = host;
  }

  serve(): void {
    const [socket, { stopping }] = [this.#socket, this.#host];
    const closed = makeServer({
      onConnect: ({ connectionParams }) => this.#connect(connectionParams ?? {}),
      onSubscribe: (_context, id, payload): ExecutionArgs => ({ ...STAND_IN, rootValue: { id, payload } }),
      subscribe: ({ rootValue }) => this.#operation(rootValue as Asked),
      onError: (_context, _id, _payload, [error]) =>
        error?.originalError instanceof Ended ? asSent({ errors: error.originalError.errors }).errors : undefined,
    }).opened(
      {
        protocol: socket.protocol,
        send: (data) => this.#send(data),
        close: (code, reason) => this.#close(code, reason),
        onMessage: (handle) => socket.on('message', (data) => this.#receive(data as Buffer, handle)),
      },
      undefined,
    );
    let isAlive = true;
    const ping = setInterval(() => {
      // While a socket waits for the server, its pongs are not read.
      if (!isAlive && !this.#isBusy()) return socket.terminate();
      isAlive = this.#isBusy();
      socket.ping();
    }, PING_MS);
    const stopListening = whenStopping(stopping, () => void this.#leave());
    socket.on('pong', () => {
      isAlive = true;
    });
    // A bad frame, or one past `BODY`. The socket closes itself, with the code that says which.
    socket.on('error', () => {});
    socket.once('close', (code) => {
      clearInterval(ping);
      stopListening();
      void inSlices(this.#operations, (operation) => operation.abort()).then(() => closed(code));
    });
  }

  async #connect(params: Readonly<Record<string, unknown>>): Promise<boolean> {
    try {
      await this.#host.connect(params);
      this.#isLetIn = true;
      return true;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.#close(isUnavailable(error) ? TRY_AGAIN_LATER : CloseCode.Forbidden, `${error.code}: ${error.message}`);
      return false;
    }
  }

  /** A large message waits for memory, and those behind it wait for it. */
  #receive(bytes: Buffer, handle: Handle): void {
    const { limits, memory } = this.#host;
    const refuse = (error: unknown): void => this.#close(CloseCode.BadRequest, messageOf(error));
    if (!isLarge(bytes) && !this.#parsing.size) {
      try {
        this.#pass(parseSmall(bytes, limits), handle);
      } catch (error) {
        refuse(error);
      }
      return;
    }
    const parsed = Promise.resolve([...this.#parsing].at(-1))
      .then(() => memory.reserve({ isPatient: true }, (reservation) => parseLarge(bytes, limits, reservation)))
      .then((message) => this.#pass(message, handle), refuse);
    this.#track(this.#parsing, parsed);
  }

  #pass(message: unknown, handle: Handle): void {
    if (this.#socket.readyState === this.#socket.CLOSED) return;
    // It takes a parsed message too, and its own parser would round long numbers.
    const handled = handle(message as string).catch((err: unknown) => {
      this.#host.log.error({ err }, 'Unexpected error.');
      this.#close(CloseCode.InternalServerError, 'Unexpected error.');
    });
    this.#track(this.#handling, handled);
  }

  /** graphql-ws would make one text of each result, without a pause. So it is shown none, and only ends the operation. */
  #operation(asked: Asked): AsyncIterableIterator<ExecutionResult> {
    const over = new AbortController();
    const done = { done: true, value: undefined } as const;
    const operation = {
      [Symbol.toStringTag]: 'AsyncGenerator',
      [Symbol.asyncIterator]: () => operation,
      next: () => this.#sendResults(asked, over).then(() => done),
      return: async () => {
        over.abort();
        return done;
      },
    };
    return operation;
  }

  async #sendResults({ id, payload }: Asked, over: AbortController): Promise<void> {
    const { signal } = over;
    this.#operations.add(over);
    try {
      const answer = await this.#track(this.#working, this.#host.run(payload, signal));
      for await (const result of isAsyncIterable<ExecutionResult>(answer) ? answer : [answer]) {
        if (signal.aborted) return;
        if (result.data === undefined) throw new Ended(result.errors ?? []);
        await this.#send(unpack(`{"id":${JSON.stringify(id)},"type":"next","payload":`, result, '}'));
      }
    } catch (error) {
      if (signal.aborted) return;
      throw error instanceof Ended ? error : new Ended([presentError(error, this.#host.log)]);
    } finally {
      this.#operations.delete(over);
      over.abort();
    }
  }

  /** Resolves once the system has taken the message, which paces each subscription. */
  async #send(data: string | Buffer): Promise<void> {
    const socket = this.#socket;
    const sent = new Promise((resolve) => socket.send(data, { binary: false }, resolve));
    this.#pace();
    // Before a caller is let in, it is only sent the pongs that it asks for, and they are not the tenant's.
    await (this.#isLetIn && socket.bufferedAmount
      ? this.#host.outbox.hold(data.length, sent, () => socket.terminate())
      : sent);
    this.#pace();
  }

  #track<T>(promises: Set<Promise<unknown>>, promise: Promise<T>): Promise<T> {
    promises.add(promise);
    this.#pace();
    return promise.finally(() => {
      promises.delete(promise);
      this.#pace();
    });
  }

  /** A client that asks faster than it is served, or than it reads, is not listened to meanwhile. */
  #pace(): void {
    const socket = this.#socket;
    if (this.#isBusy() || socket.bufferedAmount > UNSENT_BYTES) socket.pause();
    else if (socket.isPaused) socket.resume();
  }

  #isBusy(): boolean {
    return this.#parsing.size > 0 || this.#working.size >= this.#host.limits.CONCURRENCY;
  }

  /** Lets the operations under way finish and say so, then closes. */
  async #leave(): Promise<void> {
    await Promise.allSettled(this.#working);
    await Promise.race([Promise.allSettled(this.#handling), sleep(FAREWELL_MS, undefined, { ref: false })]);
    this.#close(GOING_AWAY, 'The server is stopping.');
  }

  #close(code: number | undefined, reason = ''): void {
    this.#socket.close(code, reason.replace(/[^ -~]/g, '?').slice(0, LONGEST_REASON));
    setTimeout(() => this.#socket.terminate(), FAREWELL_MS).unref();
  }
}
