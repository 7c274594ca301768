import { describe, expect, test } from 'vitest';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';

const modelWith = (hidden) => `
entities:
  Team:
    fields:
      name: string
      lead: { type: ref, to: Patient, onDelete: setNull }
      members: { type: ref, to: Patient, list: true, onDelete: setNull }
  Patient:
    fields:
      name: { type: string, search: true }
      ward: string
      score: int
      team: { type: ref, to: Team, onDelete: setNull, inverse: patients }
      ${hidden ? 'ssn: { type: string, search: true }' : ''}
  ${hidden ? 'Audit: { fields: { patient: { type: ref, to: Patient, onDelete: cascade } } }' : ''}
roles:
  nurse:
    Team: { read: true, create: true, update: true }
    Patient:
      read: { where: { ward: { eq: $claims.ward } }${hidden ? ', except: [ssn]' : ''} }
      create: { set: { ward: $claims.ward } }
      update: true
      delete: true
`;

const server = await useServer({ jwt: { secret: JWT_SECRET } });
const stranger = await server.tenant({ entities: { Note: { fields: { text: 'string' } } } });
const strangerKey = (await stranger.createKey()).key;

async function call({ base }, key, [method, path, body = undefined, type = 'application/json']) {
  const headers = { 'content-type': type, ...(key && { authorization: `Bearer ${key}` }) };
  const sent = typeof body === 'object' ? JSON.stringify(body) : body;
  const response = await fetch(`${base}/${path}`, { method, headers, body: sent });
  const text = await response.text();
  return { status: response.status, text: text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z|\/t\/[\w-]+|"info":\{.*?\}/g, '…') };
}

const graphql = (query, variables = undefined) => ['POST', 'graphql', { query, variables }];

/**
 * Two tenants that a nurse must not be able to tell apart. One also has a row, a field and an entity hidden from her.
 * In the other they do not exist, so any difference between two answers is a leak.
 */
async function world(hidden) {
  const tenant = await server.tenant(modelWith(hidden));
  const ssn = (value) => (hidden ? { ssn: value } : {});
  const reset = async () => {
    const patients = [
      { id: 1, name: 'Ann', ward: 'a', score: 1, teamId: 1, ...ssn('secret one') },
      { id: 3, name: 'Cy', ward: 'a', score: 3, teamId: 1, ...ssn('secret three') },
      ...(hidden ? [{ id: 2, name: 'Bob', ward: 'b', score: 200, teamId: 1, ssn: 'secret two' }] : []),
    ];
    const leads = hidden ? ['leadId: 2, memberIds: [1, 2]'] : ['memberIds: [1]'];
    await tenant.query(
      `mutation ($patients: [PatientCreateInput!]!) @atomic {
        deleteManyPatients(all: true) { count } deleteManyTeams(all: true) { count }
        createManyTeams(inputs: [{ id: 1, name: "Day" }, { id: 2, name: "Night" }]) { id }
        createManyPatients(inputs: $patients) { id }
        a: updateTeam(id: 1, input: { ${leads} }) { id } b: updateTeam(id: 2, input: { leadId: 1 }) { id }
      }`,
      { patients },
    );
  };
  await reset();
  return { ...tenant, reset, nurse: await sign({ tenant: tenant.id, role: 'nurse', ward: 'a' }) };
}

const [full, bare] = [await world(true), await world(false)];
const PAGE = '{ totalCount edges { cursor node { _values } } pageInfo { hasNextPage hasPreviousPage endCursor } }';
const firstCursor = (await full.query('{ patients(first: 1) { pageInfo { endCursor } } }')).patients.pageInfo.endCursor;

// Each row: a name, a request, and what its answer must hold, so that two equal failures cannot pass for success.
const READS = [
  ['by id', graphql('{ a: patient(id: 1) { _values } b: patient(id: 2) { id } }'), '"b":null'],
  ['a list', graphql(`{ patients ${PAGE} }`), '"totalCount":2'],
  ['a page after a cursor', graphql(`{ patients(first: 1, after: "${firstCursor}") ${PAGE} }`), 'Cy'],
  ['an offset', graphql(`{ patients(offset: 1, first: 1) ${PAGE} }`), 'Cy'],
  ['the last page', graphql(`{ patients(last: 2, orderBy: [{ score: DESC }]) ${PAGE} }`), 'Ann'],
  [
    'a filter',
    graphql(`{ patients(where: { or: [{ ward: { eq: "b" } }, { not: { id: { eq: 1 } } }] }) ${PAGE} }`),
    'Cy',
  ],
  ['a search for a row', graphql(`{ patients(search: "bob") ${PAGE} }`), '"totalCount":0'],
  ['a search for a field', graphql(`{ patients(search: "secret") ${PAGE} }`), '"totalCount":0'],
  ['an aggregate', graphql('{ patientsAggregate { count sum { score } max { score } } }'), '"score":4'],
  ['groups', graphql('{ patientsGroups(by: [{ field: ward }]) { key { ward } count } }'), '"count":2'],
  ['references', graphql('{ team(id: 1) { lead { id } members { _values } } }'), '"lead":null'],
  ['an inverse', graphql(`{ teams { nodes { patients ${PAGE} } } }`), '"totalCount":2'],
  [
    'a filter across a reference',
    graphql('{ teams(where: { lead: { score: { gt: 0 } } }) { nodes { name } } }'),
    'Night',
  ],
  ['its negation', graphql('{ teams(where: { not: { lead: { name: { eq: "Bob" } } } }) { totalCount } }'), ':2'],
  ['an empty one', graphql('{ teams(where: { lead: {} }) { totalCount } }'), 'totalCount'],
  [
    'one across a list',
    graphql('{ teams(where: { members: { some: { name: { eq: "Bob" } } } }) { totalCount } }'),
    ':0',
  ],
  [
    'every, across a list',
    graphql('{ teams(where: { members: { every: { ward: { eq: "a" } } } }) { totalCount } }'),
    ':2',
  ],
  [
    'one across an inverse',
    graphql('{ teams(where: { patients: { every: { score: { lt: 9 } } } }) { totalCount } }'),
    ':2',
  ],
  [
    'an order across a reference',
    graphql('{ teams(orderBy: [{ lead: { score: DESC } }]) { edges { cursor } } }'),
    'cursor',
  ],
  ['_records', graphql(`{ _records(entity: "Patient") ${PAGE} }`), '"totalCount":2'],
  ['_records of a hidden entity', graphql('{ _records(entity: "Audi") { totalCount } }'), 'unknown entity'],
  [
    'a JSON filter on the field',
    graphql('{ _records(entity: "Patient", where: { ssn: { isNull: true } }) { totalCount } }'),
    'unknown',
  ],
  [
    'a JSON order on the field',
    graphql('{ _records(entity: "Team", orderBy: [{ lead: { ssn: "ASC" } }]) { totalCount } }'),
    'unknown',
  ],
  [
    'a near miss in a variable',
    graphql('query ($w: PatientWhere) { patients(where: $w) { totalCount } }', { w: { ssm: {} } }),
    'unknown',
  ],
  ['a near miss in the text', graphql('{ patient(id: 1) { ssm ssn audits { totalCount } } }'), 'Cannot query'],
  ['grouping by the field', graphql('{ patientsGroups(by: [{ field: ssn }]) { count } }'), 'does not exist'],
  [
    '_model',
    graphql('{ _model { entities { name searchable fields { name to rules } inverses { name } } } }'),
    'score',
  ],
  [
    'introspection',
    graphql('{ __schema { types { name fields { name } inputFields { name } enumValues { name } } } }'),
    'score',
  ],
  ['a GET', ['GET', 'graphql?query={patients{nodes{_values}}}'], 'Ann'],
  ['the SDL', ['GET', 'schema.graphql'], 'score'],
  ['OpenAPI', ['GET', 'openapi.json'], 'score'],
  ['a REST list', ['GET', 'rest/patients?_count=true'], '"totalCount":2'],
  ['a REST record', ['GET', 'rest/patients/1'], 'Ann'],
  ['the row over REST', ['GET', 'rest/patients/2'], 'NOT_FOUND'],
  ['the entity over REST', ['GET', 'rest/audits'], 'NOT_FOUND'],
  ...['ssn=x', '_sort=ssn', '_fields=ssn'].map((query) => [
    `REST ${query}`,
    ['GET', `rest/patients?${query}`],
    'unknown',
  ]),
  ['a REST search', ['GET', 'rest/patients?_search=secret'], '"data":[]'],
  ['a REST expansion', ['GET', 'rest/teams/1?_expand=lead,members&_fields=lead.name,members.name'], '"lead":null'],
  ['an export', ['GET', 'export/patients?format=csv'], 'Cy'],
  ['an export as JSON Lines', ['GET', 'export/patients?format=jsonl'], 'Cy'],
];

const mutation = (text) => graphql(`mutation { ${text} }`);
const csv = (entity, text) => ['POST', `import/${entity}`, text, 'text/csv'];
const WRITES = [
  ['a create', mutation('createPatient(input: { id: 9, name: "Di" }) { _values }'), '"ward":"a"'],
  ['a create of the field', mutation('createPatient(input: { ssn: "x" }) { id }'), 'not defined'],
  ['a reference to the row', mutation('createTeam(input: { leadId: 2 }) { id }'), 'NOT_FOUND'],
  ['one in a batch', mutation('createManyTeams(inputs: [{ memberIds: [1, 2] }]) { id }'), 'NOT_FOUND'],
  ['one by update', mutation('updateTeam(id: 2, input: { leadId: 2 }) { id }'), 'NOT_FOUND'],
  ['an update', mutation('updatePatient(id: 1, input: { score: 5 }) { _values }'), '"score":5'],
  ['an update of the row', mutation('updatePatient(id: 2, input: { score: 5 }, ifVersion: 7) { id }'), 'NOT_FOUND'],
  ['an upsert', mutation('upsertPatient(input: { id: 1, name: "Al" }) { _values }'), 'Al'],
  [
    'updateMany',
    mutation('updateManyPatients(all: true, input: { score: 0 }) { count nodes { _values } }'),
    '"count":2',
  ],
  ['a delete', mutation('deletePatient(id: 3) { _values }'), 'Cy'],
  ['a delete of the row', mutation('deletePatient(id: 2, ifVersion: 7) { id }'), 'NOT_FOUND'],
  ['deleteMany', mutation('deleteManyPatients(where: { score: { gt: 1 } }) { count nodes { _values } }'), '"count":1'],
  ['@atomic', graphql('mutation @atomic { updatePatient(id: 2, input: { score: 5 }) { id } }'), 'NOT_FOUND'],
  ['a POST of the field', ['POST', 'rest/patients', { ssn: 'x' }], 'unknown'],
  ['a PATCH of the row', ['PATCH', 'rest/patients/2', { score: 5 }], 'NOT_FOUND'],
  ['a PUT', ['PUT', 'rest/patients/1', { name: 'Al', ward: 'a' }], 'Al'],
  ['a DELETE of the row', ['DELETE', 'rest/patients/2'], 'NOT_FOUND'],
  ['an import', csv('patients', 'id,name\n1,Al\n9,Di\n'), '"updated":1'],
  ['an import of the field', csv('patients', 'id,ssn\n1,x\n'), 'unknown'],
  ['an import that refers to the row', csv('teams', 'id,leadId\n5,2\n'), 'no Patient'],
];

const HIDDEN = '{ row: patient(id: 2) { _values _version } field: patient(id: 1) { ssn } }';
const hiddenAtFirst = await full.query(HIDDEN);

describe.each([
  ['reads', READS],
  ['writes', WRITES],
])('%s', (kind, paths) => {
  test.each(paths)('%s', async (_, request, expected) => {
    expect((await call(full, null, request)).status).toBe(401);
    expect((await call(full, strangerKey, request)).status).toBe(403);
    const [seen, unhidden] = await Promise.all([full, bare].map((each) => call(each, each.nurse, request)));
    const hiddenNow = await full.query(HIDDEN);
    if (kind === 'writes') await Promise.all([full.reset(), bare.reset()]);
    expect(seen).toEqual(unhidden);
    expect(seen.text).toContain(expected);
    expect(hiddenNow).toEqual(hiddenAtFirst);
  });
});

test.each(Object.entries(TRANSPORTS))('a subscription over %s', async (_, subscribe) => {
  const watch = async (tenant, key) => {
    const { _changeCursor } = await tenant.query('{ _changeCursor }');
    const query = `subscription { patientChanged(after: "${_changeCursor}") { kind id record { _values } } }`;
    const events = await subscribe(tenant.url, key, query);
    await tenant.send(`mutation {
      a: updatePatient(id: 2, input: { score: 7 }) { id } b: deletePatient(id: 2) { id }
      c: updatePatient(id: 1, input: { score: 7 }) { id }
    }`);
    const first = await events.next();
    events.close();
    await tenant.reset();
    return first;
  };
  for (const key of [null, strangerKey])
    expect(Object.keys(await watch(full, key))).toEqual([expect.stringMatching(/error|closed/)]);
  const seen = await watch(full, full.nurse);
  expect(seen).toEqual(await watch(bare, bare.nurse));
  expect(seen).toMatchObject({ kind: 'UPDATED', id: '1' });
});

test('the two tenants do differ, for their owner', async () => {
  const [seen, unhidden] = await Promise.all(
    [full, bare].map((each) => call(each, ADMIN_KEY, ['GET', 'rest/patients'])),
  );
  expect([seen.text.includes('secret two'), unhidden.text.includes('secret')]).toEqual([true, false]);
});

test.each([
  ['an upsert', mutation('upsertPatient(input: { id: 2, name: "Al" }) { id }')],
  ['a PUT', ['PUT', 'rest/patients/2', { name: 'Al' }]],
  ['an import', csv('patients', 'id,name\n2,Al\n')],
])("%s with a hidden row's id learns that it is taken, and no more", async (_, request) => {
  const { text } = await call(full, full.nurse, request);
  expect(text).toMatch(/unique/);
  expect(text).not.toMatch(/Bob|secret/);
  expect(await full.query(HIDDEN)).toEqual(hiddenAtFirst);
});

describe('rules', async () => {
  const tenant = await server.tenant(`
    entities:
      Note: { fields: { text: string, ward: string, level: int, code: { type: string, unique: true, default: x } } }
      Pin: { fields: { note: { type: ref, to: Note } } }
    roles:
      anonymous: { Note: { create: { fields: [text, code] } } }
      is: { Note: { read: { where: { ward: { eq: $claims.c } } }, create: { set: { ward: $claims.c } } } }
      not: { Note: { read: { where: { not: { ward: { eq: $claims.c } } } } } }
      notIn: { Note: { read: { where: { ward: { notIn: $claims.c } } } } }
      level: { Note: { read: { where: { level: { lte: $claims.c } } } } }
      nested: { Note: { read: { where: { ward: { eq: $claims.org.unit.ward } } } } }
      editor: { Note: { read: { except: [code] }, create: true, delete: true, update: { where: { ward: { eq: a } } } } }
  `);
  await tenant.query(`mutation {
    createManyNotes(inputs: [{ id: 1, ward: "a", level: 1 }, { id: 2, ward: "7", level: 2, code: "y" }, { id: 3, code: "z" }]) { id }
    createPin(input: { noteId: 1 }) { id }
  }`);
  const as = async (role, claims = {}) => tenant.as(await sign({ tenant: tenant.id, role, ...claims }));
  const MISFITS = [undefined, null, true, { ne: 'b' }, [null]];

  test.each([
    ['is', 'a', ['1']],
    ['is', '$claims.role', []],
    ['not', 'a', ['2', '3']],
    ['notIn', ['a'], ['2', '3']],
    ['level', 1, ['1']],
    ['level', '1', []],
    ['is', 7, []],
    ['not', 7, []],
    ['is', ['a'], []],
    ['not', [], []],
    ...['is', 'not', 'notIn', 'level', 'nested'].flatMap((role) => MISFITS.map((claim) => [role, claim, []])),
  ])('the role %s with the claim %j reads %j', async (role, c, ids) => {
    const { notes } = await (await as(role, { c })).query('{ notes { nodes { id } } }');
    expect(notes.nodes.map(({ id }) => id)).toEqual(ids);
  });

  test.each([{ org: { unit: { ward: 'a' } } }, { 'org.unit.ward': 'a' }, { org: {}, 'org.unit': { ward: 'a' } }])(
    'a claim is found in %j',
    async (claims) => {
      expect(await (await as('nested', claims)).query('{ notes { totalCount } }')).toEqual({
        notes: { totalCount: 1 },
      });
    },
  );

  test.each([...MISFITS, 7].map((claim) => [claim]))('a `set` refuses the claim %j', async (c) => {
    const refusal = await (await as('is', { c })).refusal('mutation { createNote(input: { code: "n" }) { id } }');
    expect(refusal.code).toBe('FORBIDDEN');
  });

  test.each([
    ['leaves the rule', 'updateNote(id: 1, input: { ward: "b" }) { id }', 'FORBIDDEN'],
    ['starts outside the rule', 'updateNote(id: 2, input: { ward: "a" }) { id }', 'FORBIDDEN'],
    ['meets a hidden unique field', 'createNote(input: {}) { id }', 'CONFLICT'],
    ['is held by a hidden record', 'deleteNote(id: 1) { id }', 'CONFLICT'],
  ])('a write that %s is refused, naming nothing hidden', async (_, write, code) => {
    const refusal = await (await as('editor')).refusal(`mutation { ${write} }`);
    expect(refusal.code).toBe(code);
    expect(JSON.stringify([refusal.message, refusal.issues])).not.toMatch(/code|Pin/);
    expect(await tenant.query('{ notes(where: { _version: { eq: 1 } }) { totalCount } }')).toEqual({
      notes: { totalCount: 3 },
    });
  });

  test('with no credential, the anonymous role writes and gets back system fields alone', async () => {
    const { createNote } = await tenant
      .as(null)
      .query('mutation { createNote(input: { code: "w" }) { _version _values } }');
    expect(createNote).toEqual({ _version: 1, _values: {} });
    expect((await tenant.as(null).refusal('{ _records(entity: "Note") { totalCount } }')).code).toBe('FORBIDDEN');
    expect((await tenant.as('wrong').send('{ __typename }')).status).toBe(401);
  });
});
