import { execFile } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync, statfsSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { TestProject } from 'vitest/node';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';

declare module 'vitest' {
  interface ProvidedContext {
    mongoUri: string;
    /** A folder with package.json and dist/, built from the source as it is now. */
    builtPackage: string;
  }
}

const MEMORY = '/dev/shm';
const ROOM_FOR_DATA = 2 * 1024 ** 3;

const MONGOD_SETTINGS = [
  'enableTestCommands=1',
  // A dropped collection keeps its files open for this long, and the tests drop thousands.
  'minSnapshotHistoryWindowInSeconds=5',
];

/** Gives every test file the same MongoDB and the same build, through `inject`. */
export async function setup(project: TestProject) {
  // Ctrl-C arrives twice, from the terminal and through npm, and the second would kill vitest before it exits.
  process.on('SIGINT', () => process.exit(130));
  const scratch = folderForThisRun(tmpdir());
  // Whatever a test or a tool leaves in the temporary folder then goes with it.
  process.env.TMPDIR = scratch;

  const build = prepareBuild(project.config.root, join(scratch, 'package'));
  project.provide('builtPackage', join(scratch, 'package'));
  project.onTestsRerun(build);
  const [mongo] = await Promise.all([startMongo(scratch), build()]);
  project.provide('mongoUri', mongo.uri);
  return mongo.stop;
}

function folderForThisRun(parent: string) {
  const dir = mkdtempSync(join(parent, 'tenantql-test-'));
  // On exit rather than in the teardown, which Ctrl-C and a failed start both skip.
  process.once('exit', () => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

/** A command starts twice as fast from a build as through tsx, and it is what users run. */
function prepareBuild(root: string, dir: string) {
  mkdirSync(dir);
  copyFileSync(join(root, 'package.json'), join(dir, 'package.json'));
  for (const name of ['node_modules', 'schema']) symlinkSync(join(root, name), join(dir, name), 'junction');
  const args = [join(root, 'node_modules/@typescript/native/bin/tsc'), '--noCheck', '--outDir', join(dir, 'dist')];
  return async () => {
    await promisify(execFile)(process.execPath, args, { cwd: root }).catch(({ message, stdout }) => {
      throw new Error(`${message}\n${stdout}`);
    });
  };
}

async function startMongo(scratch: string) {
  if (process.env.MONGODB_URI) return { uri: process.env.MONGODB_URI, stop: undefined };
  // Each collection and index is a file, which MongoDB flushes to the disk as it makes it.
  const memory = existsSync(MEMORY) && statfsSync(MEMORY);
  const dataDir = memory && memory.bavail * memory.bsize > ROOM_FOR_DATA ? folderForThisRun(MEMORY) : scratch;
  const args = MONGOD_SETTINGS.flatMap((setting) => ['--setParameter', setting]);
  return startLocalMongo({ dataDir, args, notify: console.error });
}
