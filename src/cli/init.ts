import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { messageOf, SetupError } from '../base/errors.ts';
import { modelJsonSchema } from '../model/json-schema.ts';

const BASE = `# yaml-language-server: $schema=../model.schema.json
# Your product, which every tenant has. Each name that a tenant adds begins with the prefix, so none ever clashes.
customize: { prefix: custom, maxFields: 100, maxEntities: 10 }
entities:
  Project:
    title: name
    fields:
      name: { type: string, required: true, maxLength: 80, search: true }
      budget: { type: decimal, scale: 2, min: 0 }
  Task:
    title: title
    fields:
      title: { type: string, required: true }
      status: { type: enum, values: [to do, doing, done], default: to do, index: true, extensible: true }
      due: date
      project: { type: ref, to: Project, required: true, onDelete: cascade }
`;

const TENANT = `# yaml-language-server: $schema=./model.schema.json
# Each file in this folder is one tenant, and its name is the tenant's id.
extends: app
entities:
  Task:
    fields:
      status: { values: [doing, in review] }
      customHours: { type: float, min: 0, label: Hours }
`;

const SAMPLES = {
  Project: [{ id: '1', name: 'New website', budget: '12000.00' }],
  Task: [
    { title: 'Draw the home page', status: 'done', project: '1' },
    { title: 'Write the pricing page', due: '2030-03-01', project: '1' },
  ],
};

const CODEGEN = `// npm install --save-dev @graphql-codegen/cli @graphql-codegen/client-preset
// Then, while "tenantql dev" runs: npx graphql-codegen
import type { CodegenConfig } from '@graphql-codegen/cli';

const config: CodegenConfig = {
  schema: 'http://127.0.0.1:4000/t/demo/schema.graphql',
  documents: ['src/**/*.{ts,tsx,graphql}', '!src/gql/**'],
  ignoreNoDocuments: true,
  generates: {
    'src/gql/': {
      preset: 'client',
      config: {
        useTypeImports: true,
        strictScalars: true,
        scalars: { BigInt: 'string', Decimal: 'string', Date: 'string', DateTime: 'string', JSON: 'unknown' },
      },
    },
  },
};

export default config;
`;

export function initCommand(program: Command): void {
  program
    .command('init')
    .description('write a starter schema/ and codegen.ts')
    .argument('[dir]', 'where to write them', '.')
    .action(init);
}

async function init(dir: string): Promise<void> {
  const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
  const files = Object.entries({
    'schema/base/app.yaml': BASE,
    'schema/demo.yaml': TENANT,
    'schema/model.schema.json': json(modelJsonSchema()),
    'schema/samples/demo/Project.json': json(SAMPLES.Project),
    'schema/samples/demo/Task.json': json(SAMPLES.Task),
    'codegen.ts': CODEGEN,
  }).map(([name, text]) => ({ path: join(dir, name), text }));
  const existing = files.map(({ path }) => path).filter(existsSync);
  if (existing.length) throw new SetupError(`Nothing was written, so as not to overwrite ${existing.join(', ')}.`);
  for (const { path, text } of files) {
    await mkdir(dirname(path), { recursive: true })
      .then(() => writeFile(path, text, { flag: 'wx' }))
      .catch((error: unknown) => {
        throw new SetupError(`Cannot write ${path}: ${messageOf(error)}`);
      });
    console.log(`Wrote ${path}`);
  }
  console.log(`\nNext, run "npx tenantql dev"${dir === '.' ? '' : ` in ${dir}`}.`);
}
