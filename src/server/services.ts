import type { Log } from '../base/log.ts';
import { GraphQLEndpoint } from '../graphql/endpoint.ts';
import { GraphiQL } from '../graphql/graphiql.ts';
import { SchemaCache } from '../graphql/schema-cache.ts';
import type { Cluster } from '../store/cluster.ts';
import { ApiKeys } from '../tenants/api-keys.ts';
import { Restores } from '../tenants/backups/restores.ts';
import { ModelEdits } from '../tenants/edits/model-edits.ts';
import { Migrator } from '../tenants/migrations/migrator.ts';
import { ModelChanges } from '../tenants/model-changes.ts';
import { Tenants } from '../tenants/tenants.ts';
import { Admission } from './admission.ts';
import { Callbacks } from './callbacks.ts';
import { Credentials } from './credentials.ts';
import { Monitor } from './monitor.ts';
import type { Settings } from './settings.ts';
import { withoutValues } from './without-values.ts';

/** Everything that lives as long as one replica does, wired by hand. */
export function createServices(settings: Settings, cluster: Cluster, logger: Log) {
  // Under `dev` the log is the developer's own terminal, and the data their own.
  const log = settings.isDev ? logger : withoutValues(logger);
  const tenants = new Tenants(cluster, settings.limits);
  const keys = new ApiKeys(cluster.catalog);
  const migrator = new Migrator(tenants, settings.limits, log);
  const changes = new ModelChanges(tenants, migrator, settings);
  const admission = new Admission(settings.limits);
  const callbacks = new Callbacks(settings.limits);
  const schemas = new SchemaCache(settings.limits, settings.custom);
  const graphql = new GraphQLEndpoint(schemas, cluster.memory);
  const monitor = new Monitor(log);
  monitor.gauge('tenantql_operations_running', 'Operations that hold a turn.', () => admission.load.running);
  monitor.gauge('tenantql_operations_waiting', 'Operations that are queued.', () => admission.load.waiting);
  monitor.gauge('tenantql_memory_bytes', 'Bytes of MEMORY that work holds.', () => cluster.memory.held);
  monitor.gauge('tenantql_memory_waiting', 'Pieces of work that wait for memory.', () => cluster.memory.waiting);
  monitor.gauge('tenantql_schemas', 'Compiled schemas in the cache.', () => schemas.size);
  monitor.counter('tenantql_schemas_compiled_total', 'Schemas that have been compiled.', () => schemas.compiled);
  monitor.gauge('tenantql_subscriptions', 'Subscriptions that are open.', () => graphql.subscriptions.size);
  return {
    settings,
    log,
    cluster,
    tenants,
    keys,
    migrator,
    changes,
    edits: new ModelEdits(tenants, changes, migrator, settings.limits),
    restores: new Restores(tenants, changes, migrator),
    credentials: new Credentials(settings, tenants, keys, callbacks, log),
    callbacks,
    admission,
    schemas,
    monitor,
    graphql,
    graphiql: new GraphiQL(),
  };
}

export type Services = ReturnType<typeof createServices>;
