import { anomaly, DOUBLED, LOST } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { checkFreshness } from '../check-freshness.ts';
import { answered, operations } from '../history.ts';

const KEYS = ['a', 'b'];

/** Relative writes, with no `ifVersion`. Each adds 1 to a total and its token to a list, so the two must agree. */
export const increments = {
  name: 'increments',
  model: `
entities:
  Score: { fields: { total: { type: int, default: 0 }, tokens: { type: string, list: true, default: [] } } }`,

  setUp: (client) =>
    client.query(`mutation { createManyScores(inputs: [${KEYS.map((id) => `{ id: "${id}" }`)}]) { id } }`),

  clients: () => [add, add, add, (client) => client.read({ key: client.pick(KEYS) }, 'score', '_version tokens')],

  readFinal: (client) => client.readAll('score', 'id total tokens'),

  check(history, final) {
    const [writes, reads] = [operations(history, 'add'), answered(history, 'read')];

    const sightings = reads.map((read) => ({ read, token: read.result?.tokens.at(-1), isSeen: true }));
    const applied = final.flatMap(({ tokens }) => tokens);
    return [
      ...checkEffects(writes, applied, sightings),
      ...checkFreshness(writes, reads),
      ...final.flatMap(checkTotal),
    ];
  },
};

function add(client) {
  const [key, token] = [client.pick(KEYS), client.newToken()];
  const field = `updateScore(id: "${key}", increment: { total: 1 }, add: { tokens: ["${token}"] }) { _version }`;
  return client.write({ op: 'add', key, token }, field);
}

function checkTotal(score) {
  const extra = score.total - score.tokens.length;
  return extra ? [anomaly(extra > 0 ? DOUBLED : LOST, 'The total does not match the increments.', score)] : [];
}
