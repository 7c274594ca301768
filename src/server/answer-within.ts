import { once } from 'node:events';
import type { Exchange } from '../base/exchange.ts';
import type { Reservation, TenantMemory } from '../base/memory.ts';

const LARGE_RESPONSE = 1024 * 1024;
const LONGEST_DOWNLOAD_MS = 60_000;

/**
 * Runs `answer` with memory of its own. A response is in memory until it has been read, so a large one is waited for:
 * it keeps its turn, which bounds how many there are.
 */
export async function answerWithin(
  memory: TenantMemory,
  { response, signal }: Exchange,
  answer: (reservation: Reservation) => Promise<void>,
): Promise<void> {
  let sent: Promise<void> | undefined;
  await memory.reserve({ signal }, async (reservation) => {
    await answer(reservation);
    if (response.destroyed || !response.writableEnded || response.writableLength < LARGE_RESPONSE) return;
    const deadline = setTimeout(() => response.destroy(), LONGEST_DOWNLOAD_MS);
    // It is counted before the reservation ends, or the tenant's next request would get in between.
    sent = memory.whileUnsent(response.writableLength, once(response, 'close')).finally(() => clearTimeout(deadline));
  });
  await sent;
}
