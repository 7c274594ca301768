import { expect, onTestFinished, test, vi } from 'vitest';
import { Follower } from '../../src/store/changes/follower.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { socketClient } from '../support/subscribe.ts';
import { changeCursor, watch } from '../support/subscriptions.ts';

const MIB = 1024 * 1024;
const MODEL = 'entities: { Note: { fields: { size: int, text: string } } }';

const server = await useServer({ limits: { RATE: 0, RESPONSE: 0 } });

const times = (length, make) => Array.from({ length }, (_, n) => make(n));
const create = (tenant, inputs) =>
  tenant.query('mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }', { inputs });

/** Gives the ids that each subscription has heard of. */
async function subscribeMany(tenant, count, where) {
  const client = socketClient(tenant.url, ADMIN_KEY);
  onTestFinished(() => client.terminate());
  const query = 'subscription ($where: NoteWhere, $after: String) { noteChanged(where: $where, after: $after) { id } }';
  const after = await changeCursor(tenant);
  const heard = times(count, () => []);
  for (const [n, ids] of heard.entries()) {
    const next = ({ data }) => ids.push(data.noteChanged.id);
    const variables = { where: { or: [{ id: { eq: 'ready' } }, where(n)] }, after };
    client.subscribe({ query, variables }, { next, error: (error) => ids.push(error), complete() {} });
    if (n % 250 === 249) await client.iterate({ query: '{ __typename }' }).next();
  }
  await create(tenant, [{ id: 'ready' }]);
  await expect.poll(() => heard.filter((ids) => ids[0] === 'ready').length).toBe(count);
  for (const ids of heard) ids.shift();
  return heard;
}

test('a batch under many filters is judged over many passes of the event loop, and other tenants go between', async () => {
  const [loud, quiet] = await Promise.all([server.tenant(MODEL), server.tenant(MODEL)]);
  const heard = await subscribeMany(loud, 1_000, (n) => ({ size: { eq: n % 200 } }));
  const neighbour = await watch(quiet, 'Note');
  onTestFinished(neighbour.close);

  let [judged, inThisPass, mostInAPass] = [0, 0, 0];
  const { pass } = Follower.prototype;
  // A spy would keep each call.
  Follower.prototype.pass = function (change) {
    if (!inThisPass++) setImmediate(() => (inThisPass = 0));
    [judged, mostInAPass] = [judged + 1, Math.max(mostInAPass, inThisPass)];
    pass.call(this, change);
  };
  onTestFinished(() => void Object.assign(Follower.prototype, { pass }));

  await create(
    loud,
    times(200, (size) => ({ id: size, size })),
  );
  await vi.waitUntil(() => judged > 0, { interval: 1, timeout: 20_000 });
  await create(quiet, [{ id: 'meanwhile' }]);
  expect(await neighbour.next()).toEqual({ kind: 'CREATED', id: 'meanwhile' });
  await expect.poll(() => judged).toBe(200 * 1_000 + 1);
  await expect.poll(() => heard).toEqual(times(1_000, (n) => [String(n % 200)]));
  expect(mostInAPass).toBeLessThan(judged / 4);
});

test('readers who hold all the room for history give it up in turn, and each misses nothing', async () => {
  const tenant = await server.tenant(MODEL);
  const cursors = [];
  for (let id = 0; id < 15; id++) {
    cursors.push(await changeCursor(tenant));
    await create(tenant, [{ id, text: 'x'.repeat(1.4 * MIB) }]);
  }
  // Each of these stops on a page of its own, with an event that no socket's buffer holds.
  const select = `id cursor record { ${times(6, (n) => `t${n}: text`)} }`;
  const stalled = [];
  for (const first of [12, 9, 6, 3]) {
    stalled.push([first, await watch(tenant, 'Note', { after: cursors[first], select })]);
    stalled.at(-1)[1].pause();
  }
  const brisk = await watch(tenant, 'Note', { after: cursors[0] });
  expect(await brisk.next()).toMatchObject({ id: '0' });

  const [[first, oldest], ...rest] = stalled;
  for (const [, notes] of rest) notes.close();
  oldest.resume();
  // On a slow machine it has been cut off by now.
  const events = (await oldest.take(3)).filter(({ error }) => error?.code !== 'UNAVAILABLE');
  expect(events.map(({ id }) => id)).toEqual(times(events.length, (n) => String(first + n)));
  expect((await brisk.take(14)).map(({ id }) => id)).toEqual(times(14, (n) => String(n + 1)));
  for (const notes of [oldest, brisk]) notes.close();
});
