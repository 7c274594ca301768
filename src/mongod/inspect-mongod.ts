import { type ExecFileException, execFile } from 'node:child_process';

/** A `mongod` that is known to run on this machine. */
export interface MongodBinary {
  readonly path: string;
  readonly version: string;
}

const OLDEST_MAJOR = 6;

/** Runs the binary to learn its version. Rejects with the reason if it is of no use for data written by `release`. */
export async function inspectMongod(path: string, release: string | undefined): Promise<MongodBinary> {
  const version = /^db version v(\d+\.\d+\.\d+)/m.exec(await printVersion(path))?.[1];
  if (!version) throw new Error('is not a mongod');
  requireUsable(version, release);
  return { path, version };
}

/**
 * Only a release of the same series is sure to read a folder. The next series reads it too, but only after a clean
 * stop, and the one after that only following an upgrade by hand.
 */
export function requireUsable(version: string, release: string | undefined): void {
  if (Number.parseInt(version, 10) < OLDEST_MAJOR) {
    throw new Error(`is MongoDB ${version}, and tenantql needs ${OLDEST_MAJOR}.0 or later`);
  }
  if (release && seriesOf(version) !== seriesOf(release)) {
    throw new Error(`is MongoDB ${version}, and the data folder needs ${seriesOf(release)}`);
  }
}

export function seriesOf(version: string): string {
  return version.split('.', 2).join('.');
}

function printVersion(path: string): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(path, ['--version'], { timeout: 60_000 }, (error, stdout, stderr) =>
      error ? reject(new Error(explain(error, stderr))) : resolve(stdout),
    );
  });
}

function explain(error: ExecFileException, stderr: string): string {
  if (error.code === 'ENOENT') return 'not found';
  if (error.code === 'EACCES') return 'is not executable';
  if (error.signal === 'SIGILL') return 'needs instructions that this processor lacks (AVX, or ARMv8.2-A)';
  const library = /error while loading shared libraries: ([^:]+)/.exec(stderr)?.[1];
  if (library) return `needs the library ${library} (on Debian or Ubuntu: apt-get install libcurl4 libssl3)`;
  return `does not run: ${stderr.trim().split('\n')[0] || error.signal || `exit code ${error.code}`}`;
}
