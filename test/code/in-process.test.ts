import { expect, onTestFinished, test } from 'vitest';
import { startServer, useServer } from '../support/server.ts';

const MODEL = `
entities:
  Note: { fields: { text: { type: string, maxLength: 9 }, by: string } }
roles:
  writer: { _customize: true, Note: { read: { where: { by: { eq: $claims.sub } } }, create: true } }
`;
const APPLY = 'mutation ($id: ID!, $model: JSON!) { applyModel(tenant: $id, model: $model) { version } }';
const CREATE = 'mutation ($text: String) { createNote(input: { text: $text, by: "ann" }) { text } }';

let beforeModelChange = (_change) => {};
const server = await useServer({
  limits: { CONCURRENCY: 1, BODY: 5_000, HOOK_TIME: 60 },
  beforeModelChange: (change) => beforeModelChange(change),
});
const hasty = await useServer({
  dbPrefix: server.dbPrefix,
  limits: { HOOK_TIME: 0.05, DB_TIME: 0.2 },
  beforeModelChange: () => new Promise(() => {}),
  authenticate: () => new Promise(() => {}),
});
const { execute, admin, records } = server.handler;
const codeOf = ({ errors }) => errors?.[0].extensions.code;

async function open(review = (_change) => {}) {
  beforeModelChange = () => {};
  const tenant = await server.tenant(MODEL);
  beforeModelChange = review;
  return tenant;
}

test('admin and execute give what a client would get', async () => {
  expect(await admin(APPLY, { id: 'made', model: MODEL })).toStrictEqual({ data: { applyModel: { version: 1 } } });
  const ann = { tenant: 'made', role: 'writer', claims: { sub: 'ann' } };
  expect(await execute({ ...ann, query: CREATE, variables: { text: '0' } })).toStrictEqual({
    data: { createNote: { text: '0' } },
  });
  const query = '{ notes { totalCount } }';
  const counts = [{ tenant: 'made' }, ann, { ...ann, claims: { sub: 'bob' } }].map((who) => execute({ ...who, query }));
  expect((await Promise.all(counts)).map(({ data }) => data.notes.totalCount)).toEqual([1, 1, 0]);
  for (const [text, variables] of [[CREATE, { text: 'far too long' }], [CREATE, { text: 1 }], ['{ note }'], ['{']]) {
    const { status: _, ...overHttp } = await server.client('made').send(text, variables);
    expect(await execute({ tenant: 'made', query: text, variables })).toEqual(overHttp);
  }
});

test('a refusal is in the result', async () => {
  const { id: tenant } = await open();
  const query = '{ __typename }';
  for (const [operation, code] of [
    [{ tenant: 'nobody', query }, 'NOT_FOUND'],
    [{ tenant, query, role: undefined }, 'FORBIDDEN'],
    [{ tenant, query, role: 'boss' }, 'FORBIDDEN'],
    [{ tenant, query: {} }, 'BAD_USER_INPUT'],
    [{ tenant, query: 'subscription { noteChanged { id } }' }, 'BAD_USER_INPUT'],
    [{ tenant, query: CREATE, variables: { text: 'a'.repeat(5_000) } }, 'LIMIT_EXCEEDED'],
  ])
    expect(codeOf(await execute(operation)), JSON.stringify(operation).slice(0, 99)).toBe(code);
  await expect(execute({ tenant, query, rol: 'writer' })).rejects.toThrow('Did you mean "role"?');
  const flood = await Promise.all(Array.from({ length: 40 }, () => execute({ tenant, query })));
  expect(new Set(flood.map(codeOf))).toEqual(new Set([undefined, 'RATE_LIMITED']));
});

test('execute joins the open transaction, and a mutation that fails there ends it', async () => {
  const { id: tenant } = await open();
  const owner = await records(tenant);
  const failing = owner.atomic(async (within) => {
    await execute({ tenant, query: CREATE, variables: { text: 'a' } });
    expect(await within.count('Note')).toBe(1);
    await execute({ tenant, query: CREATE, variables: { text: 'far too long' } });
  });
  await expect(failing).rejects.toMatchObject({ code: 'BAD_USER_INPUT' });
  expect(await owner.count('Note')).toBe(0);
});

const WIDER = MODEL.replace('by: string', 'by: string, extra: int');
const EDITS = '[{ addField: { entity: "Note", name: "extra", definition: "int" } }]';

test.each([
  ['applyModel', `mutation ($id: ID!) { applyModel(tenant: $id, model: ${JSON.stringify(WIDER)}) { version } }`],
  ['planModel', `query ($id: ID!) { planModel(tenant: $id, model: ${JSON.stringify(WIDER)}) { ok } }`],
  ['editModel', `mutation ($id: ID!) { editModel(tenant: $id, edits: ${EDITS}) { version } }`],
  ['planEdits', `query ($id: ID!) { planEdits(tenant: $id, edits: ${EDITS}) { ok } }`],
  ['rollbackModel', 'mutation ($id: ID!) { rollbackModel(tenant: $id, toVersion: 2) { version } }'],
])('beforeModelChange can refuse %s', async (_, operation) => {
  const tenant = await open();
  await tenant.apply(WIDER);
  await tenant.apply(MODEL);
  const seen = [];
  beforeModelChange = ({ refuse, ...change }) => {
    seen.push(change);
    refuse('Your plan has no custom fields.');
  };
  const owner = server.admin.as((await tenant.createKey()).key);
  expect(await owner.refusal(operation, { id: tenant.id })).toMatchObject({
    code: 'BAD_USER_INPUT',
    message: 'Your plan has no custom fields.',
  });
  expect(seen).toMatchObject([
    {
      tenant: tenant.id,
      model: { entities: { Note: { fields: { extra: 'int' } } } },
      plan: { changes: expect.arrayContaining([expect.objectContaining({ path: 'Note.extra' })]) },
      caller: { tenant: tenant.id, role: 'owner', isOperator: false },
    },
  ]);
  expect(await tenant.apply(MODEL)).toBe(3);
});

test("beforeModelChange knows its caller, and reads records inside that caller's only turn", async () => {
  const seen = [];
  const tenant = await open(async ({ tenant, caller }) => {
    seen.push([caller.role, caller.isOperator, await (await records(tenant)).count('Note')]);
  });
  const edit = (name) =>
    `mutation { editModel(tenant: "${tenant.id}", edits: ${EDITS.replace('extra', name)}) { id } }`;
  await server.admin.as((await tenant.createKey('writer')).key).query(edit('one'));
  expect(await admin(edit('two'))).not.toHaveProperty('errors');
  expect(seen).toEqual([
    ['writer', false, 0],
    ['owner', true, 0],
  ]);
});

test('a beforeModelChange that throws or sets itself off changes nothing', async () => {
  const tenant = await open(() => Promise.reject(new Error('A secret.')));
  expect(await tenant.refusalToApply(WIDER)).toMatchObject({
    code: 'INTERNAL_SERVER_ERROR',
    message: 'Unexpected error.',
  });
  expect(server.takeErrors()).toMatchObject([{ err: { message: 'A secret.' } }]);
  beforeModelChange = async ({ tenant, refuse }) => {
    const { errors } = await admin(APPLY, { id: `${tenant}x`, model: MODEL });
    refuse(errors[0].message);
  };
  expect((await tenant.refusalToApply(WIDER)).message).toMatch(/HOOK_DEPTH/);
  expect(await tenant.apply(MODEL)).toBe(1);
});

test('code that never ends is given up', async () => {
  const tenant = hasty.client((await open()).id);
  expect((await tenant.refusalToApply(WIDER)).message).toContain('HOOK_TIME');
  expect((await tenant.as(null).refusal('{ __typename }')).message).toContain('HOOK_TIME');
  const owner = await hasty.handler.records(tenant.id);
  await expect(owner.atomic(() => new Promise(() => {}))).rejects.toThrow('DB_TIME');
});

test('a hook that calls back in is in its own transaction, and needs no second turn', async () => {
  const { id: tenant } = await open();
  const seen = [];
  const hooked = await startServer({
    dbPrefix: server.dbPrefix,
    limits: { CONCURRENCY: 1 },
    hooks: {
      Note: {
        async afterWrite({ after, refuse }) {
          if (after.by) return;
          const { execute, records } = hooked.handler;
          await (await records(tenant)).create('Note', { by: 'bob' });
          seen.push(await execute({ tenant, query: CREATE, variables: { text: 'a' } }));
          seen.push(await execute({ tenant, query: '{ notes { totalCount } }' }));
          seen.push(await execute({ tenant, query: 'mutation { createManyNotes(inputs: [{ by: "eve" }]) { by } }' }));
          refuse('Never mind.');
        },
      },
    },
  });
  onTestFinished(() => hooked.stop());
  const create = (text) => hooked.client(tenant).refusal(`mutation { createNote(input: { text: "${text}" }) { id } }`);
  expect(await create('one')).toMatchObject({ message: 'Never mind.' });
  expect(seen).toEqual([
    { data: { createNote: { text: 'a' } } },
    { data: { notes: { totalCount: 3 } } },
    { data: { createManyNotes: [{ by: 'eve' }] } },
  ]);
  expect(await (await records(tenant)).count('Note')).toBe(0);
});
