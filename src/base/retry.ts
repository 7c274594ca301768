import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from './errors.ts';

const PAUSE_MS = 250;

export function isUnavailable(error: unknown): boolean {
  return error instanceof ApiError && error.code === 'UNAVAILABLE';
}

/** Tries `work` again for as long as what it needs is away, or until `signal` aborts. */
export async function retryWhileUnavailable<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (;;) {
    signal.throwIfAborted();
    try {
      return await work();
    } catch (error) {
      if (!isUnavailable(error)) throw error;
    }
    await sleep(PAUSE_MS, undefined, { signal }).catch(() => {});
  }
}
