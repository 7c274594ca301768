import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkJsonShapeInSteps, type MakeRoom, readBody } from './body.ts';
import { badInput } from './errors.ts';
import { jsonPiecesIfLarge } from './json-pieces.ts';
import type { Limits } from './limits.ts';
import type { Log } from './log.ts';
import { weighJson } from './memory.ts';
import { parseJsonInSteps } from './parse-json.ts';
import { finishInSlices, type Steps } from './steps.ts';
import { giveWay } from './time-slice.ts';

const JSON_TYPE = 'application/json; charset=utf-8';

/** What an entrance did, for the request's log entry. Never a value of a record. */
export interface Summary {
  operation?: string;
  name?: string;
  code?: string;
}

/** One HTTP request with its response, as the server hands it to an entrance. */
export class Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly limits: Limits;
  readonly log: Log;
  /** As sent, without the query string. */
  readonly path: string;
  /** The query string with its `?`, or empty. */
  readonly search: string;
  /** Aborts when the caller goes away before the response is complete, and when a request has ended in an error. */
  readonly signal: AbortSignal;
  readonly summary: Summary;
  /** An entrance calls this when all that is left is to wait for events, so that the request stops counting as work. */
  detach: () => void = () => {};
  /** The memory that the body will take, once `receive` has it. */
  bodyWeight = 0;
  #body: Promise<Buffer> | undefined;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    limits: Limits,
    log: Log & { summary: Summary },
    signal: AbortSignal,
  ) {
    this.request = request;
    this.response = response;
    this.limits = limits;
    this.log = log;
    this.summary = log.summary;
    this.signal = signal;
    this.path = pathOf(request);
    this.search = request.url?.slice(this.path.length) ?? '';
  }

  /** The body's media type, without its parameters. */
  get mediaType(): string {
    return before(';', this.request.headers['content-type'] ?? '')
      .trim()
      .toLowerCase();
  }

  /** Reads the whole body, within the `BODY` limit, and keeps it for `text` and `json`. */
  receive(makeRoom?: MakeRoom): Promise<Buffer> {
    this.#body ??= readBody(this.request, this.limits, makeRoom).then((body) => {
      this.bodyWeight = weighJson(body);
      return body;
    });
    return this.#body;
  }

  async text(): Promise<string> {
    return decode(await this.receive());
  }

  async json(): Promise<unknown> {
    return finishInSlices(readJson(decode(await this.receive()), this.limits));
  }

  send(status: number, contentType: string, body: string | Buffer, headers: Record<string, string> = {}): void {
    this.response.writeHead(status, {
      'content-type': contentType,
      'content-length': Buffer.byteLength(body),
      ...headers,
    });
    this.response.end(body);
  }

  sendJson(status: number, value: unknown, headers?: Record<string, string>): void {
    this.send(status, JSON_TYPE, JSON.stringify(value), headers);
  }

  /** For a value that may be large. Such a one is written a piece at a time, while other requests go on. */
  async streamJson(status: number, value: unknown, headers?: Record<string, string>): Promise<void> {
    const pieces = jsonPiecesIfLarge(value);
    if (!pieces) return this.sendJson(status, value, headers);
    this.response.writeHead(status, { 'content-type': JSON_TYPE, ...headers });
    await this.writePieces(pieces);
    this.response.end();
  }

  /** It does not wait for a slow reader: the bytes take less memory than what they are made from, and none of the heap. */
  async writePieces(pieces: Iterable<string>): Promise<void> {
    for (const piece of pieces) {
      if (this.response.destroyed) return;
      if (piece) this.response.write(Buffer.from(piece));
      await giveWay();
    }
  }
}

export function pathOf({ url = '/' }: IncomingMessage): string {
  return before('?', url);
}

function before(mark: string, text: string): string {
  const at = text.indexOf(mark);
  return at < 0 ? text : text.slice(0, at);
}

const UTF_8 = new TextDecoder('utf-8', { fatal: true });

function* readJson(text: string, limits: Limits): Steps<unknown> {
  yield* checkJsonShapeInSteps(text, limits);
  return yield* parseJsonInSteps(text);
}

function decode(body: Buffer): string {
  try {
    return UTF_8.decode(body);
  } catch {
    throw badInput([], 'encoding', 'The body is not UTF-8.');
  }
}
