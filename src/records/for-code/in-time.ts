import { type Limits, limitExceeded } from '../../base/limits.ts';

// A longer delay would make the timer fire at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Allowance {
  readonly limits: Limits;
  readonly limit?: 'HOOK_TIME' | 'DB_TIME';
  /** Starts the error's sentence. */
  readonly what: string;
}

/** Gives `work` a promise that rejects when the vendor's code has had its time. */
export async function inTime<T>(
  { limits, limit = 'HOOK_TIME', what }: Allowance,
  work: (until: Promise<never>) => Promise<T>,
): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const until = new Promise<never>((_, reject) => {
    const giveUp = (): void => reject(limitExceeded(limits, limit, `${what} has taken too many seconds`));
    timer = setTimeout(giveUp, Math.min(limits[limit] * 1000, LONGEST_TIMER_MS));
  });
  try {
    return await work(until);
  } finally {
    clearTimeout(timer);
  }
}
