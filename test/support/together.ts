import { setImmediate as nextLoop } from 'node:timers/promises';

/**
 * Sends a small request for each item, and keeps them from a server of `startServer` until all have arrived whole. It then
 * sees them in one pass of its event loop, however busy the machine is. Gives the promises of their answers.
 */
export async function together({ http, handler }, items, send) {
  const held = [];
  const hold = (request, response) => held.push([request, response]);
  http.off('request', handler).on('request', hold);
  const answers = items.map(send);
  while (held.length < items.length || held.some(([request]) => !request.complete)) await nextLoop();
  http.off('request', hold).on('request', handler);
  for (const [request, response] of held) handler(request, response);
  return answers;
}
