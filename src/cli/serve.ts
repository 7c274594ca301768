import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { createJsonLog } from '../server/json-log.ts';
import { Replica } from '../server/replica.ts';
import { resolveSettings } from '../server/settings.ts';
import { withoutValues } from '../server/without-values.ts';
import { configFlag, portFlag, schemaFlag } from './flags.ts';
import { HttpHost, stopRequested } from './http-host.ts';
import { ConfigFile } from './load-config.ts';
import { loadProject, type ProjectFlags } from './project.ts';

export function serveCommand(program: Command): void {
  program
    .command('serve')
    .description('run in production; needs MONGODB_URI and TENANTQL_ADMIN_KEY')
    .addOption(schemaFlag())
    .addOption(configFlag())
    .addOption(portFlag())
    .option('--host <host>', 'the address to listen on (default: all)')
    .action(serve);
}

async function serve(flags: ProjectFlags & { port: number; host?: string }, command: Command): Promise<void> {
  const { options, namesFolder } = await loadProject(new ConfigFile(flags.config), command);
  // A server whose tenants all come through the API needs no folder, unless one was named.
  const schema = namesFolder || existsSync(options.schema) ? options.schema : undefined;
  const settings = resolveSettings({ ...options, schema }, process.env, false);
  const log = options.logger ?? createJsonLog();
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
