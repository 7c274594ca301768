import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { SetupError } from '../base/errors.ts';

/** A `mongod` process that has opened its port. */
export interface RunningMongod {
  /** Says how the process ended, once it has. */
  readonly exited: Promise<string>;
  stop(): Promise<void>;
}

/** `mongod` lost a race for its port or its files, so another try may work. */
export class ContendedError extends SetupError {}

const START_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 15_000;
const isWindows = process.platform === 'win32';

/** Runs a `mongod` that cannot outlive this process, with its output in `logPath`. */
export async function runMongod(binary: string, args: readonly string[], logPath: string): Promise<RunningMongod> {
  const child = spawnTied(binary, args, logPath);
  let ending: string | undefined;
  const exited = new Promise<string>((resolve) => {
    child.once('error', (error) => resolve(error.message));
    child.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
  }).then((how) => (ending = how));

  async function stop(): Promise<void> {
    child.kill('SIGTERM');
    // Acknowledged writes are in the journal, so even this loses nothing.
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    await exited;
    clearTimeout(timer);
  }

  // The log is asked, not the port: until mongod has bound it, whatever answers there is someone else.
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (!ending && Date.now() < deadline) {
    if ((await readLog(logPath)).includes('"Waiting for connections"')) return { exited, stop };
    await sleep(25);
  }
  const how = ending ?? 'timed out';
  await stop();
  throw startFailure(how, await readLog(logPath), logPath);
}

function spawnTied(binary: string, args: readonly string[], logPath: string): ChildProcess {
  const log = openSync(logPath, 'w');
  // In a process group of its own, mongod misses the terminal's Ctrl-C, and serves until its owner has drained.
  const child = spawn(binary, args, { stdio: ['ignore', log, log], detached: !isWindows, windowsHide: true });
  closeSync(log);
  // Windows ends attached children with their parent.
  if (isWindows || child.pid === undefined) return child;

  // No handler runs on `kill -9`, but the pipe to this shell closes however we die.
  const watchdog = spawn('/bin/sh', ['-c', `read line; kill ${child.pid}`], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  // Without a shell, an orphan lasts until the next start ends it.
  watchdog.once('error', () => {});
  child.once('exit', () => watchdog.kill('SIGKILL'));
  return child;
}

function readLog(path: string): Promise<string> {
  return readFile(path, 'utf8').catch(() => '');
}

function startFailure(how: string, log: string, logPath: string): SetupError {
  const message = `MongoDB did not start (${how}): ${firstFault(log) ?? 'it gave no reason'}\nIts log is ${logPath}`;
  return /DBPathInUse|Address already in use/.test(log) ? new ContendedError(message) : new SetupError(message);
}

/** The log has one JSON entry a line, with severity `s`. A wrong option is reported before that, as plain text. */
function firstFault(log: string): string | undefined {
  const line = log.split('\n').find((text) => /^[^{\s]|"s":"[EF]"/.test(text));
  try {
    const { msg, attr } = JSON.parse(line ?? '') as { msg: string; attr?: unknown };
    return attr ? `${msg} ${JSON.stringify(attr)}` : msg;
  } catch {
    return line;
  }
}
