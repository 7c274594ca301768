import { type Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { type LocalMongo, startLocalMongo } from '../mongod/start-local-mongo.ts';
import { isLoopback } from '../server/local-only.ts';
import { Replica } from '../server/replica.ts';
import { resolveSettings } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { portFlag, schemaFlag } from './flags.ts';
import { HttpHost, stopRequested } from './http-host.ts';
import { type SchemaWatch, watchSchemaFolder } from './watch-schema-folder.ts';

const MOST_LISTED = 50;

/** Messages alone, for a person. The entry that each request makes has a `requestId`, and would drown the rest. */
const CONSOLE_LOG: Log = {
  info: (fields, message) => 'requestId' in fields || console.log(message),
  warn: (fields, message) => console.error(message, ...('err' in fields ? [fields.err] : [])),
  error: (fields, message) => CONSOLE_LOG.warn(fields, message),
};

export function devCommand(program: Command): void {
  program
    .command('dev')
    .description('run on this machine with no credentials, and reload model files when they are saved')
    .addOption(schemaFlag())
    .addOption(portFlag())
    .option('--host <host>', 'a loopback address to listen on', loopback, '127.0.0.1')
    .option('--data <dir>', 'where the local MongoDB keeps its files, without MONGODB_URI', '.tenantql')
    .action(dev);
}

function loopback(host: string): string {
  if (isLoopback(host)) return host;
  throw new InvalidArgumentError(
    '"dev" asks for no credentials, so it listens on loopback only. Use "serve" for others.',
  );
}

async function dev(flags: { schema: string; port: number; host: string; data: string }): Promise<void> {
  const { schema } = flags;
  // A missing folder is better told before MongoDB is fetched.
  await readSchemaFolder(schema);
  const host = await HttpHost.listen(flags.port, flags.host);
  let mongo: LocalMongo | undefined;
  let replica: Replica | undefined;
  let watch: SchemaWatch | undefined;
  try {
    if (!process.env.MONGODB_URI) mongo = await startLocalMongo({ dataDir: flags.data, notify: console.log });
    replica = await Replica.start(resolveSettings({ schema, mongodbUri: mongo?.uri }, process.env, true), CONSOLE_LOG);
    const stopping = stopRequested();
    const tenants = await tenantsOf(replica);
    watch = watchSchemaFolder(schema, reloader(replica, host.url, tenants));
    // A script may write a model file and use it in its next line.
    host.serve(replica, watch.settled);
    printLinks(host.url, tenants.slice(0, MOST_LISTED));
    await stopping;
  } finally {
    watch?.stop();
    await host.drain();
    await replica?.close();
    await mongo?.stop();
  }
}

function tenantsOf(replica: Replica): Promise<string[]> {
  return replica.services.cluster.catalog.tenantIds({});
}

/** Applies the saved files, and gives the link of each new tenant. */
function reloader(replica: Replica, url: string, atStart: readonly string[]): () => Promise<void> {
  let known = new Set(atStart);
  return async () => {
    try {
      await replica.applyFiles();
      const tenants = await tenantsOf(replica);
      for (const id of tenants) if (!known.has(id)) console.log(`The tenant "${id}" is new: ${url}/t/${id}/graphql`);
      known = new Set(tenants);
    } catch (error) {
      console.error(messageOf(error));
    }
  };
}

function printLinks(url: string, tenants: readonly string[]): void {
  const links = [
    ...tenants.map((id) => [id, `${url}/t/${id}/graphql`] as const),
    ['(admin)', `${url}/admin/graphql`] as const,
  ];
  const width = Math.max(...links.map(([name]) => name.length));
  console.log(
    `tenantql is ready at ${url}\n\n${links.map(([name, link]) => `  ${name.padEnd(width)}  ${link}\n`).join('')}`,
  );
}
