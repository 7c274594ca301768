import { checkEffects } from '../check-effects.ts';
import { answered, groupBy, isOk } from '../history.ts';

/** A client creates, updates and deletes a record of its own, and at once reads each write through the other replica. */
export const ownWrites = {
  name: 'own-writes',
  model: 'entities: { Draft: { fields: { token: { type: string, index: true } } } }',

  clients: () => [live, live, live],

  readFinal: (client) => client.readAll('draft', 'id token'),

  check(history, drafts) {
    const stored = new Map(drafts.map(({ id, token }) => [id, token]));
    const writes = history.filter(({ op }) => op !== 'read');
    const applied = [...groupBy(writes, ({ key }) => key)].flatMap(([key, steps]) => {
      // A step is sent only after the one before it was acknowledged, so the last that shows stands for all before it.
      const isLast = ({ op, token }) => (stored.has(key) ? token === stored.get(key) : op === 'delete');
      return steps.slice(0, steps.findIndex(isLast) + 1).map(({ token }) => token);
    });
    const deletes = new Set(writes.filter(({ op }) => op === 'delete').map(({ token }) => token));
    const sightings = answered(history, 'read').map((read) => {
      const { token, result } = read;
      return { read, token, isSeen: deletes.has(token) ? !result : result === 1 || result?.token === token };
    });
    return checkEffects(writes, applied, sightings);
  },
};

async function live(client) {
  const key = client.newToken();
  const steps = {
    create: (token) => `createDraft(input: { id: "${key}", token: "${token}" }) { id }`,
    update: (token) => `updateDraft(id: "${key}", input: { token: "${token}" }) { id }`,
    delete: () => `deleteDraft(id: "${key}") { id }`,
  };
  for (const [op, field] of Object.entries(steps)) {
    const token = client.newToken();
    const write = await client.write({ op, key, token }, field(token));
    const facts = { key, token, replica: 1 - write.replica };
    if (op === 'delete' || client.random() < 0.5) await client.read(facts, 'draft', 'token');
    else await client.count(facts, 'draft', 'token', token);
    // A deleted record hides the loss of the writes before it, so some are kept.
    if (!isOk(write) || client.random() < 0.25) return;
  }
}
