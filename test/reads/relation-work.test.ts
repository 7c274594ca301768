// These count what MongoDB reads for a filter across references, which must not grow with the lists.
import { describe, expect, test } from 'vitest';
import { fill, range } from '../support/fill.ts';
import { rest } from '../support/rest.ts';
import { IS_POOLED, measure, useServer } from '../support/server.ts';

const [PATIENTS, VISITS] = [3_000, 30_000];
const server = await useServer();
const MODEL = `
  entities:
    Ward: { fields: { floor: int } }
    Patient:
      fields:
        ward: { type: ref, to: Ward }
        wing: { type: int, index: true }
        serial: { type: int, index: true }
        half: int
        number: int
    Visit:
      fields:
        patient: { type: ref, to: Patient, inverse: visits }
        guests: { type: ref, to: Patient, list: true, inverse: calls }
        room: { type: ref, to: Ward, inverse: visits }
        at: { type: int, index: true }
        number: int
        kind: int
      indexes: [{ fields: [room, -at] }]
  roles:
    nurse:
      Visit: { read: { where: { patient: { wing: { eq: 1 } } } } }
      Ward: { read: true }
`;
const tenant = await server.tenant(MODEL);
const patients = range(PATIENTS).map((id) => ({
  ward: id % 500,
  wing: id % 3,
  serial: id,
  half: (id >> 1) % 2,
  number: id,
}));
const visits = range(VISITS).map((id) => ({
  patient: (id * 7919) % PATIENTS,
  guests: [(id * 13) % PATIENTS, (id * 31 + 7) % PATIENTS],
  room: id % 7,
  at: VISITS - id,
  number: id,
  kind: id % 11,
}));
await fill(server, tenant, 'Ward', 500, (id) => ({ floor: id % 2 }));
await fill(server, tenant, 'Patient', PATIENTS, (id) => patients[id]);
await fill(server, tenant, 'Visit', VISITS, (id) => visits[id]);

const { key } = await tenant.createKey('nurse');
const nurse = tenant.as(key);
const visitsOf = patients.map(() => []);
for (const visit of visits) visitsOf[visit.patient].push(visit);
const idsOf = (all, holds) => all.flatMap((record, id) => (holds(record, id) ? [{ id: String(id) }] : []));
const byPatient = (holds) => idsOf(visits, ({ patient }) => holds(patients[patient], patient));
const byVisits = (holds) => idsOf(visitsOf, holds);
const onWing = byPatient(({ wing }) => wing === 1);

async function work(action) {
  const { result, keys, documents } = await measure(server.db(tenant), action);
  // The pool has no scan of a collection, so it reads a key with each document.
  return { result, reads: keys + documents - (IS_POOLED ? Math.min(keys, documents) : 0) };
}

describe('when matches are common', () => {
  const HALF = 'patient: { half: { eq: 1 } }';
  test.each([
    ['visits', '', onWing, nurse],
    ['visits', 'orderBy: { at: ASC }', onWing.toReversed(), nurse],
    ['visits', `where: { ${HALF} }`, byPatient(({ half }) => half)],
    ['visits', 'where: { not: { patient: { serial: { lt: 1500 } } } }', byPatient(({ serial }) => serial >= 1500)],
    ['visits', 'where: { patient: { number: { gte: 1500 } } }', byPatient(({ number }) => number >= 1500)],
    ['visits', 'where: { patient: { ward: { floor: { eq: 1 } } } }', byPatient(({ ward }) => ward % 2)],
    [
      'visits',
      `where: { or: [{ kind: { eq: 3 } }, { ${HALF} }] }`,
      idsOf(visits, ({ kind, patient }) => kind === 3 || patients[patient].half),
    ],
    [
      'visits',
      'where: { guests: { some: { half: { eq: 1 } } } }',
      idsOf(visits, ({ guests }) => guests.some((guest) => patients[guest].half)),
    ],
    [
      'visits',
      'where: { patient: { visits: { some: { kind: { eq: 1 } } } } }',
      byPatient((_, id) => visitsOf[id].some(({ kind }) => kind === 1)),
    ],
    ['patients', 'where: { visits: { some: { at: { gt: 0 } } } }', byVisits(() => true)],
    ['patients', 'where: { visits: { some: { number: { gte: 20000 } } } }', byVisits(() => true)],
    [
      'patients',
      'where: { visits: { none: { number: { lt: 20 } } } }',
      byVisits((all) => !all.some(({ number }) => number < 20)),
    ],
    [
      'patients',
      'where: { half: { eq: 1 }, visits: { every: { at: { gt: 20 } } } }',
      byVisits((all, id) => patients[id].half && all.every(({ at }) => at > 20)),
    ],
    [
      'patients',
      'where: { visits: { some: { room: { floor: { eq: 1 } } } } }',
      byVisits((all) => all.some(({ room }) => room % 2)),
    ],
  ])('any page of %s(%s) costs about the page', async (list, args, all, client = tenant) => {
    const page = (more) =>
      `{ list: ${list}(${args} ${more}) { nodes { id } pageInfo { endCursor hasNextPage hasPreviousPage } } }`;
    const first = await work(() => client.query(page('first: 50')));
    expect(first.result.list).toMatchObject({ nodes: all.slice(0, 50), pageInfo: { hasNextPage: true } });
    const after = `after: "${first.result.list.pageInfo.endCursor}"`;
    const second = await work(() => client.query(page(`first: 50, ${after}`)));
    expect(second.result.list).toMatchObject({ nodes: all.slice(50, 100), pageInfo: { hasPreviousPage: true } });
    const last = await work(() => client.query(page('last: 50, offset: 3')));
    expect(last.result.list.nodes).toEqual(all.slice(-53, -3));
    expect(Math.max(first.reads, second.reads, last.reads)).toBeLessThan(2_500);
  });

  test.each(['', 'orderBy: { at: DESC }'])("so do the pages of an inverse, with '%s'", async (order) => {
    const query = `{ wards(first: 9) { nodes { visits(first: 5 ${order}) { nodes { id } } } } }`;
    const { result, reads } = await work(() => nurse.query(query));
    expect(result.wards.nodes.map((ward) => ward.visits.nodes)).toEqual(
      range(9).map((room) => onWing.filter(({ id }) => visits[id].room === room).slice(0, 5)),
    );
    expect(reads).toBeLessThan(2_500);
  });

  test('records that are asked for by id cost only themselves and their targets', async () => {
    const ids = range(30).map(String);
    const { result, reads } = await work(() =>
      nurse.query(`{ ${ids.map((id) => `v${id}: visit(id: ${id}) { id }`)} }`),
    );
    expect(Object.values(result).filter(Boolean)).toEqual(onWing.filter(({ id }) => ids.includes(id)));
    expect(reads).toBeLessThan(200);
    expect((await work(() => rest(tenant, key).get(`visits/${onWing[0].id}`))).reads).toBeLessThan(10);
  });

  test('an export reads the targets of each batch, and only its count reads all of them', async () => {
    const { result, keys, entries } = await measure(server.db(tenant), async () => {
      const headers = { authorization: `Bearer ${key}` };
      return (await fetch(`${tenant.base}/export/visits?format=json`, { headers })).json();
    });
    expect(result.map(({ id }) => ({ id }))).toEqual(onWing);
    expect(keys).toBeLessThan(4 * VISITS);
    const ofWholeWing = entries.filter(
      ({ nreturned, command }) => nreturned === PATIENTS / 3 && command.pipeline?.at(-1).$unset,
    );
    expect(ofWholeWing.length).toBeOneOf([1, 2]);
  });
});

test.each([
  ['visits', '{ patient: { serial: { eq: 7 } } }', byPatient(({ serial }) => serial === 7), 30],
  ['visits', '{ patient: { serial: { lt: 120 } } }', byPatient(({ serial }) => serial < 120), 900],
  ['visits', '{ patient: { number: { eq: 7 } } }', byPatient(({ number }) => number === 7), PATIENTS + 150],
  ['patients', '{ visits: { some: { at: { lt: 5 } } } }', byVisits((all) => all.some(({ at }) => at < 5)), 30],
  ['patients', '{ visits: { some: { at: { lt: 150 } } } }', byVisits((all) => all.some(({ at }) => at < 150)), 1_100],
  ['wards', '{ id: { lt: 20 }, visits: { some: { number: { eq: 7 } } } }', [{ id: '0' }], VISITS + 100],
])('when matches are rare, %s(where: %s) costs what finding them does', async (list, where, all, most) => {
  const { result, reads } = await work(() => tenant.query(`{ list: ${list}(where: ${where}) { nodes { id } } }`));
  expect(result.list.nodes).toEqual(all.slice(0, 50));
  expect(reads).toBeLessThan(most);
});

test('a record that leaves a row rule while its page is being found is never shown outside it', async () => {
  const busy = await server.tenant(MODEL);
  await fill(server, busy, 'Patient', 400, (id) => ({ wing: id % 2 }));
  await fill(server, busy, 'Visit', 400, (id) => ({ patient: id }));
  const reader = busy.as((await busy.createKey('nurse')).key);
  let isDone = false;
  const moving = (async () => {
    for (let turn = 0; !isDone; turn++) {
      await busy.query(`mutation { updateVisit(id: 1, input: { patientId: ${turn % 2} }) { id } }`);
    }
  })();
  try {
    for (const _ of range(30)) {
      const { nodes } = (await reader.query('{ visits(first: 20) { nodes { patientId } } }')).visits;
      expect(nodes.map(({ patientId }) => patientId % 2)).toEqual(Array(20).fill(1));
    }
  } finally {
    isDone = true;
    await moving;
  }
});
