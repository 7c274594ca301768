#!/usr/bin/env node
// graphql reads this once, as it loads, and is far slower without it. Hence the late import.
process.env.NODE_ENV ??= 'production';

const { runProgram } = await import('./program.ts');
process.exitCode = await runProgram(process.argv);

const { hasLoadedConfig } = await import('./load-config.ts');
if (hasLoadedConfig()) process.stdout.write('', () => process.stderr.write('', () => process.exit()));

export {};
