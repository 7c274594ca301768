import { destination, pino } from 'pino';
import type { Log } from '../base/log.ts';

const MOST_UNWRITTEN_BYTES = 16 * 1024 * 1024;

/** Writes to standard output without waiting for it. A collector that stalls loses entries, and stalls no request. */
export function createJsonLog(): Log {
  // Errors arrive already described, by `withoutValues`.
  const serializers = { err: (described: unknown) => described };
  return pino({ serializers }, destination({ sync: false, maxLength: MOST_UNWRITTEN_BYTES }));
}
