import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { runTool } from '../support/run-tool.ts';
import { ADMIN_KEY, connect } from '../support/server.ts';
import { project } from '../support/vendor-project.ts';

const ownDatabases = useOwnDatabases();

test('serve takes its options from a config, ends though that has a timer, and does not start on a fault', async () => {
  const cwd = project({
    'etc/good.mjs': `setInterval(() => {}, 1000);
      export default { schema: '../schema', adminKey: await Promise.resolve('${ADMIN_KEY}'), limits: { PAGE: 7 } };`,
    'tenantql.config.js': 'export default {\n  hooks: { Deal: {\n    beforeWrit() {},\n  } },\n};',
  });
  const { TENANTQL_ADMIN_KEY: _, ...env } = ownDatabases();
  const [faulty, good] = await Promise.all([
    runCommand(['serve', '--port', '0', '--host', '127.0.0.1'], { cwd, env }),
    startListening(['serve', '--config', 'etc/good.mjs'], { cwd, env }),
  ]);
  expect(faulty).toMatchObject({
    code: 1,
    stderr: 'tenantql.config.js:3 There is no option "hooks.Deal.beforeWrit". Did you mean "beforeWrite"?\n',
  });
  expect(
    (await connect(`${good.url}/t/acme/graphql`).refusal('{ deals(first: 8) { nodes { id } } }')).message,
  ).toContain('7');
  expect(await good.stop()).toMatchObject({ code: 0, stdout: expect.stringContaining('Draining.') });
});

test('check holds the code against the model files', async () => {
  const config = `export default {
    hooks: { Deel: {} },
    typeDefs: 'extend type Deal { name: Int } type Query { top(of: DealStageEnum): Deals @allow(roles: ["reps"]) }',
    resolvers: { Deal: { name() {} }, Query: { top() {} } },
  };`;
  const { code, stderr } = await runCommand(['check'], { cwd: project({ 'tenantql.config.mjs': config }) });
  expect([code, ...stderr.trim().split('\n')]).toEqual([
    1,
    'Warning: hooks.Deel is for an entity that no model file has. Did you mean "Deal"?',
    'Warning: Query.top needs the output type Deals, which no model file gives it. Did you mean "Deal"?',
    'Warning: Query.top allows the role "reps", which no model file has. Did you mean "rep"?',
    'acme and typeDefs both have Deal.name. Rename one.',
  ]);
});

const TYPED = `import { createTenantQL, defineConfig, type TenantRecords } from 'tenantql';
import type { Crm } from './schema/crm.types.ts';

const config = defineConfig<Crm>({
  authenticate: ({ headers }) => (headers.cookie ? { tenant: 'acme', role: 'rep' } : undefined),
  hooks: {
    Deal: {
      beforeWrite({ kind, before, values, refuse }) {
        if (kind === 'update' && before.stage === 'closed won') refuse('It is closed.', { field: 'stage' });
        // @ts-expect-error
        if (values.nmae || !values.name.length) return;
        // @ts-expect-error
        if (before?.stage === 'won') return;
        // @ts-expect-error
        if (!values.amount) refuse('No.', { field: 'amuont' });
        return { stage: 'new', amount: 1.5, due: new Date(), site: { city: values.site?.city } };
      },
      afterWrite: ({ after, records }) => after && records.create('Visit', { dealId: after.id, tags: ['a'] }),
    },
    '*': { async beforeWrite({ values }) { console.log(values.anything); } },
  },
  typeDefs: \`extend type Mutation { closeDeal(id: ID!): Deal @allow(roles: ["rep"]) } extend type Deal { loud: String }
    scalar Money enum Size { BIG }\`,
  resolvers: {
    Mutation: { closeDeal: (_, { id }, { records }) => records.update('Deal', id, { stage: 'closed won' }) },
    Deal: { loud: (deal) => deal.name.toUpperCase() },
    Money: { serialize: String },
    Size: { BIG: 2 },
  },
});
export default config;

export async function misspell(records: TenantRecords<Crm>) {
  await records.list('Deal', { where: { or: [{ stage: { eq: 'new' } }, { site: { city: { eq: 'Oslo' } } }] }, orderBy: { due: 'DESC' } });
  // @ts-expect-error
  await records.get('Deel', 1);
  // @ts-expect-error
  await records.update('Deal', 1, { name: 'a', stgae: 'new' });
  // @ts-expect-error
  await records.count('Deal', { where: { nmae: { eq: 'a' } } });
  // @ts-expect-error
  await (await (await createTenantQL(config)).records('acme')).get('Deel', 1);
  // @ts-expect-error
  defineConfig<Crm>({ hooks: { Deel: {} } });
  // @ts-expect-error
  defineConfig<Crm>({ hooks: { Visit: { beforeWrite: () => ({ tgas: [] }) } } });
  // @ts-expect-error
  defineConfig<Crm>({ resolvers: { Deal: { loud: (deal) => deal.nmae } } });
  defineConfig({ hooks: { Any: { beforeWrite: ({ values }) => ({ total: values.price * 2 }) } }, resolvers: { Query: { a: (_, { b }, { records }) => records.get('Any', b) } } });
}
`;

const CLIENT = `import { print } from 'graphql';
import { CloseDocument, type CloseMutation, type CloseMutationVariables } from './gql/graphql.ts';

// @ts-expect-error
export const wrong: CloseMutationVariables = { di: '1' };

export async function close(url: string, variables: CloseMutationVariables): Promise<string | null | undefined> {
  const body = JSON.stringify({ query: print(CloseDocument), variables });
  const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
  return ((await response.json()) as { data: CloseMutation }).data.closeDeal?.loud;
}
`;

test('with generated types a misspelt name fails tsc, and a generated client calls a custom mutation', async () => {
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', target: 'es2023', types: ['node'] };
  const generates = { 'gql/': { preset: 'client', schema: 'crm.graphql', documents: 'close.graphql' } };
  const cwd = project({
    'tenantql.config.ts': TYPED,
    'client.ts': CLIENT,
    'close.graphql': 'mutation Close($id: ID!) { closeDeal(id: $id) { stage loud } }',
    'codegen.json': JSON.stringify({ generates, importExtension: '.ts', config: { useTypeImports: true } }),
    'tsconfig.json': JSON.stringify({
      compilerOptions: { ...compilerOptions, skipLibCheck: true, allowImportingTsExtensions: true },
    }),
  });
  const [types, sdl, { url }] = await Promise.all([
    runCommand(['types', 'base/crm'], { cwd }),
    runCommand(['sdl', 'base/crm'], { cwd }),
    startListening(['dev'], { cwd, env: ownDatabases() }),
  ]);
  expect(types.stderr + sdl.stderr).toBe('');
  writeFileSync(join(cwd, 'schema/crm.types.ts'), types.stdout);
  writeFileSync(join(cwd, 'crm.graphql'), sdl.stdout);
  await runTool('graphql-codegen', [], cwd);
  expect(await runTool('tsc', [], cwd)).toBe('');

  const api = `${url}/t/acme/graphql`;
  await connect(api, null).query('mutation { createDeal(input: { id: 1, name: "big", amount: 5 }) { id } }');
  const { close } = await import(join(cwd, 'client.ts'));
  expect(await close(api, { id: '1' })).toBe('BIG');
});
