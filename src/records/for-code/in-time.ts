import { type Limits, limitExceeded } from '../../base/limits.ts';

/** Gives `work` a promise that rejects when the vendor's code has had its time. `what` starts the error's sentence. */
export async function inTime<T>(limits: Limits, what: string, work: (until: Promise<never>) => Promise<T>): Promise<T> {
  const ms = limits.DB_TIME * 1000;
  let timer: NodeJS.Timeout | undefined;
  const until = new Promise<never>((_, reject) => {
    const giveUp = (): void => reject(limitExceeded(limits, 'DB_TIME', `${what} took too many seconds`));
    if (Number.isFinite(ms)) timer = setTimeout(giveUp, ms);
  });
  try {
    return await work(until);
  } finally {
    clearTimeout(timer);
  }
}
