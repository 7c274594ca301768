import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { folder, ROOT } from './command.ts';

const MODELS = {
  'schema/base/crm.yaml': `
entities:
  Deal:
    fields:
      name: { type: string, required: true }
      stage: { type: enum, values: [new, closed won] }
      amount: { type: decimal, scale: 2 }
      due: datetime
      site: { type: object, fields: { city: string } }
  Visit: { fields: { deal: { type: ref, to: Deal }, tags: { type: string, list: true } } }
roles:
  rep: { Deal: { read: true, update: true } }
`,
  'schema/acme.yaml': 'extends: crm',
};

/** A project that has installed the package. */
export function project(files) {
  const greeting = "export const greeting: string = 'Hello';";
  const cwd = folder({ ...MODELS, 'package.json': '{"type":"module"}', 'src/greeting.ts': greeting, ...files });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(inject('builtPackage'), join(cwd, 'node_modules/tenantql'), 'junction');
  for (const name of ['@types', '@graphql-typed-document-node', '@graphql-codegen', 'graphql'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name), 'junction');
  return cwd;
}
