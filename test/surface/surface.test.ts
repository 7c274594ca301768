// Holds the promise that a program keeps working in every later release: see docs/compatibility.md.
// Someone depends on each line of the snapshots beside this file, so a change may only add to them.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import {
  buildClientSchema,
  buildSchema,
  getIntrospectionQuery,
  lexicographicSortSchema,
  parse,
  print,
  printSchema,
  visit,
} from 'graphql';
import ts from 'typescript';
import { afterAll, expect, inject, test, vi } from 'vitest';
import { HTTP_STATUS } from '../../src/base/errors.ts';
import { LIMIT_NAMES, resolveLimits, settingOf } from '../../src/base/limits.ts';
import { runProgram } from '../../src/cli/program.ts';
import { modelJsonSchema } from '../../src/model/json-schema.ts';
import { folder, ROOT } from '../support/command.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { EVERY_FEATURE } from './every-feature.ts';

const server = await useServer({ schema: folder(EVERY_FEATURE, afterAll) });
const every = server.client('every');

const holds = (name, lines) => expect(`${lines.join('\n')}\n`).toMatchFileSnapshot(`${name}.snap`);
const distinct = (lines) => [...new Set(lines)].sort();
const request = (path, init = {}, key = ADMIN_KEY) =>
  fetch(server.url + path, { ...init, headers: { authorization: `Bearer ${key}`, ...init.headers } });

test('exports', async () => {
  const dist = join(inject('builtPackage'), 'dist');
  const options = { strict: true, lib: ['lib.es5.d.ts'], types: [], module: ts.ModuleKind.NodeNext };
  const program = ts.createProgram([join(dist, 'index.d.ts')], options);
  const checker = program.getTypeChecker();
  const isOurs = (symbol) => symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/dist/'));
  const describe = (path, type) => {
    const plain = checker.getNonNullableType(type);
    const members = isOurs(plain.symbol) || plain.aliasSymbol?.name === 'Partial' ? plain.getProperties() : [];
    const calls = plain.getCallSignatures().map((call) => `${path}${checker.signatureToString(call)}`);
    const inside = members.flatMap((member) => {
      const name = `${path}.${member.name}${member.flags & ts.SymbolFlags.Optional ? '?' : ''}`;
      return describe(name, checker.getTypeOfSymbol(member));
    });
    return calls.length || inside.length ? [...calls, ...inside] : [`${path}: ${checker.typeToString(plain)}`];
  };
  const entry = checker.getSymbolAtLocation(program.getSourceFile(join(dist, 'index.d.ts')));
  const lines = checker.getExportsOfModule(entry).flatMap((exported) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const isValue = symbol.flags & ts.SymbolFlags.Value;
    return describe(exported.name, isValue ? checker.getTypeOfSymbol(symbol) : checker.getDeclaredTypeOfSymbol(symbol));
  });
  // What the vendor's code is given, and gives: types that the exports lead to, and that have no public name.
  for (const file of ['server/options', 'records/for-code/types']) {
    const { statements } = program.getSourceFile(join(dist, `${file}.d.ts`));
    for (const node of statements.filter(ts.isInterfaceDeclaration)) {
      const members = checker.getTypeAtLocation(node).getProperties();
      if (!/^(TenantQLOptions|JwtOptions|TenantRecords)$/.test(node.name.text))
        lines.push(...members.map(({ name }) => `(${node.name.text}).${name}`));
    }
  }
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const entries = ['bin', 'exports', 'files'].flatMap((key) =>
    (key === 'files' ? manifest.files : Object.keys(manifest[key])).map((name) => `package.json ${key}: ${name}`),
  );
  // A type's default argument need not be written.
  await holds('exports', distinct([...lines.map((line) => line.replaceAll('<AnyModel>', '')), ...entries]));
});

test('commands and flags', async () => {
  const parsing = vi.spyOn(Command.prototype, 'parseAsync').mockResolvedValue();
  await runProgram([]);
  const lines = parsing.mock.contexts[0].commands.flatMap((command) => [
    `${command.name()} ${command.usage()}`,
    ...command.options.map(({ flags, argChoices, envVar, defaultValue }) =>
      [command.name(), flags, argChoices?.join('|'), envVar && `$${envVar}`, defaultValue && `= ${defaultValue}`]
        .filter(Boolean)
        .join(' '),
    ),
  ]);
  await holds('commands', distinct(lines));
});

test('settings, each of which the docs name', async () => {
  const textOf = (dir, ending) =>
    readdirSync(join(ROOT, dir), { recursive: true })
      .filter((path) => path.endsWith(ending))
      .map((path) => readFileSync(join(ROOT, dir, path), 'utf8'))
      .join('\n');
  const names = distinct(textOf('src', '.ts').match(/\b(MONGODB|TENANTQL(?!_LIMIT))_[A-Z_]+/g));
  const docs = textOf('docs', '.md');
  expect([...names, ...LIMIT_NAMES].filter((name) => !docs.includes(name))).toEqual([]);
  const limits = Object.entries(resolveLimits()).map(([name, value]) => `${settingOf(name)} = ${value}`);
  await holds('settings', distinct([...names, ...limits]));
});

test('routes, error codes and metrics', async () => {
  const typed = (type, body) => ({ headers: { 'content-type': type }, body });
  const json = (body) => typed('application/json', JSON.stringify(body));
  const form = new FormData();
  form.set('file', new File(['text\nb'], 'memo.csv'));
  const backup = await (await request('/admin/tenants/every/backup')).text();
  const lines = [];
  for (const [route, init] of [
    ['GET /'],
    ['GET /healthz'],
    ['GET /readyz'],
    ['GET /metrics'],
    ['HEAD /graphiql.js'],
    ['GET /admin/graphql', { headers: { accept: 'text/html' } }],
    ['POST /admin/graphql', json({ query: '{ __typename }' })],
    ['GET /t/every/graphql', { headers: { accept: 'text/html' } }],
    ['GET /t/every/graphql?query={__typename}'],
    ['POST /t/every/graphql', json({ query: '{ __typename }' })],
    ['GET /t/every/schema.graphql'],
    ['GET /t/every/openapi.json'],
    ['POST /t/every/rest/memoranda', json({ id: 1 })],
    ['GET /t/every/rest/memoranda'],
    ['GET /t/every/rest/memo/1'],
    ['PATCH /t/every/rest/memo/1', json({ text: 'a' })],
    ['PUT /t/every/rest/memo/1', json({})],
    ['DELETE /t/every/rest/memo/1'],
    ['GET /t/every/rest/memo/1'],
    ['POST /t/every/import/memo', typed('text/csv', 'text\na')],
    ['POST /t/every/import', { body: form }],
    ...['', '?format=csv', '?format=json', '?format=jsonl'].map((query) => [`GET /t/every/export/memo${query}`]),
    ['GET /admin/tenants/every/backup'],
    ['PUT /admin/tenants/copy/backup?storage=pooled&withKeys', { body: backup }],
  ]) {
    const [method, path] = route.split(' ');
    const response = await request(path, { ...init, method });
    await response.arrayBuffer();
    lines.push(`${route}: ${response.status} ${response.headers.get('content-type')?.split(';')[0] ?? ''}`.trim());
  }
  const codes = Object.entries(HTTP_STATUS).map(([code, status]) => `error ${code}: ${status}`);
  const metrics = (await (await request('/metrics')).text()).matchAll(/^# TYPE (tenantql_.*)/gm);
  await holds('routes', [...lines, ...codes, ...distinct([...metrics].map(([, metric]) => `metric ${metric}`))]);
});

test('model options, each of which the model below uses', async () => {
  const optionsOf = (path, schema) => {
    const place = schema.properties?.type?.const ? `${path}(${schema.properties.type.const})` : path;
    const parts = [schema.additionalProperties, schema.items, schema.else, ...(schema.anyOf ?? [])].filter(Boolean);
    return [
      ...(schema.enum ?? []).map((value) => `${place} = ${value}`),
      ...Object.entries(schema.properties ?? {}).flatMap(([name, inner]) => [
        `${place}.${name}`,
        ...optionsOf(`${place}.${name}`, inner),
      ]),
      ...parts.flatMap((part) => optionsOf(place, part)),
    ];
  };
  const { definitions, ...model } = modelJsonSchema();
  const lines = distinct(Object.entries({ model, ...definitions }).flatMap(([name, each]) => optionsOf(name, each)));
  const used = Object.values(EVERY_FEATURE).join('\n');
  const names = distinct(lines.map((line) => /\.([\w$]+)$/.exec(line)?.[1] ?? 'type'));
  expect(names.filter((name) => !used.includes(`${name}:`))).toEqual([]);
  await holds('model-options', lines);
});

/** Sorted, and without descriptions, which may change. */
function namesIn(sdl) {
  const sorted = parse(printSchema(lexicographicSortSchema(buildSchema(sdl))));
  return [print(visit(sorted, { StringValue: (_, key) => (key === 'description' ? null : undefined) }))];
}

test('the SDL of a tenant, and of a role', async () => {
  const sdlFor = async (key) => (await request('/t/every/schema.graphql', {}, key)).text();
  await holds('tenant.graphql', namesIn(await sdlFor(ADMIN_KEY)));
  await holds('role.graphql', namesIn(await sdlFor((await every.createKey('clerk')).key)));
});

test('the SDL of the admin API', async () => {
  const schema = buildClientSchema(await server.admin.query(getIntrospectionQuery()));
  await holds('admin.graphql', namesIn(printSchema(schema)));
});

test('the names in an OpenAPI document', async () => {
  const { paths, components } = await (await request('/t/every/openapi.json')).json();
  const nameOf = ({ name, $ref }) => name ?? components.parameters[$ref.split('/').at(-1)].name;
  const operations = Object.entries(paths).flatMap(([path, { parameters: shared = [], ...methods }]) =>
    Object.entries(methods).flatMap(([method, { operationId, parameters = [] }]) => [
      `${method} ${path}: ${operationId}`,
      ...[...shared, ...parameters].map((parameter) => `${method} ${path} takes ${nameOf(parameter)}`),
    ]),
  );
  const schemas = Object.entries(components.schemas).flatMap(([name, { properties = {} }]) => [
    `schema ${name}`,
    ...Object.keys(properties).map((key) => `schema ${name}.${key}`),
  ]);
  await holds('openapi', distinct([...operations, ...schemas]));
});
