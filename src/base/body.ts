import type { IncomingMessage } from 'node:http';
import { ApiError } from './errors.ts';
import { type Limits, limitExceeded } from './limits.ts';
import { finish, type Steps } from './steps.ts';

// Node buffers this much for any connection, read or not.
const SMALL_BODY = 64 * 1024;
const LONGEST_UPLOAD_S = 60;
const CHECK_EVERY_S = 2;
const LEAST_BETWEEN_CHECKS = 16 * 1024;

/** What may stand around a JSON value: a request's envelope, and the deepest objects that a model can have. */
export const DEPTH_AROUND_JSON = 72;
// Three bytes of text make an object that takes hundreds in memory, so `BODY` bounds their number too.
const BYTES_FOR_EACH_OBJECT = 32;
const OBJECTS_ALWAYS_ALLOWED = 100_000;
const CHARACTERS_IN_A_STEP = 100_000;

/** The memory that one large body is kept in. */
export interface BodyRoom {
  /** Counts the body as `size` bytes. It gives a promise if no more may be read until that is settled. */
  growTo(size: number): Promise<void> | undefined;
  /** Whether some body is waiting for memory. */
  isWanted(): boolean;
}

/** Resolves when a body of up to `most` bytes may begin to be read. */
export type MakeRoom = (most: number) => Promise<BodyRoom>;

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
  const upload = new Upload(request);
  try {
    if (!(await upload.readUpTo(Math.min(SMALL_BODY, most)))) {
      if (upload.size > most) throw tooLarge();
      if (!(await upload.readRest(most, Number.isFinite(most) ? await makeRoom?.(most) : undefined))) throw tooLarge();
    }
    return Buffer.concat(upload.chunks);
  } catch (error) {
    // A client that is still sending may not read its refusal until the rest has been taken from it.
    request.resume();
    throw error;
  }
}

class Upload {
  readonly chunks: Buffer[] = [];
  size = 0;
  readonly #request: IncomingMessage;
  #isWaitingForRoom = false;
  #settle: (error?: Error) => void = () => {};

  constructor(request: IncomingMessage) {
    this.#request = request;
  }

  /** True if the body ended within `most` bytes. Otherwise the request is left paused. */
  readUpTo(most: number, room?: BodyRoom): Promise<boolean> {
    const request = this.#request;
    return new Promise((resolve, reject) => {
      const settle = (error?: Error): void => {
        request.off('data', take).off('end', end).off('close', cutOff);
        if (error) reject(error);
        else resolve(this.size <= most);
      };
      let waiting: Promise<void> | undefined;
      const grow = (): void => {
        waiting = room?.growTo(this.size)?.then(() => {
          this.#isWaitingForRoom = false;
          request.resume();
        });
        this.#isWaitingForRoom = waiting !== undefined;
        if (waiting) request.pause();
      };
      const take = (chunk: Buffer): void => {
        this.chunks.push(chunk);
        this.size += chunk.length;
        if (this.size <= most) return void grow();
        request.pause();
        settle();
      };
      // A stream that is paused on its last chunk still ends.
      const end = (): void => void (waiting ? waiting.then(() => settle()) : settle());
      const cutOff = (): void => {
        if (!request.readableEnded) settle(new ApiError('BAD_USER_INPUT', 'The body was cut off.'));
      };
      this.#settle = settle;
      request.on('data', take).on('end', end).on('close', cutOff).resume();
      grow();
      if (request.readableEnded) end();
      else if (request.destroyed) cutOff();
    });
  }

  /** The same, within a deadline. Time spent waiting for room is not the sender's, and does not count. */
  async readRest(most: number, room?: BodyRoom): Promise<boolean> {
    let [seconds, sizeBefore] = [0, 0];
    const check = (): void => {
      const isStalled = this.size - sizeBefore < LEAST_BETWEEN_CHECKS;
      sizeBefore = this.#isWaitingForRoom ? 0 : this.size;
      if (this.#isWaitingForRoom) return;
      seconds += CHECK_EVERY_S;
      if (seconds >= LONGEST_UPLOAD_S)
        this.#settle(new ApiError('LIMIT_EXCEEDED', `The body took over ${LONGEST_UPLOAD_S} s to arrive.`));
      else if (isStalled && room?.isWanted())
        this.#settle(new ApiError('RATE_LIMITED', 'The body stopped arriving while others waited for its memory.'));
    };
    // After a long pass of the event loop, what has arrived meanwhile must be read first.
    const timer = setInterval(() => setImmediate(check), CHECK_EVERY_S * 1000);
    return this.readUpTo(most, room).finally(() => clearInterval(timer));
  }
}

/** Refuses JSON that is too deep or has too many objects, before any of it is built. */
export function checkJsonShape(text: string, limits: Limits): void {
  finish(checkJsonShapeInSteps(text, limits));
}

export function* checkJsonShapeInSteps(text: string, limits: Limits): Steps<void> {
  const deepest = limits.JSON_DEPTH + DEPTH_AROUND_JSON;
  let objectsLeft = Math.max(limits.BODY / BYTES_FOR_EACH_OBJECT, OBJECTS_ALWAYS_ALLOWED);
  let depth = 0;
  let isInString = false;
  for (let at = 0, pauseAt = CHARACTERS_IN_A_STEP; at < text.length; at++) {
    if (at >= pauseAt) {
      pauseAt += CHARACTERS_IN_A_STEP;
      yield;
    }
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
