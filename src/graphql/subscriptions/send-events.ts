import { once } from 'node:events';
import type { ExecutionResult } from 'graphql';
import type { Exchange } from '../../base/exchange.ts';
import type { Outbox } from './outboxes.ts';
import { unpack } from './parcel.ts';
import { whenStopping } from './when-stopping.ts';

// Proxies close a connection that has been silent for a minute or so.
const PING_MS = 12_000;
const LONGEST_WRITE_MS = 60_000;
/** How long a client has to read its last error, once the server is stopping. */
export const FAREWELL_MS = 1_000;

/** Sends results as server-sent events. It asks for the next only when the socket has room, so none waits here. */
export async function sendEvents(
  exchange: Exchange,
  results: AsyncIterable<ExecutionResult>,
  stopping: AbortSignal,
  outbox: Outbox,
): Promise<void> {
  const { response, signal } = exchange;
  if (signal.aborted) return;
  exchange.detach();
  response.writeHead(200, {
    'content-type': 'text/event-stream; charset=utf-8',
    // Both keep a proxy or a compressing middleware from holding events back.
    'cache-control': 'no-cache, no-transform',
    'x-accel-buffering': 'no',
  });
  response.write(':\n\n');

  let deadline: NodeJS.Timeout | undefined;
  const giveUpIn = (ms: number): void => {
    clearTimeout(deadline);
    deadline = setTimeout(() => response.destroy(), stopping.aborted ? FAREWELL_MS : ms).unref();
  };
  const ping = setInterval(() => response.writableLength || response.writableEnded || response.write(':\n\n'), PING_MS);
  const stopListening = whenStopping(stopping, () => giveUpIn(FAREWELL_MS));
  response.once('close', () => {
    clearInterval(ping);
    clearTimeout(deadline);
    stopListening();
  });

  for await (const result of results) {
    if (response.write(unpack('event: next\ndata: ', result, '\n\n'))) continue;
    giveUpIn(LONGEST_WRITE_MS);
    await outbox.hold(response.writableLength, once(response, 'drain', { signal }), () => response.destroy());
    clearTimeout(deadline);
  }
  if (signal.aborted) return;
  giveUpIn(LONGEST_WRITE_MS);
  response.end('event: complete\ndata:\n\n');
}
