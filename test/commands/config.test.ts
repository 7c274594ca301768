import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startListening } from '../support/command.ts';
import { useOwnDatabases } from '../support/own-databases.ts';
import { connect } from '../support/server.ts';
import { project } from '../support/vendor-project.ts';

const ownDatabases = useOwnDatabases();

const CONFIG = `import { defineConfig } from 'tenantql';
import { greeting } from './src/greeting.ts';

export default defineConfig({
  typeDefs: \`
    extend type Query {
      hello: String @allow(roles: ["rep"])
    }\`,
  resolvers: { Query: { hello: (_: unknown, __, { caller }) => \`\${greeting}, \${caller.tenant}\` } },
});
`;

test('dev reloads the config and what it imports, and keeps the last good one', async () => {
  const cwd = project({ 'tenantql.config.ts': CONFIG });
  const { url, output } = await startListening(['dev'], { cwd, env: ownDatabases() });
  const hello = async () => (await connect(`${url}/t/acme/graphql`, null).query('{ hello }')).hello;
  expect(await hello()).toBe('Hello, acme');
  writeFileSync(join(cwd, 'src/greeting.ts'), "export const greeting = 'Hi';");
  await expect.poll(hello).toBe('Hi, acme');

  for (const [from, to, fault] of [
    ['resolvers: {', 'resolvers: {{', /tenantql\.config\.ts:9 .*Unexpected token/],
    [
      '  resolvers',
      '  hoks: {},\n  resolvers',
      /tenantql\.config\.ts:9 There is no option "hoks"\. Did you mean "hooks"\?/,
    ],
    ['hello: String', 'hello String', /tenantql\.config\.ts:7 typeDefs: Syntax Error/],
    ['{ hello:', '{ hello() {}, helo:', /tenantql\.config\.ts:9 resolvers\.Query\.helo is not in typeDefs/],
    ['\nexport', 'missing();\nexport', /tenantql\.config\.ts:3 missing is not defined/],
    ['greeting.ts', 'nowhere.ts', /tenantql\.config\.ts:2 Cannot find module/],
    ['export default', 'export const config =', /tenantql\.config\.ts: write "export default/],
    ['  resolvers', '  limits: { PAGE: -1 },\n  resolvers', /PAGE must be a whole number/],
  ]) {
    writeFileSync(join(cwd, 'tenantql.config.ts'), CONFIG.replace(from, to));
    await expect.poll(() => output.stderr).toMatch(fault);
    expect(await hello()).toBe('Hi, acme');
  }
  writeFileSync(join(cwd, 'tenantql.config.ts'), CONFIG);
  writeFileSync(join(cwd, 'src/greeting.ts'), "\nthrow new Error('Not today.');");
  await expect.poll(() => output.stderr).toMatch(/src.greeting\.ts:2 Not today\.\nThe last good config stays in use/);
  writeFileSync(join(cwd, 'src/greeting.ts'), "export const greeting = 'Hey';");
  await expect.poll(hello).toBe('Hey, acme');
});
