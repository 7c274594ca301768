import { checkEffects } from '../check-effects.ts';
import { answered, operations } from '../history.ts';

/** Plain creates. The server makes each id, so one that is applied twice shows as two records with one token. */
export const creates = {
  name: 'creates',
  model: `
entities:
  Note: { fields: { token: { type: string, index: true } } }
  Reply: { fields: { note: { type: ref, to: Note, inverse: replies } } }`,

  clients() {
    const sent = [];
    const create = (client, facts = {}) => {
      const token = client.newToken();
      sent.push(token);
      // A page this large cannot be answered, so the write must be refused first, or be reported as committed.
      const selection = client.random() < 0.03 ? 'replies(first: 5000) { totalCount }' : 'id';
      return client.write(
        { op: 'create', token, ...facts },
        `createNote(input: { token: "${token}" }) { ${selection} }`,
      );
    };
    // Creates that reach a replica together share a transaction.
    const createTogether = (client) => {
      const replica = client.pick([0, 1]);
      return Promise.all([1, 2, 3].map(() => create(client, { replica })));
    };
    const look = (client) => {
      const token = client.pick(sent.slice(-8));
      return token && client.count({ token }, 'note', 'token', token);
    };
    return [create, create, createTogether, look];
  },

  readFinal: async (client) => (await client.readAll('note', 'token')).map(({ token }) => token),

  check(history, tokens) {
    const sightings = answered(history, 'read').map((read) => ({ read, token: read.token, isSeen: read.result > 0 }));
    return checkEffects(operations(history, 'create'), tokens, sightings);
  },
};
