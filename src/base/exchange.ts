import type { IncomingMessage, ServerResponse } from 'node:http';
import { badInput } from './errors.ts';
import { isDeeperThan, parseJson } from './json.ts';
import { type Limits, limitExceeded } from './limits.ts';
import type { Log } from './log.ts';

// What may stand around a JSON value: a request's envelope, and the deepest objects that a model can have.
const DEPTH_AROUND_JSON = 72;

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
  /** Aborts when the caller goes away before the response is complete. */
  readonly signal: AbortSignal;
  /** What the entrance did, for the request's log entry. Never a value of a record. */
  readonly summary: { operation?: string; name?: string; code?: string } = {};
  /** An entrance calls this when all that is left is to wait for events, so that the request stops counting as work. */
  detach: () => void = () => {};
  #text: Promise<string> | undefined;

  constructor(request: IncomingMessage, response: ServerResponse, limits: Limits, log: Log, signal: AbortSignal) {
    this.request = request;
    this.response = response;
    this.limits = limits;
    this.log = log;
    this.signal = signal;
    const url = request.url ?? '/';
    const mark = url.indexOf('?');
    this.path = mark < 0 ? url : url.slice(0, mark);
    this.search = mark < 0 ? '' : url.slice(mark);
  }

  /** The body's media type, without its parameters. */
  get mediaType(): string {
    return this.request.headers['content-type']?.split(';', 1)[0]?.trim().toLowerCase() ?? '';
  }

  /** The whole body, within the `BODY` limit. */
  text(): Promise<string> {
    this.#text ??= readBody(this.request, this.limits).then(decode);
    return this.#text;
  }

  async json(): Promise<unknown> {
    const value = parseJson(await this.text());
    if (!isDeeperThan(value, this.limits.JSON_DEPTH + DEPTH_AROUND_JSON)) return value;
    throw limitExceeded(this.limits, 'JSON_DEPTH', 'The body is nested too deeply');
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
    this.send(status, 'application/json; charset=utf-8', JSON.stringify(value), headers);
  }
}

const UTF_8 = new TextDecoder('utf-8', { fatal: true });

function decode(body: Buffer): string {
  try {
    return UTF_8.decode(body);
  } catch {
    throw badInput([], 'encoding', 'The body is not UTF-8.');
  }
}

/** Counts the bytes as they arrive, since a chunked body declares no length. */
function readBody(request: IncomingMessage & { body?: unknown }, limits: Limits): Promise<Buffer> {
  // A body parser of the host's may have come first.
  if (request.readableEnded) {
    const { body = '' } = request;
    return Promise.resolve(
      Buffer.isBuffer(body) ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
    );
  }
  return new Promise((resolve, reject) => {
    const refuse = (): void => reject(limitExceeded(limits, 'BODY', 'The body has too many bytes'));
    if (Number(request.headers['content-length']) > limits.BODY) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limits.BODY) return void chunks.push(chunk);
      chunks.length = 0;
      refuse();
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', reject);
  });
}
