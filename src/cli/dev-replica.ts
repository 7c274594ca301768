import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { Replica } from '../server/replica.ts';
import { resolveSettings } from '../server/settings.ts';
import { checkModels } from './check.ts';
import { checkCode } from './check-code.ts';
import { type ConfigFile, textOf } from './load-config.ts';
import type { Project } from './project.ts';

const LONGEST_DRAIN_MS = 5_000;
const POLL_MS = 20;

/** Messages alone, for a person. The entry that each request makes has a `requestId`, and would drown the rest. */
const CONSOLE_LOG: Log = {
  info: (fields, message) => 'requestId' in fields || console.log(message),
  warn: (fields, message) => console.error(message, ...('err' in fields ? [fields.err] : [])),
  error: (fields, message) => CONSOLE_LOG.warn(fields, message),
};

interface Setup {
  readonly config: ConfigFile;
  load(): Promise<Project>;
  /** Of the local MongoDB, if one was started. */
  readonly mongodbUri: string | undefined;
}

/** The replica of `dev`. Any option may change, so a config that is saved gets a new one. */
export class DevReplica {
  replica: Replica;
  project: Project;
  readonly #setup: Setup;
  /** The config's files as they were last loaded, whether or not that succeeded. */
  #texts: string;
  #isClosed = false;

  private constructor(replica: Replica, project: Project, setup: Setup, texts: string) {
    this.replica = replica;
    this.project = project;
    this.#setup = setup;
    this.#texts = texts;
  }

  static async start(project: Project, setup: Setup): Promise<DevReplica> {
    const texts = textsOf(setup.config);
    return new DevReplica(await startReplica(project, setup), project, setup, texts);
  }

  tenants(): Promise<string[]> {
    return this.replica.services.cluster.catalog.tenantIds({});
  }

  /** Applies what was saved. `serve` is given the new replica, if there is one. */
  async reload(serve: (replica: Replica) => void): Promise<void> {
    const { config, load } = this.#setup;
    const texts = textsOf(config);
    if (texts === this.#texts) return this.replica.applyFiles();
    this.#texts = texts;
    const old = this.replica;
    try {
      const project = await load();
      const replica = await startReplica(project, this.#setup);
      if (this.#isClosed) return await replica.close();
      [this.replica, this.project] = [replica, project];
    } catch (error) {
      console.error(`${messageOf(error)}\nThe last good config stays in use.`);
      return old.applyFiles();
    }
    serve(this.replica);
    console.log('The config is reloaded.');
    await retire(old);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.replica.close();
  }
}

function textsOf({ files }: ConfigFile): string {
  return JSON.stringify(files.map(textOf));
}

async function startReplica(project: Project, { mongodbUri }: Setup): Promise<Replica> {
  const settings = resolveSettings({ ...project, mongodbUri: project.mongodbUri ?? mongodbUri }, process.env, true);
  if (project.hooks || project.typeDefs) {
    const { faults, warnings } = checkCode(project, (await checkModels(project)).models);
    for (const message of [...faults, ...warnings]) console.error(message);
  }
  return Replica.start(settings, project.logger ?? CONSOLE_LOG);
}

async function retire(replica: Replica): Promise<void> {
  const giveUpAt = performance.now() + LONGEST_DRAIN_MS;
  replica.endSubscriptions();
  while (replica.services.admission.load.running && performance.now() < giveUpAt) await sleep(POLL_MS);
  await replica.close();
}
