import type { Log } from '../base/log.ts';
import { buildAdminSchema } from '../graphql/admin/admin-schema.ts';
import { GraphQLEndpoint } from '../graphql/endpoint.ts';
import { GraphiQL } from '../graphql/graphiql.ts';
import { SchemaCache } from '../graphql/schema-cache.ts';
import type { Cluster } from '../store/cluster.ts';
import { ApiKeys } from '../tenants/api-keys.ts';
import { Migrator } from '../tenants/migrator.ts';
import { ModelChanges } from '../tenants/model-changes.ts';
import { Tenants } from '../tenants/tenants.ts';
import { Admission } from './admission.ts';
import { Credentials } from './credentials.ts';
import type { Settings } from './settings.ts';

/** Everything that lives as long as one replica does, wired by hand. */
export function createServices(settings: Settings, cluster: Cluster, log: Log) {
  const tenants = new Tenants(cluster);
  const keys = new ApiKeys(cluster.catalog);
  const migrator = new Migrator(tenants, settings.limits, log);
  return {
    settings,
    log,
    cluster,
    tenants,
    keys,
    migrator,
    changes: new ModelChanges(tenants, migrator, settings.limits),
    credentials: new Credentials(settings, tenants, keys),
    admission: new Admission(settings.limits),
    schemas: new SchemaCache(settings.limits),
    adminSchema: buildAdminSchema(),
    graphql: new GraphQLEndpoint(),
    graphiql: new GraphiQL(),
  };
}

export type Services = ReturnType<typeof createServices>;
