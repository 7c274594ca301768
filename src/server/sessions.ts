import type { IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import type { Standing } from '../records/access.ts';
import type { Callbacks } from './callbacks.ts';
import { isTrustedOrigin } from './cors.ts';
import type { Settings } from './settings.ts';
import { standingOf } from './standing.ts';

const TRUSTED_MS = 60_000;

interface Answer extends Standing {
  readonly tenant: string;
}

/** Who `authenticate` says a request is from. */
export interface Session extends Answer {
  /** For work that lasts. Asks again once a minute, and throws unless the answer is the same. */
  confirm(): Promise<void>;
}

/** A browser adds its cookies to any page's request, so `authenticate` is asked only about pages that are trusted. */
export async function sessionOf(
  request: IncomingMessage,
  settings: Settings,
  callbacks: Callbacks,
): Promise<Session | undefined> {
  if (!isTrustedOrigin(request.headers, settings.corsOrigins)) return undefined;
  const ask = async (turnOf?: string): Promise<Answer | undefined> =>
    readAnswer(await callbacks.run('authenticate', turnOf, () => askCode(request, settings)), settings);
  let askedAt = Date.now();
  const first = await ask();
  if (!first) return undefined;
  let confirmed = Promise.resolve();
  const askAgain = async (): Promise<void> => {
    const answer = await ask(first.tenant).catch((error: unknown) => {
      askedAt = 0;
      throw error;
    });
    if (!isDeepStrictEqual(answer, first))
      throw new ApiError('UNAUTHENTICATED', 'The session has ended, or its role or claims have changed.');
  };
  const confirm = (): Promise<void> => {
    if (Math.abs(Date.now() - askedAt) >= TRUSTED_MS) [askedAt, confirmed] = [Date.now(), askAgain()];
    return confirmed;
  };
  return { ...first, confirm };
}

/** What it meets in a call of its own is not for a stranger to read, unless it says to try again. */
async function askCode(request: IncomingMessage, { authenticate }: Settings): Promise<unknown> {
  try {
    return await authenticate?.(request);
  } catch (error) {
    if (!(error instanceof ApiError) || error.code === 'UNAVAILABLE' || error.code === 'RATE_LIMITED') throw error;
    throw new Error('authenticate failed.', { cause: error });
  }
}

function readAnswer(answer: unknown, { limits }: Settings): Answer | undefined {
  if (!answer) return undefined;
  const { tenant, role, claims } = isObject(answer) ? answer : ({} as Record<string, unknown>);
  if (typeof tenant !== 'string' || typeof role !== 'string' || !role)
    throw new ApiError('FORBIDDEN', 'The session names no tenant, or no role.');
  return { tenant, ...standingOf({ role, claims: claims as object }, limits) };
}
