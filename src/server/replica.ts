import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import type { Log } from '../base/log.ts';
import { Records } from '../records/records.ts';
import { Cluster } from '../store/cluster.ts';
import { syncFiles } from '../tenants/file-sync.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { compileBases } from './compile-bases.ts';
import { loadSamples } from './load-samples.ts';
import { handleRequest } from './router.ts';
import { createServices, type Services } from './services.ts';
import type { Settings } from './settings.ts';
import { createUpgrade, type Upgrade } from './upgrade.ts';

/** One running tenantql, without a socket of its own. Any number of them may share a MongoDB. */
export class Replica {
  readonly services: Services;
  readonly upgrade: Upgrade;

  private constructor(services: Services) {
    this.services = services;
    this.upgrade = createUpgrade(services);
    services.monitor.gauge('tenantql_tenants_held_back', 'Tenants that stay on an old base.', () =>
      services.cluster.catalog.heldBack.count(),
    );
  }

  static async start(settings: Settings, log: Log): Promise<Replica> {
    const cluster = await Cluster.connect(settings.mongodbUri, settings.dbPrefix, settings.limits);
    const replica = new Replica(createServices(settings, cluster, log));
    try {
      await replica.applyFiles();
      return replica;
    } catch (error) {
      await replica.close();
      throw error;
    }
  }

  readonly handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void> =>
    handleRequest(this.services, request, response, next);

  /** Brings the catalog up to date with the schema folder, and compiles its bases. */
  async applyFiles(): Promise<void> {
    const { settings, cluster, tenants, changes, migrator, log } = this.services;
    const dir = settings.schema;
    if (dir === undefined) return;
    const folder = await readSchemaFolder(dir);
    const onCreated = settings.isDev
      ? (tenant: string) => this.#loadSamples(tenant, join(dir, 'samples', tenant))
      : undefined;
    await syncFiles(folder, {
      catalog: cluster.catalog,
      changes,
      migrator,
      checker: {
        limits: settings.limits,
        accept: async (source, bases) => (await tenants.shapes.accept(source, bases)).model,
      },
      log,
      isCautious: !settings.isDev,
      onCreated,
    });
    await compileBases(folder, this.services);
  }

  /** Ends every subscription with an error that can be resumed from, and closes every WebSocket. Requests go on. */
  endSubscriptions(): void {
    this.services.graphql.subscriptions.stop();
  }

  async close(): Promise<void> {
    this.endSubscriptions();
    this.services.migrator.close();
    await this.services.cluster.close();
  }

  async #loadSamples(tenant: string, dir: string): Promise<void> {
    const { credentials, log } = this.services;
    const fault = await loadSamples(new Records(await credentials.scope({ kind: 'operator' }, tenant)), dir);
    if (fault) log.error({ tenant }, `The tenant "${tenant}" starts without its sample records.\n${fault}`);
  }
}
