import { existsSync } from 'node:fs';
import { mkdir, readFile, realpath, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { SetupError } from '../base/errors.ts';
import { lockFolder, type Unlock } from './lock-folder.ts';

/** How the folder was last run. */
export interface LastRun {
  readonly release: string;
  readonly port: number;
}

/** The local MongoDB's files, held by this process alone until `unlock`. */
export interface DataFolder {
  readonly dbPath: string;
  readonly logPath: string;
  /** Undefined while the folder holds no data. */
  lastRun(): Promise<LastRun | undefined>;
  remember(run: LastRun): Promise<void>;
  readonly unlock: Unlock;
}

export async function openDataFolder(dataDir: string): Promise<DataFolder> {
  const root = await createRoot(dataDir).catch((error: Error) => {
    throw new SetupError(`Cannot keep data in ${dataDir} (${error.message}). Choose another folder with --data.`);
  });
  const unlock = await lockFolder(root);
  if (!unlock) {
    throw new SetupError(`Another tenantql is using ${dataDir}. Stop it, or choose another folder with --data.`);
  }
  const dbPath = join(root, 'db');
  const runPath = join(root, 'last-run.json');
  return {
    dbPath,
    logPath: join(root, 'mongod.log'),
    lastRun: async () => (existsSync(join(dbPath, 'WiredTiger')) ? readLastRun(runPath) : undefined),
    async remember(run) {
      await writeFile(`${runPath}.new`, `${JSON.stringify(run)}\n`, { flush: true });
      await rename(`${runPath}.new`, runPath);
    },
    unlock,
  };
}

/** Everything goes one level down, so that `--data .` cannot make git ignore the user's own files. */
async function createRoot(dataDir: string): Promise<string> {
  const root = join(dataDir, 'mongod');
  await mkdir(join(root, 'db'), { recursive: true, mode: 0o700 });
  await writeFile(join(root, '.gitignore'), '*\n');
  return realpath(root);
}

async function readLastRun(path: string): Promise<LastRun> {
  const run: Partial<LastRun> | undefined = await readFile(path, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  if (typeof run?.release !== 'string' || !/^\d+\.\d+\.\d+$/.test(run.release)) {
    throw new SetupError(
      `${path} is missing or damaged, so the MongoDB release of the data beside it is unknown. ` +
        'Write it again, as in {"release": "6.0.5"}, or choose another folder with --data.',
    );
  }
  return { release: run.release, port: Number(run.port) || 0 };
}
