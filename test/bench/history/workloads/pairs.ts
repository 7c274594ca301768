import { anomaly, LOST, NOT_SERIALIZABLE, REFUSED_YET_APPLIED } from '../anomaly.ts';
import { groupBy, isOk, isRefused, operations } from '../history.ts';

/**
 * Of two lamps, the first is on and the second off. At once, one `@atomic` turns both on and another both off. Each
 * changes only one of them, so they meet only if a write that changes nothing takes part in conflicts.
 */
export const pairs = {
  name: 'pairs',
  model: 'entities: { Lamp: { fields: { on: boolean } } }',

  clients: () => [race],

  readFinal: (client) => client.readAll('lamp', 'id on'),

  check(history, lamps) {
    const stored = new Map(lamps.map(({ id, on }) => [id, on]));
    return [...groupBy(operations(history, 'switch'), ({ key }) => key)].flatMap(([key, writes]) =>
      checkPair(writes, { a: stored.get(`${key}a`), b: stored.get(`${key}b`) }),
    );
  },
};

function checkPair(writes, pair) {
  const found = (kind, what) => [anomaly(kind, what, ...writes, pair)];
  if (pair.a === undefined || pair.b === undefined) return found(LOST, 'A pair that was created is gone.');
  if (pair.a === pair.b) {
    const winner = writes.find(({ on }) => on === pair.a);
    return isRefused(winner) ? found(REFUSED_YET_APPLIED, `A switch that got ${winner.code} was made.`) : [];
  }
  if (!pair.a) return found(NOT_SERIALIZABLE, 'The pair has half of each switch.');
  return writes.some(isOk) ? found(LOST, 'The pair is as it began, after an acknowledged switch.') : [];
}

async function race(client) {
  const key = client.newToken();
  const create = `createManyLamps(inputs: [{ id: "${key}a", on: true }, { id: "${key}b", on: false }]) { id }`;
  if (!isOk(await client.write({ op: 'create', key }, create))) return;
  const switchBoth = (on) =>
    client.write(
      { op: 'switch', key, on },
      ...['a', 'b'].map((side) => `updateLamp(id: "${key}${side}", input: { on: ${on} }) { id }`),
    );
  await Promise.all([true, false].map(switchBoth));
}
