import { SignJWT } from 'jose';
import { afterAll, describe, expect, test } from 'vitest';
import { startServer } from '../support/server.ts';
import { TRANSPORTS } from '../support/subscribe.ts';
import { changeCursor, eventsBefore, watch } from '../support/subscriptions.ts';

const secret = 'the-secret-of-the-tests-of-subscriptions';
const server = await startServer({ jwt: { secret } });
const other = await startServer({ jwt: { secret }, dbPrefix: server.dbPrefix });
afterAll(() => other.stop().then(server.close));

const token = (tenant, role, claims = {}, life = '1h') =>
  new SignJWT({ tenant: tenant.id, role, ...claims })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime(life)
    .sign(new TextEncoder().encode(secret));

const ownWard = { ward: { eq: '$claims.ward' } };

/** The model, after `edit`. */
function clinic(edit = (_model) => {}) {
  const model = structuredClone({
    entities: {
      Patient: { fields: { name: 'string', ward: 'string', ssn: 'string', bed: 'string' } },
      Visit: { fields: { patient: { type: 'ref', to: 'Patient' } } },
    },
    roles: {
      nurse: { Patient: { read: { where: ownWard, except: ['ssn'] } }, Visit: { read: true } },
      locum: { Patient: { read: { where: { not: ownWard } } } },
      clerk: { Patient: { create: true }, Visit: { read: true } },
      anonymous: { Patient: { read: { where: { ward: { eq: 'lobby' } } } } },
    },
  });
  edit(model);
  return model;
}

const admit = (tenant, input) =>
  tenant.query('mutation ($input: PatientCreateInput!) { upsertPatient(input: $input) { id } }', { input });

const shared = await server.tenant(clinic());
const after = await changeCursor(shared);
await shared.query(`mutation {
  a: createPatient(input: { id: "a", ward: "east", ssn: "1" }) { id }
  b: createPatient(input: { id: "b", ward: "west" }) { id }
  c: createPatient(input: { id: "c", ward: "lobby" }) { id }
  visits: createManyVisits(inputs: [{ id: 1, patientId: "a" }, { id: 2, patientId: "b" }]) { id }
  leaves: updatePatient(id: "c", input: { ward: "east" }) { id }
  renamed: updatePatient(id: "b", input: { name: "B" }) { id }
  moves: updatePatient(id: "c", input: { ward: "west" }) { id }
  gone: deletePatient(id: "c") { id }
}`);
// The last event of each role: every ward sees this record arrive.
for (const ward of ['east', 'west', 'lobby']) await admit(shared, { id: 'end', ward });

describe.concurrent.each(Object.keys(TRANSPORTS))('over %s', (over) => {
  test.each([
    ['owner', {}, ['CREATED a', 'CREATED b', 'CREATED c', 'UPDATED c', 'UPDATED b', 'UPDATED c', 'DELETED c']],
    ['nurse', { ward: 'east' }, ['CREATED a', 'UPDATED c', 'UPDATED c']],
    ['nurse', { ward: 'west' }, ['CREATED b', 'UPDATED b', 'UPDATED c', 'DELETED c']],
    ['locum', { ward: 'west' }, ['CREATED a', 'CREATED c', 'UPDATED c', 'UPDATED c']],
    ['anonymous', {}, ['CREATED c', 'UPDATED c']],
  ])('%s with %j hears only of what it could read before or after', async (role, claims, expected) => {
    const key = role === 'anonymous' ? null : await token(shared, role, claims);
    const patients = await watch(shared, 'Patient', { over, key, after });
    expect(await eventsBefore(patients, 'end')).toEqual(expected);
    patients.close();
  });

  test('a record shows neither a hidden field, nor what it became out of sight, nor a hidden target', async () => {
    const key = await token(shared, 'nurse', { ward: 'east' });
    const patients = await watch(shared, 'Patient', { over, key, after, select: 'record { _values }' });
    const visits = await watch(shared, 'Visit', { over, key, after, select: 'record { patient { id } }' });
    const east = { record: { _values: { name: null, ward: 'east', bed: null } } };
    expect(await patients.take(3)).toEqual([east, east, { record: null }]);
    expect(await visits.take(2)).toEqual([{ record: { patient: { id: 'a' } } }, { record: { patient: null } }]);
    for (const each of [patients, visits]) each.close();
  });

  test.each([
    ['a hidden field', 'nurse', 'Patient', { select: 'record { ssn }' }, /Cannot query field "ssn"/],
    ['a filter on a hidden field', 'nurse', 'Patient', { where: { ssn: { eq: '1' } } }, /unknown field "ssn"/],
    ['an entity that the role only writes', 'clerk', 'Patient', {}, /Unknown type|Cannot query field/],
  ])('%s is refused', async (_, role, entity, options, message) => {
    const key = await token(shared, role, { ward: 'east' });
    const refused = await watch(shared, entity, { over, key, after, ...options });
    expect((await refused.next()).error.message).toMatch(message);
  });

  test('a missing claim matches nothing, even under not, until the token expires', async () => {
    const patients = await watch(shared, 'Patient', { over, key: await token(shared, 'locum', {}, '4s'), after });
    expect((await patients.next()).error).toMatchObject({
      code: 'UNAUTHENTICATED',
      message: expect.stringMatching(/expired/),
    });
  });
});

describe.concurrent('a change made through another replica', () => {
  const apply = (edit) => (tenant) => tenant.apply(clinic(edit));
  const drop = ({ id }) =>
    server.admin.query('mutation ($id: ID!) { deleteTenant(tenant: $id, confirm: $id) }', { id });

  test.each([
    ['the role is removed', 'FORBIDDEN', apply(({ roles }) => delete roles.nurse)],
    ['the grant is removed', 'FORBIDDEN', apply(({ roles }) => delete roles.nurse.Patient)],
    ['the rule changes', 'CONFLICT', apply(({ roles }) => delete roles.nurse.Patient.read.where)],
    ['a selected field is hidden', 'CONFLICT', apply(({ roles }) => roles.nurse.Patient.read.except.push('name'))],
    ['a filtered field is removed', 'CONFLICT', apply(({ entities }) => delete entities.Patient.fields.bed)],
    [
      'a selected field is retyped',
      'CONFLICT',
      apply(({ entities }) => Object.assign(entities.Patient.fields, { name: 'int' })),
    ],
    ['the tenant is deleted', 'FORBIDDEN', drop],
  ])('ends a subscription when %s', async (_, code, change) => {
    const tenant = await server.tenant(clinic());
    const key = await token(tenant, 'nurse', { ward: 'east' });
    const options = { key, select: 'record { name }', where: { bed: { isNull: true } } };
    const patients = await watch(other.client(tenant.id), 'Patient', options);
    await change(tenant);
    expect((await patients.next()).error).toMatchObject({ code });
  });

  test.each(Object.keys(TRANSPORTS))('ends a subscription over %s when its key is revoked', async (over) => {
    const tenant = await server.tenant(clinic());
    const { id, key } = await tenant.createKey();
    const patients = await watch(other.client(tenant.id), 'Patient', { over, key });
    await admit(tenant, { id: 'a' });
    expect(await patients.next()).toEqual({ kind: 'CREATED', id: 'a' });
    await server.admin.query('mutation ($id: ID!) { revokeApiKey(id: $id) }', { id });
    expect((await patients.next()).error).toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  test('leaves alone a subscription that it does not affect, and its backfill and sweep are no events', async () => {
    const tenant = await server.tenant(clinic());
    await admit(tenant, { id: 'a', name: 'A', bed: '7' });
    const patients = await watch(other.client(tenant.id), 'Patient', { select: 'kind id record { name } cursor' });
    const before = await changeCursor(tenant);
    await admit(tenant, { id: 'b', name: 'B', bed: '8' });
    const fields = {
      fullName: { type: 'string', renamedFrom: 'name' },
      ward: 'string',
      ssn: 'string',
      bed: 'int',
      tier: { type: 'int', required: true, default: 1 },
    };
    await apply(({ entities }) => Object.assign(entities.Patient, { fields }))(tenant);
    await admit(tenant, { id: 'c', fullName: 'C', bed: 9 });
    await admit(tenant, { id: 'd', bed: 10 });
    const [b, c] = await patients.take(2);
    expect([b, c]).toMatchObject([
      { kind: 'CREATED', id: 'b', record: { name: 'B' } },
      { kind: 'CREATED', id: 'c', record: { name: 'C' } },
    ]);
    patients.close();

    // What was written before the change has no value under the new key, so it must not be read there.
    const firstAfter = async (options) => {
      const resumed = await watch(tenant, 'Patient', options);
      return resumed.next().finally(resumed.close);
    };
    const expired = { error: { code: 'BAD_USER_INPUT', issues: [{ path: ['after'], rule: 'expired' }] } };
    for (const needs of [
      { select: 'record { bed }' },
      { select: 'record { _values }' },
      { where: { tier: { eq: 1 } } },
    ])
      expect(await firstAfter({ after: before, ...needs })).toMatchObject(expired);
    expect(await firstAfter({ after: before, select: 'record { fullName }' })).toEqual({ record: { fullName: 'B' } });
    expect(await firstAfter({ after: c.cursor, select: 'record { bed tier }' })).toEqual({
      record: { bed: 10, tier: 1 },
    });
  });

  test('refuses a cursor from before a rule or a claim changed, but not from before a token did', async () => {
    const tenant = await server.tenant(clinic());
    const nurse = (claims) => token(tenant, 'nurse', claims);
    const key = await nurse({ ward: 'east' });
    const ofQuery = await changeCursor(tenant, key);
    for (const id of ['a', 'b']) await admit(tenant, { id, ward: 'east' });
    const resume = async (key, after) => {
      const patients = await watch(tenant, 'Patient', { key, after, select: 'id cursor' });
      return patients.next().finally(patients.close);
    };
    const { cursor: ofEvent } = await resume(key, ofQuery);
    expect(await resume(await nurse({ ward: 'east', jti: 'another' }), ofEvent)).toMatchObject({ id: 'b' });

    const expired = { error: { message: expect.stringMatching(/what you may read/), issues: [{ rule: 'expired' }] } };
    await admit(tenant, { id: 'c', ward: 'west' });
    for (const after of [ofQuery, ofEvent])
      expect(await resume(await nurse({ ward: 'west' }), after)).toMatchObject(expired);
    await apply(({ roles }) => delete roles.nurse.Patient.read.where)(tenant);
    for (const after of [ofQuery, ofEvent]) expect(await resume(key, after)).toMatchObject(expired);
  });

  test.each([
    ['status', (...values) => ({ type: 'enum', values }), (value) => value.toUpperCase(), 'status'],
    [
      'device',
      (...names) => ({ type: 'union', variants: Object.fromEntries(names.map((n) => [n, { fields: { x: 'int' } }])) }),
      (name) => ({ [name]: { x: 1 } }),
      'device { __typename }',
    ],
  ])(
    'shows a %s that is newer than its model, and refuses one that has left it',
    async (name, define, make, select) => {
      const model = (...names) => clinic(({ entities }) => (entities.Patient.fields[name] = define(...names)));
      const tenant = await server.tenant(model('old', 'kept'));
      const options = { after: await changeCursor(tenant), select: `id record { ${select} }` };
      const live = await watch(other.client(tenant.id), 'Patient', options);
      await admit(tenant, { id: 'a', [name]: make('old') });
      await live.next();
      await tenant.apply(model('old', 'kept', 'new'));
      await admit(tenant, { id: 'a', [name]: make('new') });
      expect(JSON.stringify(await live.next())).toMatch(/^\{"id":"a","record":[^[]*new"\}+$/i);
      live.close();

      await tenant.apply(model('kept', 'new'));
      const resumed = await watch(tenant, 'Patient', options);
      expect(await resumed.next()).toMatchObject({ error: { issues: [{ path: ['after'], rule: 'expired' }] } });
    },
  );

  test('keeps a deleted tenant apart from a new one of its name', async () => {
    const tenant = await server.tenant(clinic());
    const cursor = await changeCursor(tenant);
    const patients = await watch(other.client(tenant.id), 'Patient');
    await drop(tenant);
    await tenant.apply(clinic());
    await admit(tenant, { id: 'new' });
    expect((await patients.next()).error).toMatchObject({ code: 'NOT_FOUND' });
    const resumed = await watch(tenant, 'Patient', { after: cursor });
    expect((await resumed.next()).error).toMatchObject({ issues: [{ path: ['after'], rule: 'cursor' }] });
  });
});
