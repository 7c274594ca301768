import { describe, expect, test } from 'vitest';
import { files } from '../support/files.ts';
import { rest } from '../support/rest.ts';
import { useServer } from '../support/server.ts';

const MODEL = `
entities:
  Desk: { fields: { name: string } }
  Agent: { fields: { name: string } }
  Ticket:
    fields:
      title: string
      votes: { type: int, default: 0 }
      stamp: { type: string, index: true }
      desk: { type: ref, to: Desk, onDelete: cascade }
      agent: { type: ref, to: Agent, onDelete: setNull }`;

let seen = [];
const hooks = {
  Ticket: {
    beforeWrite({ entity, kind, before, values, caller }) {
      seen.push({ hook: 'beforeWrite', entity, kind, before, values, role: caller.role });
      return { stamp: kind };
    },
    afterWrite: ({ kind, before, after }) => seen.push({ hook: 'afterWrite', kind, before, after }),
  },
  Missing: { beforeWrite: ({ refuse }) => refuse('No tenant has this entity.') },
};
const server = await useServer({ hooks });

const NEW = { id: '1', title: 'a', votes: 1, deskId: 'd', agentId: 'x' };
const LITERAL = 'id: "1", title: "a", votes: 1, agentId: "x"';
const WHERE = 'where: { id: { eq: "1" } }';
const mutate = (field) => (tenant) => tenant.query(`mutation { ${field} { __typename } }`);
const viaCode = (write) => async (tenant) => write(await server.handler.records(tenant.id));

const CREATES = {
  create: mutate(`createTicket(input: { ${LITERAL}, deskId: "d" })`),
  createMany: mutate(`createManyTickets(inputs: [{ ${LITERAL}, deskId: "d" }])`),
  upsert: mutate(`upsertTicket(input: { ${LITERAL}, deskId: "d" })`),
  '@atomic': (tenant) => tenant.query(`mutation @atomic { createTicket(input: { ${LITERAL}, deskId: "d" }) { id } }`),
  nested: mutate(`updateDesk(id: "d", input: { tickets: { create: { ${LITERAL} } } })`),
  generic: mutate(`_createRecord(entity: "tickets", values: { ${LITERAL}, deskId: "d" })`),
  POST: (tenant) => rest(tenant).post('tickets', NEW),
  PUT: (tenant) => rest(tenant).put('tickets/1', NEW),
  import: (tenant) => files(tenant).import('tickets', 'id,title,votes,desk,agent\n1,a,1,d,x'),
  code: viaCode((records) => records.create('Ticket', NEW)),
};
const UPDATES = {
  update: mutate('updateTicket(id: "1", input: { agentId: null })'),
  updateMany: mutate(`updateManyTickets(${WHERE}, input: { agentId: null })`),
  upsert: mutate('upsertTicket(input: { id: "1", agentId: null })'),
  nested: mutate('updateDesk(id: "d", input: { tickets: { update: { id: "1", input: { agentId: null } } } })'),
  generic: mutate('_updateRecord(entity: "Ticket", id: "1", values: { agentId: null })'),
  PATCH: (tenant) => rest(tenant).patch('tickets/1', { agentId: null }),
  PUT: (tenant) => rest(tenant).put('tickets/1', { ...NEW, agentId: null, stamp: 'create' }),
  import: (tenant) => files(tenant).import('tickets', '[{"id":"1","agentId":null}]'),
  code: viaCode((records) => records.update('Ticket', 1, { agentId: null })),
  setNull: mutate('deleteAgent(id: "x")'),
};
const DELETES = {
  delete: mutate('deleteTicket(id: "1")'),
  deleteMany: mutate(`deleteManyTickets(${WHERE})`),
  nested: mutate('updateDesk(id: "d", input: { tickets: { delete: "1" } })'),
  generic: mutate('_deleteRecord(entity: "Ticket", id: "1")'),
  DELETE: (tenant) => rest(tenant).delete('tickets/1'),
  code: viaCode((records) => records.delete('Ticket', 1)),
  cascade: mutate('deleteDesk(id: "d")'),
};

const CREATED = { ...NEW, stamp: 'create', _version: 1 };
const UPDATED = { ...NEW, agentId: null, stamp: 'update', _version: 2 };
const KINDS = [
  ['create', CREATES, { before: undefined, values: { ...NEW, stamp: null }, after: CREATED }],
  ['update', UPDATES, { before: CREATED, values: { ...CREATED, agentId: null }, after: UPDATED }],
  ['delete', DELETES, { before: CREATED, values: CREATED, after: undefined }],
];

describe.each(['DEDICATED', 'POOLED'])('in a %s tenant', async (storage) => {
  const tenant = server.client(storage.toLowerCase());
  await server.admin.query(
    'mutation ($id: ID!, $model: JSON!, $storage: Storage) { applyModel(tenant: $id, model: $model, storage: $storage) { id } }',
    { id: tenant.id, model: MODEL, storage },
  );

  test.each(KINDS)(
    'hooks see the same %s through every entrance',
    async (kind, entrances, { before, values, after }) => {
      for (const [name, write] of Object.entries(entrances)) {
        await tenant.query(`mutation @atomic {
        deleteManyTickets(all: true) { count }
        upsertDesk(input: { id: "d" }) { id }
        upsertAgent(input: { id: "x" }) { id }
        ${before ? `createTicket(input: { ${LITERAL}, deskId: "d" }) { id }` : ''}
      }`);
        seen = [];
        await write(tenant);
        const first = { hook: 'beforeWrite', entity: 'Ticket', kind, before, values, role: 'owner' };
        // An import checks its rows before it writes them.
        const calls = [...(name === 'import' ? [first] : []), first, { hook: 'afterWrite', kind, before, after }];
        expect(seen, name).toMatchObject(calls);
        expect((await rest(tenant).get(`tickets?stamp=${kind}`)).body.data, name).toMatchObject(after ? [after] : []);
      }
    },
  );

  test('a hook sees the result of an increment, and no update that changes nothing', async () => {
    await rest(tenant).post('tickets', { id: '2', votes: 4 });
    seen = [];
    await rest(tenant).patch('tickets/2', { votes: 4 });
    await rest(tenant).patch('tickets/2', { _increment: { votes: 1 } });
    expect(seen).toMatchObject([{ values: { votes: 5 } }, { after: { votes: 5 } }]);
  });
});
