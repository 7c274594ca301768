import { expect, test } from 'vitest';
import { files } from '../support/files.ts';
import { useServer } from '../support/server.ts';
import { clear } from '../support/stored.ts';

// Small batches make small files span several.
const server = await useServer({ limits: { BATCH: 2 } });

const tenant = await server.tenant(`
entities:
  Ward:
    fields: { wing: string }
  Patient:
    fields:
      ward: { type: ref, to: Ward }
      kin: { type: ref, to: Patient, onDelete: setNull }
      status: string
      ssn: string
  Visit:
    fields:
      patient: { type: ref, to: Patient, required: true }
roles:
  readsSome:
    Patient: { read: { where: { status: { eq: open } } }, create: true }
    Visit: { create: true }
  crosses:
    Ward: { read: true, create: true }
    Patient: { read: true, create: true, update: true }
    Visit: { create: { where: { patient: { ward: { wing: { eq: east } } } } } }
  updatesSome:
    Patient: { read: true, create: true, update: { where: { status: { eq: open } } } }
  needsKin:
    Patient: { read: true, create: { where: { kinId: { isNull: false } } }, update: true }
  blind:
    Patient: { read: { except: [ssn] }, update: true }
  mends:
    Patient: { read: { where: { status: { eq: open } } }, update: true }
`);
const owner = files(tenant);
const as = async (role) => files(tenant, (await tenant.createKey(role)).key);
const csv = (rows) => `${rows.replaceAll(' ', '\n')}\n`;
const named = (contents) =>
  Object.fromEntries(Object.entries(contents).map(([name, rows]) => [`${name}.csv`, csv(rows)]));
const everything = () => Promise.all(['wards', 'patients', 'visits'].map((entity) => owner.export(entity)));

async function startWith(contents = undefined) {
  await clear(server, tenant, 'visit', 'patient', 'ward');
  if (contents) expect((await owner.importAll(named(contents))).faults).toEqual([]);
}

test.each([
  ['that it may not read', 'readsSome', { patients: 'id,status a,open b,closed' }],
  ['that its rule excludes', 'crosses', { wards: 'id,wing e,east w,west', patients: 'id,ward a,e b,w' }],
])('a role is stopped from referring to a row of the same import %s', async (_, role, targets) => {
  await startWith();
  const { detail } = await (await as(role)).importAll(named({ ...targets, visits: 'id,patient 1,a 2,b' }));
  expect(detail).toMatch(/The import stopped/);
  expect(await owner.records('visits')).toEqual([]);
});

test('a bad target is not reported again for its referrer, which --skip-bad leaves out', async () => {
  await startWith();
  const [api, before] = [await as('readsSome'), await everything()];
  const contents = named({ patients: 'id,status,kin a,open, b,open,none', visits: 'id,patient 1,a 2,b' });
  expect((await api.importAll(contents)).faults).toEqual(['C3 to']);
  expect(await everything()).toEqual(before);
  await api.importAll(contents, { skipBad: true });
  expect(await owner.records('visits')).toEqual([{ id: '1', patientId: 'a' }]);
});

test.each(['updatesSome', 'needsKin'])('%s writes whole the rows that refer to later ones', async (role) => {
  await startWith();
  const answer = await (await as(role)).import('patients', csv('id,kin 1,3 2,4 3,4 4,4'));
  expect(answer.detail).toBeUndefined();
  expect((await owner.records('patients')).map(({ kinId }) => kinId)).toEqual(['3', '4', '4', '4']);
});

test('a dry run does not tell a right guess at a hidden value from a wrong one', async () => {
  await startWith({ patients: 'id,ssn a,123' });
  const api = await as('blind');
  const guess = (ssn) => api.import('patients', csv(`id,ssn a,${ssn}`), { dryRun: true });
  expect(await guess('123')).toEqual(await guess('124'));
});

test('a role that cannot create does not learn which ids hidden records have', async () => {
  await startWith({ patients: 'id,status a,closed' });
  const api = await as('mends');
  const [hidden, absent] = await Promise.all(
    ['a', 'b'].map((id) => api.import('patients', csv(`id,status ${id},open`))),
  );
  expect(hidden).toEqual(absent);
});
