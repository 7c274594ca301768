import type { GraphQLSchema } from 'graphql';
import { adminBuilder } from './builder.ts';
import { addChanges } from './changes.ts';
import { addKeys } from './keys.ts';
import { addPlans } from './plans.ts';
import { addTenants, defineStorage, defineTenant } from './tenants.ts';

export const ADMIN_QUERY = '{\n  tenants {\n    nodes {\n      id\n      version\n    }\n  }\n}\n';

export function buildAdminSchema(): GraphQLSchema {
  const builder = adminBuilder();
  builder.queryType();
  builder.mutationType();
  const storageType = defineStorage(builder);
  const tenantType = defineTenant(builder, storageType);
  addTenants(builder, tenantType);
  addPlans(builder);
  addChanges(builder, tenantType, storageType);
  addKeys(builder);
  return builder.toSchema({ sortSchema: false });
}
