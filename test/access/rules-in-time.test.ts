import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { useServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';

const server = await useServer();

async function importing({ base }, key, path, body) {
  const headers = { authorization: `Bearer ${key}`, 'content-type': 'text/csv' };
  return (await fetch(`${base}/import/${path}`, { method: 'POST', headers, body })).text();
}

describe('after', async () => {
  const modelWith = (after) => `
    entities:
      Deal: { fields: { stage: string } }
    roles:
      rep: { Deal: { read: true, create: true, update: { where: { stage: { eq: new } }, after: ${after} } } }
      free: { Deal: { read: true, update: { where: { stage: { eq: new } }, after: true } } }
      only: { Deal: { read: true, update: { after: { stage: { neq: lost } } } } }`;
  const tenant = await server.tenant(modelWith('{ stage: { in: [new, won] } }'));
  const [rep, free, only] = await Promise.all(['rep', 'free', 'only'].map((role) => tenant.createKey(role)));
  let last = 0;
  const newDeal = async () => {
    await tenant.query(`mutation { createDeal(input: { id: ${++last}, stage: "new" }) { id } }`);
    return last;
  };
  const stageOf = async (id) => (await tenant.query(`{ deal(id: ${id}) { stage } }`)).deal.stage;
  const mutate = async ({ key }, text) => JSON.stringify(await tenant.as(key).send(`mutation { ${text} }`));
  const update = (role, id, to) => mutate(role, `updateDeal(id: ${id}, input: { stage: "${to}" }) { id }`);

  test.each([
    ['an update', (id, to) => update(rep, id, to)],
    ['an upsert', (id, to) => mutate(rep, `upsertDeal(input: { id: ${id}, stage: "${to}" }) { id }`)],
    [
      'an update of many',
      (id, to) => mutate(rep, `updateManyDeals(where: { id: { eq: ${id} } }, input: { stage: "${to}" }) { count }`),
    ],
    ['an import', (id, to) => importing(tenant, rep.key, 'deals', `id,stage\n${id},${to}\n`)],
  ])('judges the record that %s leaves, and where the one that it finds', async (_, write) => {
    const id = await newDeal();
    expect(await write(id, 'lost')).toContain('outside what this role may update');
    expect(await stageOf(id)).toBe('new');
    await write(id, 'won');
    expect(await stageOf(id)).toBe('won');
    await write(id, 'new');
    expect(await stageOf(id)).toBe('won');
  });

  test('judges a dry run', async () => {
    const id = await newDeal();
    const dryRun = (to) => importing(tenant, rep.key, 'deals?dryRun', `id,stage\n${id},${to}\n`);
    expect(await dryRun('lost')).toContain('outside what this role may update');
    expect(await dryRun('won')).toContain('"updated":1');
    expect(await stageOf(id)).toBe('new');
  });

  test('may be true, or stand without where', async () => {
    const id = await newDeal();
    expect(await update(only, id, 'lost')).toContain('FORBIDDEN');
    expect(await update(free, id, 'lost')).not.toContain('errors');
    expect(await update(free, id, 'new')).toContain('FORBIDDEN');
    expect(await update(only, id, 'new')).not.toContain('errors');
  });

  test('is checked with the model, and shown in a plan', async () => {
    expect((await tenant.refusalToApply(modelWith('false'))).message).toContain('after: expected a filter or true');
    expect((await tenant.refusalToApply(modelWith('{ stag: {} }'))).message).toContain('Did you mean "stage"');
    const PLAN = 'query ($id: ID!, $model: JSON!) { planModel(tenant: $id, model: $model) { changes { path } } }';
    const { planModel } = await server.admin.query(PLAN, { id: tenant.id, model: modelWith('true') });
    expect(planModel.changes).toEqual([{ path: 'roles.rep' }]);
  });
});

describe('the time', async () => {
  const modelWith = (rule, set) => `
    entities:
      Offer: { fields: { from: datetime, lastDay: date, seenAt: datetime, seenOn: date, n: int } }
    roles:
      guest: { Offer: { read: { where: ${rule} }, create: { set: ${set} }, update: { after: { from: { lte: $now } } } } }`;
  const tenant = await server.tenant(
    modelWith('{ from: { lte: $now }, lastDay: { gte: $today } }', '{ seenAt: $now, seenOn: $today }'),
  );
  const { key } = await tenant.createKey('guest');
  const guest = tenant.as(key);
  await tenant.query(`mutation { createManyOffers(inputs: [
    { id: 1, from: "2040-01-01T00:00:00Z", lastDay: "2040-01-01" }
    { id: 2, from: "2040-01-01T12:00:00Z", lastDay: "2040-01-02" }
  ]) { id } }`);

  /** The clock goes on from `instant`, by a millisecond each time that it is read. */
  function setClock(instant) {
    let now = Date.parse(instant);
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now++);
    onTestFinished(() => clock.mockRestore());
  }

  test.each([
    ['2039-12-31T23:00:00Z', []],
    ['2040-01-01T11:00:00Z', ['1']],
    ['2040-01-01T23:00:00Z', ['1', '2']],
    ['2040-01-02T00:00:00Z', ['2']],
  ])('at %s a role reads %j', async (instant, ids) => {
    setClock(instant);
    const { offers, offer } = await guest.query('{ offers { nodes { id } } offer(id: 1) { id } }');
    expect([offers.nodes.map(({ id }) => id), offer !== null]).toEqual([ids, ids.includes('1')]);
  });

  test('after names it too', async () => {
    setClock('2040-01-01T11:00:00Z');
    const refusal = await guest.refusal('mutation { updateOffer(id: 1, input: { from: "2040-01-02" }) { id } }');
    expect(refusal.code).toBe('FORBIDDEN');
  });

  test.each(['', '@atomic'])('a mutation %s sets one instant', async (directive) => {
    setClock('2041-03-04T05:00:00Z');
    const create = 'createOffer(input: {}) { seenAt seenOn }';
    const { a, b } = await guest.query(`mutation ${directive} { a: ${create} b: ${create} }`);
    expect([a, b]).toEqual([{ seenAt: expect.stringMatching(/^2041-03-04T05/), seenOn: '2041-03-04' }, a]);
  });

  test('each event of a subscription has its own', async () => {
    setClock('2040-01-01T11:00:00Z');
    const events = await TRANSPORTS.sse(tenant.url, key, 'subscription { offerChanged { id } }');
    onTestFinished(events.close);
    const touch = (first, second, n) =>
      tenant.query(`mutation {
        a: updateOffer(id: ${first}, input: { n: ${n} }) { id } b: updateOffer(id: ${second}, input: { n: ${n} }) { id }
      }`);
    await touch(2, 1, 1);
    expect(await events.next()).toEqual({ id: '1' });
    setClock('2040-01-02T11:00:00Z');
    await touch(1, 2, 2);
    expect(await events.next()).toEqual({ id: '2' });
  });

  test.each([
    ['{ lastDay: { gte: $now } }', '{}', '$now does not fit here'],
    ['{ n: { gte: $today } }', '{}', '$today does not fit here'],
    ['{}', '{ seenOn: $now }', '$now does not fit here'],
    ['{ from: { lte: $Now } }', '{}', 'Write $claims.NAME, $now or $today'],
  ])('the rule %s with the values %s is refused', async (rule, set, message) => {
    expect((await tenant.refusalToApply(modelWith(rule, set))).message).toContain(message);
  });
});
