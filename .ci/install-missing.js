// Runs before `npm start` and `npm test`, so that each works alone on a fresh clone.
// It is plain JavaScript because nothing is installed yet.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

function isMissing([path, { version, optional }]) {
  if (path === '') return false;
  const manifest = `${path}/package.json`;
  return existsSync(manifest) ? readJson(manifest).version !== version : !optional;
}

if (Object.entries(readJson('package-lock.json').packages).some(isMissing)) {
  console.error('Installing dependencies...');
  // No dependency needs its install script, and our own `prepare` builds dist/, which these commands do not use.
  const command = 'npm install --include=dev --no-save --ignore-scripts --no-audit --no-fund';
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

// The scripts begin with `exec`, or Debian's sh would stay between npm and Node and swallow signals. cmd.exe has none.
if (process.platform === 'win32') writeFileSync('node_modules/.bin/exec.cmd', '@%*\r\n');
