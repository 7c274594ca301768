import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { ApiError, SetupError } from '../base/errors.ts';
import { applyCommand } from './apply.ts';
import { backupCommand } from './backup.ts';
import { checkCommand } from './check.ts';
import { devCommand } from './dev.ts';
import { exportCommand } from './export.ts';
import { importCommand } from './import.ts';
import { inferCommand } from './infer.ts';
import { initCommand } from './init.ts';
import { planCommand } from './plan.ts';
import { restoreCommand } from './restore.ts';
import { sdlCommand } from './sdl.ts';
import { serveCommand } from './serve.ts';
import { typesCommand } from './types.ts';

const COMMANDS = [
  devCommand,
  serveCommand,
  initCommand,
  checkCommand,
  sdlCommand,
  typesCommand,
  planCommand,
  applyCommand,
  inferCommand,
  importCommand,
  exportCommand,
  backupCommand,
  restoreCommand,
];

/** Gives the exit code: 0, 1 for a failure, or 2 for a wrong call. */
export async function runProgram(argv: readonly string[]): Promise<number> {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('tenantql')
    .description('A typed GraphQL API on MongoDB for each of your tenants.')
    .version(version)
    .showHelpAfterError('Run it with --help for its usage.')
    .exitOverride();
  for (const define of COMMANDS) define(program);
  // A reader such as `head` may close the pipe early, which is no failure.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));
  try {
    await program.parseAsync(argv);
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode && 2;
    if (!(error instanceof SetupError || error instanceof ApiError)) throw error;
    console.error(error.message);
    return 1;
  }
}
