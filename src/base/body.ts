import type { IncomingMessage } from 'node:http';
import { ApiError } from './errors.ts';
import { type Limits, limitExceeded } from './limits.ts';

// Node buffers this much for any connection, read or not.
const SMALL_BODY = 64 * 1024;
const LONGEST_UPLOAD_S = 60;

/** What may stand around a JSON value: a request's envelope, and the deepest objects that a model can have. */
export const DEPTH_AROUND_JSON = 72;
// Three bytes of text make an object that takes hundreds in memory, so `BODY` bounds their number too.
const BYTES_FOR_EACH_OBJECT = 32;
const OBJECTS_ALWAYS_ALLOWED = 100_000;

/** Resolves when a body of up to this size may be kept in memory. */
export type MakeRoom = (bytes: number) => Promise<void>;

/** Counts the bytes as they arrive, since a chunked body declares no length. A large one waits, unread, for room. */
export async function readBody(
  request: IncomingMessage & { body?: unknown },
  limits: Limits,
  makeRoom?: MakeRoom,
): Promise<Buffer> {
  // A body parser of the host's may have come first.
  if (request.readableEnded) {
    const { body = '' } = request;
    return Buffer.isBuffer(body) ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  }
  const tooLarge = (): ApiError => limitExceeded(limits, 'BODY', 'The body has too many bytes');
  const most = Number(request.headers['content-length'] ?? limits.BODY);
  if (most > limits.BODY) throw tooLarge();
  const chunks: Buffer[] = [];
  try {
    if (!(await readUpTo(Math.min(SMALL_BODY, most), request, chunks))) {
      if (most > SMALL_BODY && Number.isFinite(most)) await makeRoom?.(most);
      if (!(await readUpTo(most, request, chunks, LONGEST_UPLOAD_S))) throw tooLarge();
    }
    return Buffer.concat(chunks);
  } catch (error) {
    // A client that is still sending may not read its refusal until the rest has been taken from it.
    request.resume();
    throw error;
  }
}

/** True if the body ended within `most` bytes. Otherwise the request is left paused. */
function readUpTo(most: number, request: IncomingMessage, chunks: Buffer[], seconds?: number): Promise<boolean> {
  let size = chunks.reduce((sum, { length }) => sum + length, 0);
  if (size > most || request.readableEnded) return Promise.resolve(size <= most);
  return new Promise((resolve, reject) => {
    const settle = (error?: Error): void => {
      clearTimeout(deadline);
      request.off('data', take).off('end', settle).off('close', cutOff);
      if (error) reject(error);
      else resolve(size <= most);
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= most) return;
      request.pause();
      settle();
    };
    const giveUp = (): void => settle(new ApiError('LIMIT_EXCEEDED', `The body took over ${seconds} s to arrive.`));
    const deadline = seconds && setTimeout(giveUp, seconds * 1000);
    const cutOff = (): void => settle(new ApiError('BAD_USER_INPUT', 'The body was cut off.'));
    if (request.destroyed) cutOff();
    else request.on('data', take).on('end', settle).on('close', cutOff).resume();
  });
}

/** Refuses JSON that is too deep or has too many objects, before any of it is built. */
export function checkJsonShape(text: string, limits: Limits): void {
  const deepest = limits.JSON_DEPTH + DEPTH_AROUND_JSON;
  let objectsLeft = Math.max(limits.BODY / BYTES_FOR_EACH_OBJECT, OBJECTS_ALWAYS_ALLOWED);
  let depth = 0;
  let isInString = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') isInString = !isInString;
    else if (character === '\\') at++;
    else if (isInString) continue;
    else if (character === '}' || character === ']') depth--;
    else if (character === '{' || character === '[') {
      if (++depth > deepest) throw limitExceeded(limits, 'JSON_DEPTH', 'The body is nested too deeply');
      if (--objectsLeft < 0)
        throw limitExceeded(limits, 'BODY', 'The body has too many objects and lists for its allowance of bytes');
    }
  }
}
