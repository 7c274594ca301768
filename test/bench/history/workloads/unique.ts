import { anomaly, NOT_SERIALIZABLE, ROLLED_BACK } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { groupBy, operations } from '../history.ts';

/** Clients race to claim each value of a unique field. */
export const unique = {
  name: 'unique',
  model: 'entities: { Claim: { fields: { token: string, value: { type: int, unique: true } } } }',

  clients() {
    let rounds = 0;
    const race = (client) => {
      // Two rounds to a value, so that a claim also meets one that is still waiting for its majority.
      const value = Math.floor(rounds++ / 2);
      const claim = (replica) => {
        const token = client.newToken();
        const field = `createClaim(input: { token: "${token}", value: ${value} }) { id }`;
        return client.write({ op: 'claim', token, value, replica }, field);
      };
      return Promise.all([0, 1].map(claim));
    };
    return [race, race];
  },

  readFinal: (client) => client.readAll('claim', 'token value'),

  check(history, claims) {
    const writes = operations(history, 'claim');
    const holders = groupBy(claims, ({ value }) => value);
    const shared = [...holders.values()].filter(({ length }) => length > 1);
    const baseless = writes.filter(({ code, value }) => code === 'CONFLICT' && !holders.has(value));
    return [
      ...checkEffects(
        writes,
        claims.map(({ token }) => token),
      ),
      ...shared.map((records) => anomaly(NOT_SERIALIZABLE, 'Records share a unique value.', ...records)),
      ...baseless.map((write) => anomaly(ROLLED_BACK, 'A value was refused as taken, and no record has it.', write)),
    ];
  },
};
