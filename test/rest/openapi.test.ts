import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import openapiTS, { astToString } from 'openapi-typescript';
import { expect, test } from 'vitest';
import { folder, ROOT } from '../support/command.ts';
import { rest } from '../support/rest.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer({ schema: join(ROOT, 'schema') });
const run = (args, cwd) => promisify(execFile)(process.execPath, args, { cwd }).catch((error) => error);

async function documentOf(id, role = undefined) {
  const tenant = server.client(id);
  const key = role ? (await tenant.createKey(role)).key : ADMIN_KEY;
  return (await fetch(`${tenant.base}/openapi.json`, { headers: { authorization: `Bearer ${key}` } })).json();
}

test.each([['acme'], ['acme', 'nurse'], ['acme', 'reception'], ['globex'], ['ledger']])(
  'the document of %s is valid',
  async (id, role = undefined) => {
    const validator = new Validator();
    expect(await validator.validate(await documentOf(id, role))).toEqual({ valid: true });
    expect(() => validator.resolveRefs()).not.toThrow();
  },
);

test("a role's document holds only what the role may use", async () => {
  const document = await documentOf('acme', 'reception');
  expect(JSON.stringify(document)).not.toMatch(/ssn|VitalSigns/);
  expect(Object.keys(document.paths['/rest/patients/{id}'])).toEqual(['parameters', 'get', 'patch', 'put']);
  expect(Object.keys(document.components.schemas.PatientUpdateInput.properties)).toEqual(['email', 'address']);
});

test('an operation is named by its verb and its entity, so no two have one id', async () => {
  const { id } = await server.tenant('entities: { Log: {}, GetLog: {}, ListLog: {} }');
  const operations = Object.values((await documentOf(id)).paths).flatMap(Object.values);
  const ids = operations.flatMap(({ operationId }) => operationId ?? []);
  expect(new Set(ids).size).toBe(18);
  expect(ids.slice(0, 6)).toEqual(['listLogs', 'createLog', 'getLog', 'updateLog', 'replaceLog', 'deleteLog']);
});

test('answers fit their schemas', async () => {
  const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(await documentOf('globex'), 'api');
  const api = rest(server.client('globex'));
  await api.post('patients', { id: 1, name: 'Ada', bloodType: 'A+', address: { city: 'Oslo' } });
  const vitals = { patient: 1, takenAt: '2024-03-01', device: { scale: {} }, daily: [{ day: '2024-02-29' }] };
  for (const [name, { body }] of [
    ['VitalSigns', await api.post('vitalsigns', vitals)],
    ['VitalSignsConnection', await api.get('vitalsigns?_expand=patient&_count=true')],
    ['_Problem', await api.post('vitalsigns', { ...vitals, temp: 98.6 })],
  ]) {
    ajv.validate(`api#/components/schemas/${name}`, body);
    expect(ajv.errors).toBeNull();
  }
});

const CLIENT = `
import createClient from 'openapi-fetch';
import type { paths } from './api.d.ts';

const api = createClient<paths>({ baseUrl: 'BASE', headers: { authorization: 'Bearer ${ADMIN_KEY}' } });
const { data: ada } = await api.POST('/rest/patients', { body: { name: 'Ada', born: '2001-01-01' } });
const id: string = ada?.id ?? '';
await api.POST('/rest/vitalSignsList', { body: { patientId: id, takenAt: '2024-03-01', temp: 98.6, device: { scale: { model: 'S1' } } } });
await api.PATCH('/rest/patients/{id}', { params: { path: { id }, header: { 'If-Match': '"1"' } }, body: { status: 'discharged' } });
const { data: page } = await api.GET('/rest/vitalSignsList', { params: { query: { temp: { gt: 98 }, patientId: id, _expand: 'patient' } } });
const status: 'in care' | 'discharged' | null | undefined = page?.data[0]?.patient?.status;
// @ts-expect-error: a name is required.
const { error } = await api.POST('/rest/patients', { body: { born: null } });
const { response } = await api.DELETE('/rest/patients/{id}', { params: { path: { id } } });
console.log(JSON.stringify([status, error?.issues[0]?.rule, response.status]));
`;

test('a generated client compiles and runs', async () => {
  const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', skipLibCheck: true, types: [] };
  const dir = folder({
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    'client.ts': CLIENT.replace('BASE', server.client('acme').base),
    'api.d.ts': astToString(await openapiTS(await documentOf('acme'))),
  });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'), 'junction');
  expect((await run([join(ROOT, 'node_modules/@typescript/native/bin/tsc')], dir)).stdout).toBe('');
  expect(await run(['client.js'], dir)).toEqual({ stdout: '["discharged","required",204]\n', stderr: '' });
});
