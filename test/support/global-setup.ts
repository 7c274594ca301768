import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';

declare module 'vitest' {
  interface ProvidedContext {
    mongoUri: string;
  }
}

/** Gives every test file the same MongoDB, as `inject('mongoUri')`. */
export async function setup(project: TestProject) {
  if (process.env.MONGODB_URI) return project.provide('mongoUri', process.env.MONGODB_URI);

  const dataDir = mkdtempSync(join(tmpdir(), 'tenantql-test-'));
  // On exit rather than in the teardown, which Ctrl-C and a failed start both skip.
  process.once('exit', () => rmSync(dataDir, { recursive: true, force: true, maxRetries: 3 }));
  // Ctrl-C arrives twice, from the terminal and through npm, and the second would kill vitest before it exits.
  process.on('SIGINT', () => process.exit(130));
  const args = ['--setParameter', 'enableTestCommands=1'];
  const mongo = await startLocalMongo({ dataDir, args, notify: console.error });
  project.provide('mongoUri', mongo.uri);
  return mongo.stop;
}
