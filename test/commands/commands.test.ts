import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSchema } from 'graphql';
import { expect, test } from 'vitest';
import { folder, runCommand } from '../support/command.ts';

test('init writes a starter, and never overwrites a file', async () => {
  const cwd = folder({ 'taken/codegen.ts': 'mine' });
  const [fresh, taken] = await Promise.all([
    runCommand(['init', 'app'], { cwd }),
    runCommand(['init', 'taken'], { cwd }),
  ]);
  expect(fresh).toMatchObject({ code: 0, stdout: expect.stringContaining('"npx tenantql dev" in app') });
  expect(readdirSync(join(cwd, 'app')).sort()).toEqual(['codegen.ts', 'schema']);

  expect(taken).toMatchObject({ code: 1, stderr: 'Nothing was written, so as not to overwrite taken/codegen.ts.\n' });
  expect(readdirSync(join(cwd, 'taken'))).toEqual(['codegen.ts']);
  expect(readFileSync(join(cwd, 'taken/codegen.ts'), 'utf8')).toBe('mine');
});

test('check gives every fault of every file once, with its line and a fix', async () => {
  const lines = (...text) => `${text.join('\n')}\n`;
  const cwd = folder({
    'schema/a.yaml': lines(
      'entities:',
      '  Patient:',
      '    fields:',
      '      name: { type: string, maxLenght: 40 }',
      '      age: integer',
      '      friend: { type: ref, to: Patiant }',
    ),
    'schema/b.yaml': lines('extends: shared'),
    'schema/c.yaml': lines('extends: shared'),
    'schema/d.json': lines('{ "entities": {', '  "Note": { "feilds": {} } } }'),
    'schema/e.yaml': lines('entities:', '  Note: ['),
    'schema/good.yaml': lines('entities: { Note: { fields: { text: string } } }'),
    'schema/Not An Id.yaml': lines('entities: {}'),
    'schema/base/shared.yaml': lines('entities:', '  Note:', '    fields: { text: { type: string, requierd: true } }'),
    'schema/base/unused.yaml': lines('entities:', '  Note:', '    fields: { due: dat }'),
  });
  const { code, stdout, stderr } = await runCommand(['check'], { cwd });
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  expect(stderr.trimEnd().split('\n').sort()).toEqual(
    [
      /^schema\/Not An Id.yaml.*Rename it/,
      /^schema\/a.yaml:4 Patient.name: .*Did you mean "maxLength"/,
      /^schema\/a.yaml:5 Patient.age: .*(Use one of|Did you mean) .*\bint\b/,
      /^schema\/a.yaml:6 Patient.friend: .*Did you mean "Patient"/,
      /^schema\/base\/shared.yaml:3 Note.text: .*Did you mean "required"/,
      /^schema\/base\/unused.yaml:3 Note.due: .*Did you mean "date"/,
      /^schema\/d.json:2 Note: .*Did you mean "fields"/,
      /^schema\/e.yaml:\d/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('check passes a default that was meant as a claim, with one warning for each', async () => {
  const cwd = folder({
    'schema/a.yaml': [
      'extends: shared',
      'entities:',
      '  Note:',
      '    fields:',
      '      author: { type: string, default: $claims.sub }',
      '      readers: { type: string, list: true, Default: [all, $claims.org.id] }',
      '      origin: { type: object, fields: { by: { type: string, default: $claim.sub } } }',
      '      default: { type: string, default: $5 off, description: $claims.sub }',
    ].join('\n'),
    'schema/b.yaml': 'extends: shared',
    'schema/base/shared.yaml': 'entities: { Tag: { fields: { owner: { type: string, default: $claims.sub } } } }',
  });
  const { code, stdout, stderr } = await runCommand(['check'], { cwd });
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'No faults in a, b, base/shared.\n' });
  expect(stderr.trimEnd().split('\n')).toEqual(
    [
      /^schema\/base\/shared.yaml:1 Tag.owner.default: warning: /,
      /^schema\/a.yaml:5 Note.author.default: warning: "\$claims.sub" is stored as .*"set".*defaultFrom/,
      /^schema\/a.yaml:6 Note.readers.default: warning: "\$claims.org.id"/,
      /^schema\/a.yaml:7 Note.origin.by.default: warning: /,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test("sdl prints one tenant's schema, and names the nearest to one that is unknown", async () => {
  const [acme, unknown] = await Promise.all([runCommand(['sdl', 'acme']), runCommand(['sdl', 'acne'])]);
  expect(acme).toMatchObject({ code: 0, stderr: '' });
  expect(Object.keys(buildSchema(acme.stdout).getType('VitalSigns').getFields())).toContain('temp');
  expect(unknown).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('Did you mean "acme"?') });
});

test("sdl prints a base's schema, and a role's", async () => {
  const asRole = (role) => runCommand(['sdl', 'acme', '--role', role]);
  const [base, role, unknown] = await Promise.all([
    runCommand(['sdl', 'base/clinic']),
    asRole('nurse'),
    asRole('nurs'),
  ]);
  const fieldsOf = ({ stdout }, type) => Object.keys(buildSchema(stdout).getType(type).getFields());
  expect(fieldsOf(base, 'VitalSigns')).not.toContain('temp');
  expect([base, role].map((each) => fieldsOf(each, 'Patient').includes('ssn'))).toEqual([true, false]);
  expect(unknown).toMatchObject({ code: 1, stderr: expect.stringContaining('Did you mean "nurse"?') });
});

test('a failure exits with 1, and a wrong call with 2', async () => {
  const cwd = folder();
  const cases = [
    { args: ['--version'], code: 0, says: /^\d+\.\d+\.\d+/ },
    { args: ['check'], code: 1, says: /Cannot read the schema folder "schema". Run "tenantql init"/ },
    { args: ['chek'], code: 2, says: /Did you mean check/ },
    { args: ['sdl'], code: 2, says: /missing required argument 'tenant'/ },
    { args: ['dev', '--port', '70000'], code: 2, says: /0 to 65535/ },
    { args: ['dev', '--host', '0.0.0.0'], code: 2, says: /loopback only/ },
  ];
  const results = await Promise.all(cases.map(({ args }) => runCommand(args, { cwd })));
  expect(results.map(({ code, stdout, stderr }) => ({ code, says: code ? stderr : stdout }))).toEqual(
    cases.map(({ code, says }) => ({ code, says: expect.stringMatching(says) })),
  );
  expect(readdirSync(cwd)).toEqual([]);
});
