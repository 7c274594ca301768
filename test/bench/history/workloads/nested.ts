import { anomaly, NOT_SERIALIZABLE } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { groupBy, isOk } from '../history.ts';

/**
 * A basket is created with two eggs. Two writes then race to swap its second egg for one of their own, and to put their
 * token on the basket. Only one can find that egg, so a basket always has two: one with its id, and one with its token.
 */
export const nested = {
  name: 'nested',
  model: `
entities:
  Basket: { fields: { token: string } }
  Egg: { fields: { token: string, basket: { type: ref, to: Basket, required: true } } }`,

  clients: () => [fill, fill],

  readFinal: async (client) => ({
    baskets: await client.readAll('basket', 'id token'),
    eggs: await client.readAll('egg', 'token basketId'),
  }),

  check(history, { baskets, eggs }) {
    const eggsOf = groupBy(eggs, ({ basketId }) => basketId);
    const tokenOf = new Map(baskets.map(({ id, token }) => [id, token]));
    const torn = [...new Set([...tokenOf.keys(), ...eggsOf.keys()])].flatMap((id) => {
      const held = eggsOf.get(id) ?? [];
      if (String(held.map(({ token }) => token).sort()) === String([id, tokenOf.get(id)].sort())) return [];
      const writes = history.filter(({ key }) => key === id);
      return anomaly(NOT_SERIALIZABLE, 'A nested write was applied in part.', ...held, ...writes);
    });
    return [...checkEffects(history, [...new Set(eggs.map(({ token }) => token))]), ...torn];
  },
};

async function fill(client) {
  const key = client.newToken();
  const eggs = `{ create: [{ token: "${key}" }, { id: "${key}", token: "${key}" }] }`;
  const create = `createBasket(input: { id: "${key}", token: "${key}", eggs: ${eggs} }) { id }`;
  if (!isOk(await client.write({ op: 'create', key, token: key }, create))) return;
  const swap = (token) => {
    const input = `{ token: "${token}", eggs: { delete: ["${key}"], create: [{ token: "${token}" }] } }`;
    return client.write({ op: 'swap', key, token }, `updateBasket(id: "${key}", input: ${input}) { id }`);
  };
  await Promise.all([client.newToken(), client.newToken()].map(swap));
}
