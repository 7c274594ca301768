import { anomaly, LOST, NOT_SERIALIZABLE } from '../anomaly.ts';
import { answered, groupBy, isOk } from '../history.ts';

const KEYS = ['a', 'b', 'c', 'd', 'e'];

/** Two `@atomic`s at once each clear a flag on all records, then set it on one. */
export const flags = {
  name: 'flags',
  model: 'entities: { Seat: { fields: { taken: { type: boolean, default: false } } } }',

  setUp: (client) =>
    client.query(`mutation { createManySeats(inputs: [${KEYS.map((id) => `{ id: "${id}" }`)}]) { id } }`),

  clients: () => [race],

  readFinal: (client) => client.readAll('seat', 'id taken'),

  check(history, seats) {
    const taken = seats.filter((seat) => seat.taken);
    return [
      ...[...groupBy(history, ({ round }) => round).values()].flatMap(checkRound),
      ...(taken.length > 1 ? [anomaly(NOT_SERIALIZABLE, 'Several records have the flag at the end.', ...taken)] : []),
    ];
  },
};

function checkRound(entries) {
  const [audit] = answered(entries, 'audit');
  const takes = entries.filter(({ op }) => op === 'take');
  const holders = audit?.result.nodes.length;
  if (holders > 1) return [anomaly(NOT_SERIALIZABLE, 'Several records have the flag.', ...takes, audit)];
  return holders === 0 && takes.some(isOk) ? [anomaly(LOST, 'No record has the flag.', ...takes, audit)] : [];
}

async function race(client) {
  const round = client.newToken();
  const first = client.pick(KEYS);
  const take = (key) =>
    client.write(
      { op: 'take', round, key },
      'updateManySeats(all: true, input: { taken: false }) { count }',
      `updateSeat(id: "${key}", input: { taken: true }) { id }`,
    );
  await Promise.all([first, client.pick(KEYS.filter((key) => key !== first))].map(take));
  // A write, since a query need not see every record at one moment.
  const audit = 'updateManySeats(where: { taken: { eq: true } }, input: { taken: true }) { nodes { id _version } }';
  const { result } = await client.write({ op: 'audit', round }, audit);
  // While a record has the flag, the next two would meet on it. `ifVersion` makes a late release harmless.
  for (const { id, _version } of result?.nodes ?? []) {
    const release = `updateSeat(id: "${id}", ifVersion: ${_version}, input: { taken: false }) { id }`;
    await client.write({ op: 'release', round, key: id }, release);
  }
}
