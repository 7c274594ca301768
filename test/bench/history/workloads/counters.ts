import { anomaly, DOUBLED, LOST } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { checkFreshness } from '../check-freshness.ts';
import { answered, operations } from '../history.ts';

const KEYS = ['a', 'b', 'c'];

/** Read, then update with `ifVersion`. A counter counts by listing the tokens of its increments, so each can be traced. */
export const counters = {
  name: 'counters',
  model: 'entities: { Counter: { fields: { tokens: { type: string, list: true, default: [] } } } }',

  setUp: (client) =>
    client.query(`mutation { createManyCounters(inputs: [${KEYS.map((id) => `{ id: "${id}" }`)}]) { id } }`),

  clients() {
    // The first copy that anyone read of each counter's highest version, as a cache would keep it.
    const cache = new Map();
    const look = async (client, key = client.pick(KEYS)) => {
      const { result } = await client.read({ key }, 'counter', '_version tokens');
      if (result?._version > (cache.get(key)?._version ?? 0)) cache.set(key, result);
      return result;
    };
    const incrementFrom = (source) => async (client) => {
      const [key, token] = [client.pick(KEYS), client.newToken()];
      const read = await look(client, key);
      if (!read) return;
      const { _version: ifVersion, tokens } = source === 'cache' ? cache.get(key) : read;
      const input = `{ tokens: ${JSON.stringify([...tokens, token])} }`;
      const field = `updateCounter(id: "${key}", ifVersion: ${ifVersion}, input: ${input}) { _version }`;
      await client.write({ op: 'increment', key, token, ifVersion }, field);
    };
    return [incrementFrom('read'), incrementFrom('cache'), incrementFrom('cache'), look];
  },

  readFinal: (client) => client.readAll('counter', 'id _version tokens'),

  check(history, final) {
    const [writes, reads] = [operations(history, 'increment'), answered(history, 'read')];
    const sightings = reads.map((read) => ({ read, token: read.result?.tokens.at(-1), isSeen: true }));
    const applied = final.flatMap(({ tokens }) => tokens);
    return [
      ...checkEffects(writes, applied, sightings),
      ...checkFreshness(writes, reads),
      ...final.flatMap(checkVersion),
    ];
  },
};

function checkVersion(counter) {
  const extra = counter._version - 1 - counter.tokens.length;
  return extra ? [anomaly(extra > 0 ? DOUBLED : LOST, 'The version does not match the increments.', counter)] : [];
}
