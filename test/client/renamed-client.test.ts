import { join } from 'node:path';
import { generate } from '@graphql-codegen/cli';
import { print } from 'graphql';
import { expect, test } from 'vitest';
import { folder } from '../support/command.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer();

const BEFORE = `
entities:
  Doctor: { fields: { name: string } }
  Patient:
    fields:
      name: { type: string, required: true, unique: true }
      state: { type: enum, values: [in care, discharged] }
      address: { type: object, fields: { town: string } }
      doctor: { type: ref, to: Doctor }
`;

const AFTER = `
entities:
  Physician: { renamedFrom: Doctor, apiName: Doctor, fields: { name: string } }
  Patient:
    fields:
      fullName: { type: string, required: true, unique: true, renamedFrom: name }
      status: { type: enum, values: [in care, discharged], renamedFrom: state }
      home: { type: object, renamedFrom: address, fields: { city: { type: string, renamedFrom: town } } }
      physician: { type: ref, to: Physician, renamedFrom: doctor }
`;

const OPERATIONS = `
fragment Place on PatientAddressObject { town }
mutation Admit($name: String!, $state: PatientStateEnum, $address: PatientAddressObjectInput) {
  upsertDoctor(input: { id: 1, name: "Who" }) { id }
  upsertPatient(on: name, input: { name: $name, state: $state, address: $address, doctorId: 1 }) { name }
}
query Ward($where: PatientWhere) {
  patients(where: $where, orderBy: [{ name: DESC }]) { nodes { name state address { ...Place } doctor { name } } }
  patientsAggregate { min { name } }
  patientsGroups(by: [{ field: state }]) { key { state } count }
}
`;

test('a client that was generated before a rename still works after it', async () => {
  const tenant = await server.tenant(BEFORE);
  const dir = folder({ 'operations.graphql': OPERATIONS });
  await generate({
    schema: { [tenant.url]: { headers: { authorization: `Bearer ${ADMIN_KEY}` } } },
    documents: join(dir, 'operations.graphql'),
    generates: { [`${dir}/client/`]: { preset: 'client', config: { useTypeImports: true } } },
    silent: true,
  });
  const { AdmitDocument, WardDocument } = await import(join(dir, 'client/graphql.ts'));
  const admit = (name) => tenant.query(print(AdmitDocument), { name, state: 'IN_CARE', address: { town: 'Oslo' } });
  const ward = () =>
    tenant.query(print(WardDocument), { where: { state: { eq: 'IN_CARE' }, address: { town: { eq: 'Oslo' } } } });
  await admit('Ada');
  const before = await ward();

  await tenant.apply(AFTER);
  expect(await ward()).toEqual(before);
  await admit('Bo');
  expect((await ward()).patients.nodes).toEqual(
    ['Bo', 'Ada'].map((name) => ({ name, state: 'IN_CARE', address: { town: 'Oslo' }, doctor: { name: 'Who' } })),
  );
  expect(await tenant.query('{ patients(last: 1) { nodes { fullName status home { city } physicianId } } }')).toEqual({
    patients: { nodes: [{ fullName: 'Bo', status: 'IN_CARE', home: { city: 'Oslo' }, physicianId: '1' }] },
  });
});
