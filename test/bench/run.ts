// Runs the benchmarks that are named as arguments, or all of them, one after another.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const ALL = [
  'speed',
  'scale',
  'pool',
  'tenants',
  'edits',
  'hooks',
  'import',
  'backup',
  'subscriptions',
  'noisy-neighbour',
  'history',
  'soak',
  'heavy',
];

const given = process.argv.slice(2);
// A number is the size of `tenants` or `edits`, for a quicker run.
const sizes = given.filter((word) => /^\d+$/.test(word));
const names = given.length ? given.filter((word) => !sizes.includes(word)) : ALL;
// What follows `heavy` is its own: the kinds to run.
const kinds = names.includes('heavy') ? names.splice(names.indexOf('heavy') + 1) : [];
const unknown = names.filter((name) => !ALL.includes(name));
if (unknown.length) {
  console.error(`Unknown benchmark ${unknown.join(', ')}. Choose from ${ALL.join(', ')}.`);
  process.exit(2);
}
for (const name of names) {
  const paths = [`${name}.ts`, `${name}/run.ts`].map((path) => fileURLToPath(new URL(path, import.meta.url)));
  const args = [paths.find(existsSync), ...(name === 'heavy' ? kinds : sizes)];
  const { status } = spawnSync(process.execPath, ['--import', 'tsx', ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(1);
}
