import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

const MODEL = {
  entities: {
    Patient: { fields: { name: { type: 'string', unique: true } } },
    Visit: {
      fields: { notes: 'string', patient: { type: 'ref', to: 'Patient', inverse: 'visits', onDelete: 'setNull' } },
    },
  },
};
const LONG = 'x'.repeat(30_000);

const RESPONSE = 50_000;
const server = await useServer({ limits: { RESPONSE, BATCH: 10 } });

async function withPatient() {
  const tenant = await server.tenant(MODEL);
  await tenant.query('mutation { createPatient(input: { id: 1, name: "Ada" }) { id } }');
  return tenant;
}

describe('a mutation whose answer has a wrong argument is refused before it writes', async () => {
  const tenant = await withPatient();
  const STATE = '{ patients { nodes { id _version } } visits { totalCount } }';
  const state = await tenant.query(STATE);

  test.each([
    'createPatient(input: {}) { id visits(first: 5000) { totalCount } }',
    'createManyPatients(inputs: [{}]) { visits(after: "nonsense") { totalCount } }',
    'updatePatient(id: 1, input: { name: "Bo" }) { ... on Patient { visits(first: 1, last: 1) { totalCount } } }',
    'upsertPatient(input: { id: 2 }) { visits(first: -1) { totalCount } }',
    'updateManyPatients(all: true, input: { name: "Bo" }) { nodes { visits(first: 5000) { totalCount } } }',
    'deletePatient(id: 1) { visits(first: 5000) { totalCount } }',
    'deleteManyPatients(all: true) { nodes { visits(first: 5000) { totalCount } } }',
    'createVisit(input: { patientId: 1 }) { patient { visits { nodes { patient { visits(first: 5000) { totalCount } } } } } }',
  ])('%s', async (field) => {
    const refusal = await tenant.refusal(`mutation { ${field} }`);
    expect(refusal.code).toMatch(/LIMIT_EXCEEDED|BAD_USER_INPUT/);
    expect(refusal.committed).toBeUndefined();
    expect(await tenant.query(STATE)).toEqual(state);
  });

  test('through a variable and a fragment, unless it is skipped', async () => {
    const other = await withPatient();
    const query = `mutation ($first: Int, $skip: Boolean!) { createPatient(input: {}) { id ...Visits @skip(if: $skip) } }
      fragment Visits on Patient { visits(first: $first) { totalCount } }`;
    expect((await other.refusal(query, { first: 5_000, skip: false })).message).toContain('TENANTQL_LIMIT_PAGE');
    await other.query(query, { first: 5_000, skip: true });
    expect(await other.query('{ patients { totalCount } }')).toEqual({ patients: { totalCount: 2 } });
  });
});

describe('an answer that fails after its commit says so', () => {
  const TOO_LARGE = { code: 'LIMIT_EXCEEDED', committed: true };

  test('with the id, or the ids', async () => {
    const tenant = await withPatient();
    const one = `mutation { createVisit(input: { id: 7, notes: "${LONG}" }) { notes again: notes } }`;
    expect(await tenant.refusal(one)).toMatchObject({ ...TOO_LARGE, id: '7' });
    const many = `mutation { createManyVisits(inputs: [{ id: 8, notes: "${LONG}" }, { id: 9 }]) { notes again: notes } }`;
    expect(await tenant.refusal(many)).toMatchObject({ ...TOO_LARGE, ids: ['8', '9'] });
    expect(await tenant.query('{ visits { totalCount } }')).toEqual({ visits: { totalCount: 3 } });
  });

  test('when a read below it fails, and not for the field that is refused beside it', async () => {
    const tenant = await withPatient();
    for (const id of [1, 2])
      await tenant.query(`mutation { createVisit(input: { id: ${id}, patientId: 1, notes: "${LONG}" }) { id } }`);
    const { errors } = await tenant.send(`mutation {
      refused: createPatient(input: { name: "Ada" }) { id }
      made: updatePatient(id: 1, input: { name: "Bo" }) { visits { nodes { notes } } }
    }`);
    expect(errors).toMatchObject([{ extensions: { code: 'CONFLICT' } }, { extensions: { ...TOO_LARGE, id: '1' } }]);
    expect(errors[0].extensions).not.toHaveProperty('committed');
  });

  test('and never for a field whose answer was whole, when the next one finds no room', async () => {
    const tenant = await withPatient();
    const next = 'k'.repeat(190);
    const outcomes = new Set();
    for (let length = RESPONSE - 300; length < RESPONSE; length += 50) {
      const mutation = `mutation { one: createVisit(input: { notes: "${'x'.repeat(length)}" }) { notes } ${next}: createVisit(input: {}) { id } }`;
      const { data, errors: [error] = [] } = await tenant.send(mutation);
      if (!data.one) expect(error.extensions).toMatchObject(TOO_LARGE);
      else if (error) outcomes.add([error.path[0] === next, error.extensions.committed ?? false].join());
    }
    expect(outcomes).toContain('true,false');
  });

  test('but not under @atomic, which it rolls back', async () => {
    const tenant = await withPatient();
    const refusal = await tenant.refusal(
      `mutation @atomic { createVisit(input: { notes: "${LONG}" }) { notes again: notes } }`,
    );
    expect(refusal.code).toBe('LIMIT_EXCEEDED');
    expect(refusal).not.toHaveProperty('committed');
    expect(await tenant.query('{ visits { totalCount } }')).toEqual({ visits: { totalCount: 0 } });
  });

  test('as does an import that stops halfway', async () => {
    const tenant = await withPatient();
    const link = await openSlowLink(inject('mongoUri'));
    const replica = await startServer({ mongodbUri: link.uri, dbPrefix: server.dbPrefix, limits: { BATCH: 10 } });
    onTestFinished(() => replica.stop().finally(link.close));
    const stalled = link.stallAt(/insert.*name-35/s);
    const answer = fetch(`${replica.client(tenant.id).base}/import/patients`, {
      method: 'POST',
      headers: { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'text/csv' },
      body: ['name', ...Array.from({ length: 40 }, (_, n) => `name-${n}`)].join('\n'),
    });
    const release = await stalled;
    await tenant.query('mutation { createPatient(input: { name: "name-35" }) { id } }');
    release();
    expect(await (await answer).json()).toMatchObject({ code: 'CONFLICT', committed: true });
    expect(await tenant.query('{ patients { totalCount } }')).toEqual({ patients: { totalCount: 32 } });
  });
});
