import { describe, expect, test, vi } from 'vitest';
import { rest } from '../support/rest.ts';
import { measure, useServer } from '../support/server.ts';

const server = await useServer();

const MODEL = `
entities:
  Doctor:
    fields: { name: string }
  Patient:
    fields:
      name: { type: string, required: true, minLength: 3, search: true }
      email: { type: string, unique: true }
      born: date
      limit: int
      insured: boolean
      status: { type: enum, values: [in care, discharged], default: in care }
      tags: { type: string, list: true }
      address: { type: object, fields: { city: string, doctor: { type: ref, to: Doctor, inverse: neighbours } } }
      doctor: { type: ref, to: Doctor, inverse: patients }
      consultants: { type: ref, to: Doctor, list: true, inverse: cases }
      extra: json
      ssn: string
  VitalSigns:
    fields:
      patient: { type: ref, to: Patient, required: true, inverse: vitals }
      temp: float
      count: bigint
roles:
  reception:
    Patient:
      read: { where: { status: { eq: in care } }, except: [ssn] }
      update: true
`;

async function clinic() {
  const tenant = await server.tenant(MODEL);
  const api = rest(tenant);
  await api.post('doctors', [
    { id: 1, name: 'Quinn' },
    { id: 2, name: 'House' },
  ]);
  const address = { city: 'Oslo', doctor: 2 };
  await api.post('patients', [
    { id: 1, name: 'Ada Byron', born: '2001-01-01', tags: ['a', 'b'], doctor: 1, address, limit: 5, ssn: 'secret' },
    { id: 2, name: 'Bo, Jr.', born: '1990-01-01', status: 'discharged', consultants: [2, 1], insured: true },
    { id: 3, name: 'Cyd', email: 'c@example.com', doctor: 2, extra: { Score: 7 } },
  ]);
  await api.post('vitalsigns', { id: 1, patient: 1, temp: 99 });
  return { tenant, api };
}

const shared = await clinic();
const rulesOf = ({ body }) => body.issues.map(({ path, rule }) => `${path.join('.')} ${rule}`);

describe('lists', () => {
  test.each([
    ['', '123'],
    ['status=in care&born[gte]=2000-01-01', '1'],
    ['STATUS=discharged', '2'],
    ['born[gte]=1980-01-01&Born[LT]=2000-01-01', '2'],
    ['born[isNull]=true', '3'],
    ['limit=5', '1'],
    ['insured=true', '2'],
    ['id[in]=3,1', '13'],
    ['id[not_in]=3,1', '2'],
    ['id[in]=', ''],
    ['name=Bo, Jr.&name=Cyd', '23'],
    ['name[startsWith]=ada&name[ignoreCase]=true', '1'],
    ['tags=b', '1'],
    ['tags[none]=b', '23'],
    ['tags[isNull]=false', '1'],
    ['address.city=Oslo', '1'],
    ['address[city][neq]=Oslo', '23'],
    ['doctor=2', '3'],
    ['doctor_id=2', '3'],
    ['doctor[isNull]=true', '2'],
    ['doctor.name=Quinn', '1'],
    ['consultants=1', '2'],
    ['consultants.name=House', '2'],
    ['vitals.temp[gt]=98', '1'],
    ['extra[path]=score&extra[gt]=5', '3'],
    ['_version=1&_limit=2', '12'],
    ['_search=byr', '1'],
    ['_sort=-born,name', '123'],
    ['_sort=born', '321'],
    ['_sort=-doctor.name', '132'],
    ['_sort=-doctor', '312'],
    ['_sort=address.doctor,id', '231'],
    ['_where={"or":[{"id":{"eq":1}},{"id":{"eq":2}}]}&status=in care', '1'],
  ])('?%s', async (query, ids) => {
    const { body } = await shared.api.get(`patients?${query}`);
    expect(body.data?.map(({ id }) => id).join('') ?? body).toBe(ids);
  });

  test.each([
    ['nmae=x', 'nmae unknown'],
    ['_limt=1', '_limt unknown'],
    ['not.name=Cyd&not.insured=true', 'not.name unknown', 'not.insured unknown'],
    ['__proto__[x]=1', '__proto__[x] unknown'],
    ['name[__proto__][x]=1', 'name.__proto__ unknown'],
    ['born[after]=2000-01-01', 'born.after unknown'],
    ['born=soon', 'born.eq type'],
    ['born[gt]=2000-01-01&born[gt]=2001-01-01', 'born[gt] duplicate'],
    ['_where=nonsense', '_where json'],
    ['_where={"nmae":{"eq":1}}', '_where.nmae unknown'],
    ['_limit=-1', '_limit min'],
    ['_limit=1&_limit=2', '_limit duplicate'],
    ['_sort=tags', '_sort.0.tags type'],
    ['_count=perhaps', '_count type'],
    ['_fields=nmae', '_fields unknown'],
    ['_expand=name', '_expand type'],
  ])('?%s is refused', async (query, ...faults) => {
    const answer = await shared.api.get(`patients?${query}`);
    expect([answer.status, ...rulesOf(answer)]).toEqual([400, ...faults]);
  });

  test('pages follow their cursors, and are counted on request', async () => {
    const first = (await shared.api.get('patients?_limit=2&_sort=-name&_fields=born&_count=true')).body;
    expect(first).toMatchObject({ totalCount: 3, pageInfo: { hasNextPage: true, hasPreviousPage: false } });
    const second = (await shared.api.get(`patient?_sort=-name&_fields=born&_after=${first.pageInfo.endCursor}`)).body;
    expect(second.data).toEqual([{ id: '1', born: '2001-01-01' }]);
    expect(second).not.toHaveProperty('totalCount');
    expect((await shared.api.get('patients?_count')).body.totalCount).toBe(3);
  });

  test('references are expanded at any depth, with one read for each', async () => {
    const { body } = await shared.api.get('vitalSignsList/1?_fields=patient.doctor.name,patient.address.doctor.name');
    const [doctor, neighbour] = [
      { id: '1', name: 'Quinn' },
      { id: '2', name: 'House' },
    ];
    expect(body).toEqual({ id: '1', patient: { id: '1', doctor, address: { doctor: neighbour } } });
    const { result, commands } = await measure(server.db(shared.tenant), () =>
      shared.api.get('patients?_expand=doctor,consultants'),
    );
    expect(result.body.data[1]).toMatchObject({
      doctor: null,
      consultantIds: ['2', '1'],
      consultants: [neighbour, doctor],
    });
    expect(commands).toBe(2);
  });
});

describe('writes', async () => {
  const { tenant, api } = await clinic();

  test('keys match by fold, and numbers may be text', async () => {
    const { status, headers, body } = await api.post('vitalsigns', { ID: 'a/b', PatientID: '1', TEMP: '98.6' });
    expect([status, headers.get('etag')]).toEqual([201, '"1"']);
    expect(body).toMatchObject({ id: 'a/b', patientId: '1', temp: 98.6 });
    expect(headers.get('location')).toBe(`/t/${tenant.id}/rest/vitalsigns/a%2Fb`);
    expect((await api.get('vitalsigns/a%2Fb')).body).toEqual(body);
  });

  test('what was read can be sent back, and changes nothing', async () => {
    for (const id of [1, 2]) {
      const { body } = await api.get(`patients/${id}?_expand=doctor,consultants,address.doctor`);
      for (const send of [api.put, api.patch]) expect((await send(`patients/${id}`, body)).body._version).toBe(1);
    }
  });

  test('PATCH merges, PUT creates or replaces, and DELETE removes', async () => {
    const put = await api.put('patients/9', { name: 'Dee', born: '2000-01-01', address: { city: 'Rome' } });
    expect([put.status, put.headers.get('location')]).toEqual([201, `/t/${tenant.id}/rest/patients/9`]);
    const patched = await api.patch('patients/9', { Address: { DOCTOR: 1 }, status: 'discharged' });
    expect(patched.body).toMatchObject({ born: '2000-01-01', address: { city: 'Rome', doctorId: '1' } });
    const replaced = await api.put('patients/9', { name: 'Dee' });
    expect(replaced).toMatchObject({ status: 200, body: { born: null, address: null, status: 'in care' } });
    expect((await api.delete('patients/9')).status).toBe(204);
    expect((await api.get('patients/9')).status).toBe(404);
  });

  test.each([
    ['patch', '3', { 'if-match': '"7"' }, 412],
    ['put', '3', { 'if-match': '"7"' }, 412],
    ['delete', '3', { 'if-match': '"7"' }, 412],
    ['patch', '3', { 'if-match': 'nonsense' }, 412],
    ['put', '99', { 'if-match': '*' }, 412],
    ['put', '3', { 'if-none-match': '*' }, 412],
    ['patch', '3', { 'if-match': '"1"' }, 200],
    ['patch', '3', { 'if-match': '"7", W/"1"' }, 200],
    ['patch', '3', { 'if-match': '*' }, 200],
    ['put', '98', { 'if-none-match': '*' }, 201],
  ])('%s of %s with %o is %i', async (method, id, headers, status) => {
    expect((await api[method](`patients/${id}`, { name: 'Cyd' }, headers)).status).toBe(status);
  });

  test.each([
    ['post', 'patients', { name: 'x', TEMP: 1 }, 400, 'BAD_USER_INPUT', ['TEMP unknown', 'name minLength']],
    ['post', 'patients', [{ id: 'n', name: 'New' }, {}], 400, 'BAD_USER_INPUT', ['1.name required']],
    ['post', 'patients', '{"name":', 400, 'BAD_USER_INPUT', [' json']],
    ['patch', 'patients/1', [], 400, 'BAD_USER_INPUT', [' type']],
    ['post', 'patients?name=x', {}, 400, 'BAD_USER_INPUT', ['name unknown']],
    ['get', 'patients/%ff', undefined, 400, 'BAD_USER_INPUT', [' encoding']],
    ['post', 'vitalsigns', { patient: 404 }, 404, 'NOT_FOUND', ['patientId to']],
    ['patch', 'patients/404', { name: 'Nobody' }, 404, 'NOT_FOUND', []],
    ['get', 'patience', undefined, 404, 'NOT_FOUND', []],
    ['get', 'patients/1/vitals', undefined, 404, 'NOT_FOUND', []],
    ['delete', 'patients', undefined, 405, 'BAD_USER_INPUT', []],
    ['post', 'patients', { name: 'Cyd', email: 'c@example.com' }, 409, 'CONFLICT', ['email unique']],
    ['get', 'patients?_limit=1001', undefined, 413, 'LIMIT_EXCEEDED', []],
  ])('%s %s %j is a problem', async (method, path, body, status, code, faults) => {
    const answer = await api[method](path, body);
    expect(answer.headers.get('content-type')).toBe('application/problem+json');
    expect(answer).toMatchObject({ status, body: { status, code } });
    expect(rulesOf(answer)).toEqual(faults);
    expect((await api.get('patients/n')).status).toBe(404);
  });

  test('a role sees and changes only its part', async () => {
    const role = rest(tenant, (await tenant.createKey('reception')).key);
    const { body } = await role.get('patients/1');
    expect(body).not.toHaveProperty('ssn');
    expect((await role.put('patients/1', { name: 'Ada King' })).status).toBe(200);
    expect((await api.get('patients/1')).body).toMatchObject({ name: 'Ada King', ssn: 'secret' });
    const answers = await Promise.all([
      role.get('patients/2'),
      role.get('doctors'),
      role.get('patients?ssn=secret'),
      role.get('patients?_expand=doctor'),
      role.delete('patients/1'),
      rest(tenant, null).get('patients'),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 400, 400, 403, 401]);
  });
});

describe('an expansion that passes RESPONSE', async () => {
  const small = await useServer({ limits: { RESPONSE: 100_000 } });
  const api = rest(await small.tenant(MODEL));
  const name = 'x'.repeat(40_000);
  await api.post('doctors', { id: 1, name });
  const consultants = Array(50).fill(1);

  test('is refused, and measures nothing past the limit', async () => {
    await api.post('patients', { id: 1, name: 'Ada', consultants });
    const measured = vi.spyOn(JSON, 'stringify');
    expect((await api.get('patients/1?_expand=consultants')).status).toBe(413);
    expect(measured.mock.calls.filter(([value]) => value?.name === name).length).toBeLessThanOrEqual(3);
  });

  test('does not make a write that was made look like one that failed', async () => {
    const { status, body } = await api.post('patients?_expand=consultants&_fields=name', { name: 'Bob', consultants });
    expect([status, body]).toEqual([201, { id: expect.any(String), name: 'Bob' }]);
  });
});
