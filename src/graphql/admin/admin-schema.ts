import type { GraphQLSchema } from 'graphql';
import { adminBuilder } from './builder.ts';
import { addChanges } from './changes.ts';
import { closeToRoles } from './close-to-roles.ts';
import { addEdits } from './edits.ts';
import { addKeys } from './keys.ts';
import { addPlans, definePlan } from './plans.ts';
import { addTenants, defineStorage, defineTenant } from './tenants.ts';

export const ADMIN_QUERY = '{\n  tenants {\n    nodes {\n      id\n      version\n    }\n  }\n}\n';

export function buildAdminSchema(): GraphQLSchema {
  const builder = adminBuilder();
  builder.queryType();
  builder.mutationType();
  const storageType = defineStorage(builder);
  const tenantType = defineTenant(builder, storageType);
  addTenants(builder, tenantType);
  const planType = definePlan(builder);
  addPlans(builder, planType);
  addChanges(builder, tenantType, storageType);
  addEdits(builder, tenantType, planType);
  addKeys(builder);
  return closeToRoles(builder.toSchema({ sortSchema: false }));
}
