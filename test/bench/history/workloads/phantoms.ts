import { anomaly, NOT_SERIALIZABLE } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { groupBy } from '../history.ts';

/** Two `@atomic`s at once each retire a group's offers and create a current one. No stored record is there to meet on. */
export const phantoms = {
  name: 'phantoms',
  model: 'entities: { Offer: { fields: { token: string, group: { type: string, index: true }, current: boolean } } }',

  clients: () => [race],

  readFinal: (client) => client.readAll('offer', 'token group current'),

  check(history, offers) {
    const applied = offers.map(({ token }) => token);
    const wrong = [...groupBy(offers, ({ group }) => group).values()].filter(
      (group) => group.filter(({ current }) => current).length !== 1,
    );
    return [
      ...checkEffects(history, applied),
      ...wrong.map((group) => anomaly(NOT_SERIALIZABLE, 'A group has not exactly one current record.', ...group)),
    ];
  },
};

function race(client) {
  const group = client.newToken();
  const replace = (token) =>
    client.write(
      { op: 'replace', group, token },
      `updateManyOffers(where: { group: { eq: "${group}" } }, input: { current: false }) { count }`,
      `createOffer(input: { token: "${token}", group: "${group}", current: true }) { id }`,
    );
  return Promise.all([client.newToken(), client.newToken()].map(replace));
}
