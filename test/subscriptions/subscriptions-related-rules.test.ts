import { describe, expect, test } from 'vitest';
import { measure, useServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';
import { changeCursor, eventsBefore, watch } from '../support/subscriptions.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';
import { collectionIn } from '../support/wire.ts';

const server = await useServer({ jwt: { secret: JWT_SECRET } });

const token = (tenant, role, sub) => sign({ tenant: tenant.id, role, sub });

const mine = { owner: { eq: '$claims.sub' } };
const ref = (to, more = {}) => ({ type: 'ref', to, onDelete: 'cascade', ...more });
const reads = (entity, where) => ({ [entity]: { read: { where } } });

const COMMENT_RULES = {
  seller: { deal: mine },
  rival: { not: { deal: mine } },
  manager: { deal: { team: mine } },
  either: { or: [{ text: { eq: 'open' } }, { deal: mine }] },
  anyLink: { links: { some: mine } },
  everyLink: { links: { every: mine } },
  quoted: { quotes: { some: { deal: mine, page: { gt: 1 } } } },
  colleague: { deal: { members: { some: mine } } },
  outsider: { deal: { members: { none: mine } } },
};
const MODEL = {
  entities: {
    Team: { fields: { owner: 'string' } },
    Deal: { fields: { owner: 'string', name: 'string', team: ref('Team') } },
    Member: { fields: { owner: 'string', deal: ref('Deal', { inverse: 'members' }) } },
    Comment: {
      fields: {
        text: 'string',
        deal: ref('Deal'),
        links: ref('Deal', { list: true, onDelete: 'setNull' }),
        quotes: { type: 'object', list: true, fields: { page: 'int', deal: ref('Deal') } },
      },
    },
  },
  roles: {
    ...Object.fromEntries(Object.entries(COMMENT_RULES).map(([role, rule]) => [role, reads('Comment', rule)])),
    member: reads('Deal', { members: { some: mine } }),
    stranger: reads('Deal', { members: { none: mine } }),
  },
};

/** Upserts the inputs in one transaction. */
function put(tenant, entity, inputs) {
  const variables = inputs.map((_, n) => `$v${n}: ${entity}CreateInput!`);
  const fields = inputs.map((_, n) => `v${n}: upsert${entity}(input: $v${n}) { id }`);
  const values = Object.fromEntries(inputs.map((input, n) => [`v${n}`, input]));
  return tenant.query(`mutation (${variables}) @atomic { ${fields} }`, values);
}
const remove = (tenant, entity, id) => tenant.query(`mutation { delete${entity}(id: "${id}") { id } }`);

/** Ann owns all that is named "a", and Bob all that is named "b". */
async function sales() {
  const tenant = await server.tenant(MODEL);
  const owned = (more) =>
    Object.entries({ a: 'ann', a2: 'ann', b: 'bob', b2: 'bob' }).map(([id, owner]) => ({ id, owner, ...more(id) }));
  await put(
    tenant,
    'Team',
    owned(() => ({})),
  );
  await put(
    tenant,
    'Deal',
    owned((teamId) => ({ teamId })),
  );
  await put(
    tenant,
    'Member',
    owned((dealId) => ({ dealId })),
  );
  return tenant;
}

const follow = async (tenant, entity, role, sub, options = {}) =>
  watch(tenant, entity, { key: await token(tenant, role, sub), ...options });

/** Each of these two is read by one of the tests' subscribers at least. */
const finish = async (tenant) => {
  for (const dealId of ['a2', 'b2']) await put(tenant, 'Comment', [{ id: 'end', dealId }]);
};

describe.concurrent('under a rule that crosses a reference', () => {
  test.each(Object.keys(TRANSPORTS))('a comment is followed into view, out of it and away, over %s', async (over) => {
    const tenant = await sales();
    const options = { over, after: await changeCursor(tenant), select: 'kind id cursor record { text }' };
    const live = await follow(tenant, 'Comment', 'seller', 'ann', options);
    for (const input of [
      { id: 'hidden', dealId: 'b', text: 'secret' },
      { id: 'loose', text: 'secret' },
      { id: 'c', dealId: 'a', text: 'made' },
      { id: 'c', dealId: 'b', text: 'secret' },
      { id: 'c', text: 'still secret' },
      { id: 'c', dealId: 'a', text: 'back' },
    ])
      await put(tenant, 'Comment', [input]);
    for (const id of ['hidden', 'c']) await remove(tenant, 'Comment', id);
    const expected = [
      { kind: 'CREATED', id: 'c', record: { text: 'made' } },
      { kind: 'UPDATED', id: 'c', record: null },
      { kind: 'UPDATED', id: 'c', record: { text: 'back' } },
      { kind: 'DELETED', id: 'c', record: null },
    ];
    const events = await live.take(4);
    expect(events).toMatchObject(expected);
    const resumed = await follow(tenant, 'Comment', 'seller', 'ann', { ...options, after: events[0].cursor });
    expect(await resumed.take(3)).toMatchObject(expected.slice(1));
    for (const each of [live, resumed]) each.close();
  });

  test('the target counts as it is when the event is sent', async () => {
    const tenant = await sales();
    const after = await changeCursor(tenant);
    const [ann, bob] = await Promise.all(['ann', 'bob'].map((sub) => follow(tenant, 'Comment', 'seller', sub)));
    await put(tenant, 'Comment', [{ id: 'c', dealId: 'a' }]);
    expect(await ann.next()).toEqual({ kind: 'CREATED', id: 'c' });
    await put(tenant, 'Comment', [{ id: 'seen', dealId: 'b' }]);
    expect(await eventsBefore(bob, 'seen')).toEqual([]);
    await put(tenant, 'Deal', [{ id: 'a', owner: 'bob' }]);
    await put(tenant, 'Comment', [{ id: 'c', text: 'now for Bob' }]);
    await finish(tenant);
    const late = await Promise.all(['ann', 'bob'].map((sub) => follow(tenant, 'Comment', 'seller', sub, { after })));
    expect(await Promise.all([ann, bob, ...late].map((each) => eventsBefore(each, 'end')))).toEqual([
      [],
      ['UPDATED c'],
      [],
      ['CREATED c', 'CREATED seen', 'UPDATED c'],
    ]);
    for (const each of [ann, bob, ...late]) each.close();
  });

  test('every shape of rule gives the events of the records that a query shows, and their cascades', async () => {
    const tenant = await sales();
    const crowd = Array.from({ length: 120 }, (_, n) => ({ id: `m${n}`, dealId: 'b', owner: n < 119 ? 'eve' : 'ann' }));
    await tenant.query('mutation ($crowd: [MemberCreateInput!]!) { createManyMembers(inputs: $crowd) { id } }', {
      crowd,
    });
    const comments = [
      { id: 'none' },
      { id: 'onA', dealId: 'a' },
      { id: 'onB', dealId: 'b' },
      { id: 'open', dealId: 'b', text: 'open' },
      { id: 'linksA', dealId: 'b', linkIds: ['a2'] },
      { id: 'linksBoth', dealId: 'a', linkIds: ['b2', 'a2'] },
      { id: 'quotesA', dealId: 'b', quotes: [{ dealId: 'b2' }, { dealId: 'a2', page: 2 }] },
      {
        id: 'quotesApart',
        dealId: 'a',
        quotes: [
          { dealId: 'b2', page: 2 },
          { dealId: 'a2', page: 1 },
        ],
      },
    ];
    const callers = Object.keys(COMMENT_RULES).flatMap((role) => ['ann', 'bob'].map((sub) => [role, sub]));
    const watchers = await Promise.all(callers.map(([role, sub]) => follow(tenant, 'Comment', role, sub)));
    // Between them, these two states of the last record meet every rule.
    const mark = async (id) => {
      for (const deal of ['a2', 'b2'])
        await put(tenant, 'Comment', [{ id, dealId: deal, linkIds: [deal], quotes: [{ dealId: deal, page: 2 }] }]);
    };
    const heard = async (each, last) => (await eventsBefore(each, last)).filter((event) => !/mark/.test(event)).sort();

    await put(tenant, 'Comment', comments);
    const visible = await Promise.all(
      callers.map(async ([role, sub]) => {
        const { comments } = await tenant.as(await token(tenant, role, sub)).query('{ comments { nodes { id } } }');
        return comments.nodes.map(({ id }) => id).sort();
      }),
    );
    await mark('mark1');
    for (const [n, each] of watchers.entries())
      expect([callers[n], await heard(each, 'mark1')]).toEqual([callers[n], visible[n].map((id) => `CREATED ${id}`)]);

    for (const id of ['a', 'b']) await remove(tenant, 'Team', id);
    await mark('mark2');
    for (const [n, each] of watchers.entries()) {
      const deleted = visible[n].filter((id) => id !== 'none').map((id) => `DELETED ${id}`);
      expect([callers[n], await heard(each, 'mark2')]).toEqual([callers[n], deleted]);
      each.close();
    }
  });

  test('a target that has gone since shows nothing, even under not', async () => {
    const tenant = await sales();
    const after = await changeCursor(tenant);
    await put(tenant, 'Comment', [{ id: 'c', dealId: 'a' }]);
    await put(tenant, 'Comment', [{ id: 'c', text: 'secret' }]);
    await remove(tenant, 'Deal', 'a');
    await finish(tenant);
    for (const [role, sub, expected] of [
      ['rival', 'ann', []],
      ['outsider', 'ann', []],
      ['seller', 'bob', []],
      ['seller', 'ann', ['DELETED c']],
    ]) {
      const comments = await follow(tenant, 'Comment', role, sub, { after });
      expect([role, sub, await eventsBefore(comments, 'end')]).toEqual([role, sub, expected]);
      comments.close();
    }
  });

  test('a rule on an inverse judges a deleted record by what referred to it', async () => {
    const tenant = await sales();
    const after = await changeCursor(tenant);
    await put(tenant, 'Deal', [
      { id: 'a', name: 'secret' },
      { id: 'b', name: 'secret' },
    ]);
    await remove(tenant, 'Deal', 'a');
    await put(tenant, 'Deal', [
      { id: 'a2', name: 'last' },
      { id: 'b2', name: 'last' },
    ]);
    for (const [role, sub, last, expected] of [
      ['member', 'ann', 'a2', ['DELETED a']],
      ['member', 'bob', 'b2', ['UPDATED b']],
      ['stranger', 'ann', 'b2', ['UPDATED b']],
      ['stranger', 'bob', 'a2', ['DELETED a']],
    ]) {
      const deals = await follow(tenant, 'Deal', role, sub, { after });
      expect([role, sub, await eventsBefore(deals, last)]).toEqual([role, sub, expected]);
      deals.close();
    }
  });
});

test('subscribers with different claims share their lookups, and a filter that fails needs none', async () => {
  const tenant = await sales();
  const others = await Promise.all(Array.from({ length: 40 }, (_, n) => follow(tenant, 'Comment', 'seller', `u${n}`)));
  const ann = await follow(tenant, 'Comment', 'seller', 'ann');
  const picky = await follow(tenant, 'Comment', 'manager', 'ann', { where: { text: { eq: 'never' } } });
  const ids = ['0', '1', '2', '3', '4'];
  const { result, entries } = await measure(server.db(tenant), async () => {
    await put(
      tenant,
      'Comment',
      ids.map((id) => ({ id, dealId: 'a' })),
    );
    return ann.take(ids.length);
  });
  expect(result.map(({ id }) => id)).toEqual(ids);
  const lookups = entries
    .filter(({ command }) => !command.txnNumber)
    .map(collectionIn)
    .filter((name) => ['deal', 'team'].includes(name));
  // One for each change, and one more as each event is sent.
  expect(lookups).toEqual(ids.flatMap(() => ['deal', 'deal']));
  expect(others.flatMap(({ items }) => items)).toEqual([]);
  for (const each of [ann, picky, ...others]) each.close();
});
