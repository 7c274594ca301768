import { type Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../base/errors.ts';
import { type LocalMongo, startLocalMongo } from '../mongod/start-local-mongo.ts';
import { isLoopback } from '../server/local-only.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { DevReplica } from './dev-replica.ts';
import { configFlag, portFlag, schemaFlag } from './flags.ts';
import { HttpHost, stopRequested } from './http-host.ts';
import { ConfigFile } from './load-config.ts';
import { loadProject, type Project, type ProjectFlags } from './project.ts';
import { type ProjectWatch, watchProject } from './watch-project.ts';

const MOST_LISTED = 50;

export function devCommand(program: Command): void {
  program
    .command('dev')
    .description('run on this machine with no credentials, and reload model files and the config when they are saved')
    .addOption(schemaFlag())
    .addOption(configFlag())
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

async function dev(
  flags: ProjectFlags & { port: number; host: string; data: string },
  command: Command,
): Promise<void> {
  const config = new ConfigFile(flags.config);
  const load = async (): Promise<Project> => (await loadProject(config, command)).options;
  const project = await load();
  // A missing folder is better told before MongoDB is fetched.
  await readSchemaFolder(project.schema);
  // A stray promise in a hook is a fault to show, and no reason to stop.
  process.on('unhandledRejection', (error) => console.error(error));
  const host = await HttpHost.listen(flags.port, flags.host);
  let mongo: LocalMongo | undefined;
  let running: DevReplica | undefined;
  let watch: ProjectWatch | undefined;
  try {
    if (!(project.mongodbUri ?? process.env.MONGODB_URI))
      mongo = await startLocalMongo({ dataDir: flags.data, notify: console.log });
    const dev = await DevReplica.start(project, { config, load, mongodbUri: mongo?.uri });
    running = dev;
    const stopping = stopRequested();
    let known = await dev.tenants();
    const reload = async (): Promise<void> => {
      await dev.reload((replica) => host.serve(replica, watch?.settled));
      const tenants = await dev.tenants();
      for (const id of tenants.filter((each) => !known.includes(each)))
        console.log(`The tenant "${id}" is new: ${host.url}/t/${id}/graphql`);
      known = tenants;
    };
    watch = watchProject(
      () => ({ schema: dev.project.schema, files: config.files }),
      () => reload().catch((error: unknown) => console.error(messageOf(error))),
    );
    // A script may write a model file and use it in its next line.
    host.serve(dev.replica, watch.settled);
    printLinks(host.url, known.slice(0, MOST_LISTED));
    await stopping;
  } finally {
    watch?.stop();
    await host.drain();
    await running?.close();
    await mongo?.stop();
  }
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
