import { setTimeout as sleep } from 'node:timers/promises';
import { anomaly, NOT_SERIALIZABLE } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { isOk, operations } from '../history.ts';

/** A record is deleted while another that refers to it is created. A `Lock` restricts the delete; a `Label` goes with it. */
export const references = {
  name: 'references',
  model: `
entities:
  Crate: { fields: { name: string } }
  Lock: { fields: { token: string, crate: { type: ref, to: Crate, required: true, onDelete: restrict } } }
  Label: { fields: { token: string, crate: { type: ref, to: Crate, required: true, onDelete: cascade } } }`,

  clients: () => [race, race],

  readFinal: async (client) => ({
    crates: (await client.readAll('crate', 'id')).map(({ id }) => id),
    referrers: [
      ...(await client.readAll('lock', 'token crateId')),
      ...(await client.readAll('label', 'token crateId')),
    ],
  }),

  check(history, { crates, referrers }) {
    const stored = new Set(crates);
    const deleted = operations(history, 'delete').filter(({ key }) => !stored.has(key));
    // A crate's token is its id.
    const applied = [
      ...crates,
      ...deleted.flatMap(({ key, token }) => [key, token]),
      ...referrers.map(({ token }) => token),
    ];
    const traceable = history.filter(({ entity, key }) => entity !== 'Label' || stored.has(key));
    const dangling = referrers.filter(({ crateId }) => !stored.has(crateId));
    const writesOf = ({ crateId }) => history.filter(({ key }) => key === crateId);
    return [
      ...checkEffects(traceable, applied),
      ...dangling.map((record) => anomaly(NOT_SERIALIZABLE, 'A reference dangles.', record, ...writesOf(record))),
    ];
  },
};

async function race(client) {
  const [key, token, entity] = [client.newToken(), client.newToken(), client.pick(['Lock', 'Label'])];
  if (!isOk(await client.write({ op: 'create', key, token: key }, `createCrate(input: { id: "${key}" }) { id }`)))
    return;
  const writes = [
    [{ op: 'refer', key, token, entity }, `create${entity}(input: { token: "${token}", crateId: "${key}" }) { id }`],
    [{ op: 'delete', key, token: client.newToken() }, `deleteCrate(id: "${key}") { id }`],
  ];
  await Promise.all(writes.map(([facts, field]) => sleep(client.random() * 10).then(() => client.write(facts, field))));
}
