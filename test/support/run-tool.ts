import { execFile } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './command.ts';

/** Runs Node, and gives what it printed. A failure quotes that. */
export function runNode(args: string[], cwd = ROOT) {
  return new Promise<string>((resolve, reject) => {
    execFile(process.execPath, args, { cwd }, (error, stdout, stderr) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout + stderr),
    );
  });
}

/** Runs a command from node_modules/.bin. */
export function runTool(name: string, args: string[], cwd = ROOT) {
  return runNode([realpathSync(join(ROOT, 'node_modules/.bin', name)), ...args], cwd);
}
