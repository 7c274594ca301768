import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { createJsonLog } from '../server/json-log.ts';
import { Replica } from '../server/replica.ts';
import { resolveSettings } from '../server/settings.ts';
import { withoutValues } from '../server/without-values.ts';
import { portFlag, schemaFlag } from './flags.ts';
import { HttpHost, stopRequested } from './http-host.ts';

export function serveCommand(program: Command): void {
  program
    .command('serve')
    .description('run in production; needs MONGODB_URI and TENANTQL_ADMIN_KEY')
    .addOption(schemaFlag())
    .addOption(portFlag())
    .option('--host <host>', 'the address to listen on (default: all)')
    .action(serve);
}

async function serve(flags: { schema: string; port: number; host?: string }, command: Command): Promise<void> {
  // A server whose tenants all come through the API needs no folder, unless one was named.
  const hasFolder = command.getOptionValueSource('schema') !== 'default' || existsSync(flags.schema);
  const settings = resolveSettings({ schema: hasFolder ? flags.schema : undefined }, process.env, false);
  const log = createJsonLog();
  // One tenant's stray failure must not end every other's requests.
  process.on('unhandledRejection', (err) => withoutValues(log).error({ err }, 'Unexpected error.'));
  const host = await HttpHost.listen(flags.port, flags.host);
  let replica: Replica | undefined;
  try {
    replica = await Replica.start(settings, log);
    const stopping = stopRequested();
    host.serve(replica);
    log.info({ url: host.url }, 'Listening.');
    await stopping;
    log.info({}, 'Draining.');
  } finally {
    await host.drain();
    await replica?.close();
  }
}
