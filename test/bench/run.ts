// Runs the benchmarks that are named as arguments, or all of them, one after another.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const ALL = ['speed', 'scale', 'tenants', 'import', 'subscriptions', 'noisy-neighbour', 'failover', 'soak', 'heavy'];

const names = process.argv.length > 2 ? process.argv.slice(2) : ALL;
// What follows `heavy` is its own: the kinds to run.
const kinds = names.includes('heavy') ? names.splice(names.indexOf('heavy') + 1) : [];
const unknown = names.filter((name) => !ALL.includes(name));
if (unknown.length) {
  console.error(`Unknown benchmark ${unknown.join(', ')}. Choose from ${ALL.join(', ')}.`);
  process.exit(2);
}
for (const name of names) {
  const [file, ...args] = name === 'heavy' ? ['heavy/run.ts', ...kinds] : [`${name}.ts`];
  const script = fileURLToPath(new URL(file, import.meta.url));
  const { status } = spawnSync(process.execPath, ['--import', 'tsx', script, ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(1);
}
