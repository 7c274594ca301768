// Runs the benchmarks that are named as arguments, or all of them, one after another.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const ALL = ['speed', 'scale', 'tenants', 'import', 'subscriptions', 'noisy-neighbour', 'failover', 'soak'];

const names = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = names.filter((name) => !ALL.includes(name));
if (unknown.length) {
  console.error(`Unknown benchmark ${unknown.join(', ')}. Choose from ${ALL.join(', ')}.`);
  process.exit(2);
}
for (const name of names) {
  const script = fileURLToPath(new URL(`${name}.ts`, import.meta.url));
  const { status } = spawnSync(process.execPath, ['--import', 'tsx', script], { stdio: 'inherit' });
  if (status !== 0) process.exit(1);
}
