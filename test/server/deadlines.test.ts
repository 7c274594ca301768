import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { ERASE } from '../support/wire.ts';

const MODEL = {
  entities: { Note: { fields: { text: 'string', parent: { type: 'ref', to: 'Note', onDelete: 'cascade' } } } },
};
const CREATE = 'mutation ($inputs: [NoteCreateInput!]!) { createManyNotes(inputs: $inputs) { id } }';

const server = await useServer();

/** Another replica of `server`, which gives MongoDB little time, and whose commands can be held up. */
async function hastyReplica(tenant, seconds = 0.3) {
  const link = await openSlowLink(inject('mongoUri'));
  const replica = await startServer({ mongodbUri: link.uri, dbPrefix: server.dbPrefix, limits: { DB_TIME: seconds } });
  onTestFinished(() => replica.stop().finally(link.close));
  await replica.client(tenant.id).query('{ __typename }');
  return { link, replica, hasty: replica.client(tenant.id) };
}

const count = async (tenant) => (await tenant.query('{ notes { totalCount } }')).notes.totalCount;

describe('a transaction that runs out of DB_TIME writes nothing', () => {
  const TOO_SLOW = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining('TENANTQL_LIMIT_DB_TIME') };

  test('in one slow command', async () => {
    const tenant = await server.tenant(MODEL);
    // MongoDB looks at the clock only between records, so each must be quick.
    const inputs = Array(1_000).fill({ text: 'a'.repeat(800) });
    for (let batch = 0; batch < 5; batch++) await tenant.query(CREATE, { inputs });
    const or = Array.from({ length: 90 }, (_, n) => ({
      text: { contains: `${'a'.repeat(200)}${n}a`, ignoreCase: true },
    }));
    const { hasty } = await hastyReplica(tenant);
    const slow = 'mutation ($or: [NoteWhere!]) { deleteManyNotes(where: { not: { or: $or } }) { count } }';
    expect(await hasty.refusal(slow, { or })).toMatchObject(TOO_SLOW);
    expect(await count(tenant)).toBe(5_000);
  });

  test('in thousands of quick ones', async () => {
    const tenant = await server.tenant(MODEL);
    for (let from = 0; from < 9_000; from += 1_000) {
      const ids = Array.from({ length: 1_000 }, (_, index) => from + index);
      await tenant.query(CREATE, { inputs: ids.map((id) => ({ id, parentId: id ? id - 1 : null })) });
    }
    const { hasty } = await hastyReplica(tenant);
    expect(await hasty.refusal('mutation { deleteNote(id: 0) { id } }')).toMatchObject(TOO_SLOW);
    expect(await count(tenant)).toBe(9_000);
  });
});

describe.concurrent('a MongoDB that never answers gives UNAVAILABLE', () => {
  const ADMIN = (field) => (_, replica, id) => replica.admin.refusal(field.replaceAll('ID', `"${id}"`));
  const asks = (query) => (hasty) => hasty.refusal(query);

  test.for([
    ['a read', /stall here/, asks('{ notes(where: { text: { eq: "stall here" } }) { totalCount } }')],
    ['a shared lookup', /stall here/, asks('{ note(id: "stall here") { id } }')],
    ['a plain write', /stall here/, asks('mutation { createNote(input: { text: "stall here" }) { id } }')],
    ['a commit', /commitTransaction/, asks('mutation @atomic { createNote(input: {}) { id } }')],
    ['a write to the catalog', /insert.*keys/s, ADMIN('mutation { createApiKey(tenant: ID) { id } }')],
    ['a lookup in the catalog', /find.*keys/s, (hasty, _, __, key) => hasty.as(key).refusal('{ __typename }')],
    ['a scan of the catalog', /find.*versions/s, ADMIN('{ tenant(id: ID) { versions { version } } }')],
    ['a change of model', ERASE, ADMIN('mutation { deleteTenant(tenant: ID, confirm: ID) }')],
  ])('to %s', async ([, command, ask], { expect, onTestFinished }) => {
    const tenant = await server.tenant(MODEL);
    const { key } = await tenant.createKey();
    const link = await openSlowLink(inject('mongoUri'));
    const replica = await startServer({ mongodbUri: link.uri, dbPrefix: server.dbPrefix, limits: { DB_TIME: 2 } });
    // Stopping must not wait for it either.
    onTestFinished(() => replica.stop().finally(link.close));
    const stalled = link.stallAt(command, { freeze: true });
    const refusal = ask(replica.client(tenant.id), replica, tenant.id, key);
    const release = await stalled;
    expect((await refusal).code).toBe('UNAVAILABLE');
    expect((await fetch(`${replica.url}/readyz`)).status).toBe(503);
    // A transaction that was left open would keep its database from being dropped for a minute.
    if (command.test('commitTransaction')) {
      release();
      await expect.poll(() => count(tenant)).toBe(1);
    }
  });
});

test('a command of a transaction that arrives after its deadline writes nothing, and holds no record', async () => {
  const tenant = await server.tenant(MODEL);
  const { link, hasty } = await hastyReplica(tenant, 1);
  const stalled = link.stallAt(/stall here/);
  const refusal = hasty.refusal('mutation @atomic { createNote(input: { id: 1, text: "stall here" }) { id } }');
  const release = await stalled;
  expect((await refusal).code).toBe('UNAVAILABLE');
  release();
  await tenant.query('mutation { createNote(input: { id: 1, text: "later" }) { id } }');
  expect(await tenant.query('{ notes { nodes { text } } }')).toEqual({ notes: { nodes: [{ text: 'later' }] } });
});
