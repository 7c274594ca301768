import { assertObjectType, defaultFieldResolver, type GraphQLSchema } from 'graphql';
import { ApiError } from '../../base/errors.ts';
import type { AdminContext } from './context.ts';

/** All that a role with `_customize` may ask of these types. A field that is added later is closed to it. */
const OPEN = { Query: ['tenant', 'planEdits'], Mutation: ['editModel'], Tenant: ['id', 'version', 'migration'] };

export function closeToRoles(schema: GraphQLSchema): GraphQLSchema {
  for (const [type, open] of Object.entries(OPEN)) {
    for (const field of Object.values(assertObjectType(schema.getType(type)).getFields())) {
      if (open.includes(field.name)) continue;
      const { resolve = defaultFieldResolver } = field;
      field.resolve = (parent, args, context: AdminContext, info) => {
        if (!context.admin.scopeIn) return resolve(parent, args, context, info);
        throw new ApiError('FORBIDDEN', `A role may use only ${open.join(', ')} here, and not ${field.name}.`);
      };
    }
  }
  return schema;
}
