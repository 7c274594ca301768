// Typed documents for the example tenants, from their model files alone: npx graphql-codegen
import type { CodegenConfig } from '@graphql-codegen/cli';
import { readSdl } from './src/cli/sdl.ts';

/** Each tenant's files in test/client/operations/. What `clinic` asks works for every tenant that extends that base. */
const OPERATIONS = {
  acme: ['generic', 'clinic', 'acme'],
  globex: ['generic', 'clinic', 'globex'],
  ledger: ['generic', 'ledger'],
};

const config: CodegenConfig = {
  importExtension: '.ts',
  config: {
    useTypeImports: true,
    strictScalars: true,
    scalars: { BigInt: 'string', Decimal: 'string', Date: 'string', DateTime: 'string', JSON: 'unknown' },
  },
  generates: {},
};

for (const [tenant, names] of Object.entries(OPERATIONS)) {
  config.generates[`test/client/generated/${tenant}/`] = {
    preset: 'client',
    schema: await readSdl('schema', tenant),
    documents: names.map((name) => `test/client/operations/${name}.graphql`),
  };
}

export default config;
