import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject, onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A folder with these files in it, which goes when the test ends. */
export function folder(files = {}, atEnd = onTestFinished) {
  const dir = mkdtempSync(join(tmpdir(), 'tenantql-'));
  atEnd(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/**
 * Starts `tenantql` in a process of its own, which is stopped when the test ends. It has only the settings given, and
 * the layout of this run.
 */
export function startCommand(args, { cwd = ROOT, env = {}, node = [], atEnd = onTestFinished } = {}) {
  const isSetting = (name) => /^(MONGODB_URI|PORT|NODE_ENV|TENANTQL_(?!MONGOD|STORAGE))/.test(name);
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !isSetting(name)));
  const argv = [...node, join(inject('builtPackage'), 'dist/cli/main.js'), ...args];
  const child = spawn(process.execPath, argv, { cwd, env: { ...inherited, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const exited = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  atEnd(() => stop());
  return { child, output, exited, stop };
}

/** Runs a command to its end: `{ code, stdout, stderr }`. */
export const runCommand = (args, options = {}) => startCommand(args, options).exited;

/** Starts `dev` or `serve` on a free loopback port, and waits until it says where it listens. */
export async function startListening(args, options = {}) {
  const command = startCommand([...args, '--host', '127.0.0.1', '--port', '0'], options);
  const url = await new Promise((resolve, reject) => {
    command.child.stdout.on('data', () => {
      const found = /http:\/\/127\.0\.0\.1:\d+/.exec(command.output.stdout);
      if (found) resolve(found[0]);
    });
    command.exited.then(({ code, stderr }) => reject(new Error(`It exited with ${code}: ${stderr}`)));
  });
  return { ...command, url };
}
