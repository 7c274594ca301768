import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const PATIENCE_MS = 10_000;

/**
 * Ends the `mongod` that a killed owner left on `dbPath`, if there is one. The caller holds the folder's lock.
 * Pids are reused, so a process counts only if `signature` is in its command line.
 */
export async function endOrphan(dbPath: string, signature: readonly string[]): Promise<void> {
  const pid = Number.parseInt(await readFile(join(dbPath, 'mongod.lock'), 'utf8').catch(() => ''), 10);
  if (!(pid > 0)) return;
  const isRunning = async (): Promise<boolean> => (await commandLine(pid)).includes(signature.join(' '));
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    if (!(await isRunning())) return;
    try {
      process.kill(pid, signal);
    } catch {
      // It has just gone, or is another user's: then the next mongod says that the folder is in use.
      return;
    }
    const deadline = Date.now() + PATIENCE_MS;
    while (Date.now() < deadline && (await isRunning())) await sleep(25);
  }
}

async function commandLine(pid: number): Promise<string> {
  try {
    if (process.platform === 'linux') return (await readFile(`/proc/${pid}/cmdline`, 'utf8')).replaceAll('\0', ' ');
    return (await promisify(execFile)('ps', ['-ww', '-o', 'args=', '-p', String(pid)])).stdout;
  } catch {
    return '';
  }
}
