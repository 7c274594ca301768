import type { GraphQLSchema } from 'graphql';
import { ApiError, quote } from '../../base/errors.ts';
import type { Source } from '../../model/source.ts';
import { unknownTenant } from '../../tenants/tenants.ts';
import { toSource } from '../../tenants/versions.ts';
import { type AdminContext, requireOperator, requireReach } from './context.ts';
import { adminTypes, type BasePlan, pageSize, type ServedTenant, servedTenant } from './types.ts';

export const ADMIN_QUERY = '{\n  tenants {\n    nodes {\n      id\n      version\n    }\n  }\n}\n';

/** Makes a change to a tenant that the caller reaches, and gives the tenant as it then is. */
async function change(context: AdminContext, id: string, make: () => Promise<void>): Promise<ServedTenant> {
  requireReach(context.admin, id);
  await make();
  const tenant = await servedTenant(context, id);
  if (!tenant) throw unknownTenant(id);
  return tenant;
}

async function planBase({ admin, signal }: AdminContext, name: string, base: Source): Promise<BasePlan[]> {
  const plans: BasePlan[] = [];
  for (const tenant of await admin.tenants.cluster.catalog.tenantIds({ base: name })) {
    try {
      plans.push({ tenant, plan: await admin.changes.planBase(tenant, name, base, signal), faults: [] });
    } catch (error) {
      if (!(error instanceof ApiError) || error.code === 'UNAVAILABLE') throw error;
      plans.push({ tenant, faults: (error.issues.length ? error.issues : [error]).map(({ message }) => message) });
    }
  }
  return plans;
}

export function buildAdminSchema(): GraphQLSchema {
  const { builder, ...types } = adminTypes();
  const model = { type: 'JSON', required: true, description: 'A JSON value, or YAML text.' } as const;
  const required = { required: true } as const;

  builder.queryType({
    fields: (t) => ({
      tenant: t.field({
        type: types.tenant,
        nullable: true,
        args: { id: t.arg.id(required) },
        resolve: (_, { id }, context) => {
          requireReach(context.admin, id);
          return servedTenant(context, id);
        },
      }),
      tenants: t.field({
        type: types.tenants,
        description: 'In the order of their ids. An owner sees only their own.',
        args: { first: t.arg.int(), after: t.arg.string() },
        resolve: async (_, { first, after }, { admin: { tenants, ownerOf } }) => {
          const size = pageSize(first, 'first');
          const ids = ownerOf
            ? [ownerOf].filter((id) => id > (after ?? ''))
            : await tenants.cluster.catalog.tenantIds({ after: after ?? '', limit: size + 1 });
          return { ids: ids.slice(0, size), hasNextPage: ids.length > size };
        },
      }),
      planModel: t.field({
        type: types.plan,
        description: 'What `applyModel` would do. It reads the stored records, and changes nothing.',
        args: { tenant: t.arg.id(required), model: t.arg(model) },
        resolve: (_, args, { admin, signal }) => {
          requireReach(admin, args.tenant);
          return admin.changes.plan(args.tenant, args.model, signal);
        },
      }),
      planBase: t.field({
        type: [types.basePlan],
        description: 'What a new text of a base would do to each tenant that extends it.',
        args: { base: t.arg.string(required), model: t.arg(model) },
        resolve: (_, args, context) => {
          requireOperator(context.admin);
          return planBase(context, args.base, toSource(args.model, `base ${args.base}`));
        },
      }),
    }),
  });

  builder.mutationType({
    fields: (t) => ({
      applyModel: t.field({
        type: types.tenant,
        description:
          'Creates the tenant if it is new. Answers when the change is complete, and carries on if the caller leaves.',
        args: {
          tenant: t.arg.id(required),
          model: t.arg(model),
          ifVersion: t.arg.int({ description: '0 for a tenant that must be new.' }),
        },
        resolve: (_, { tenant, model, ifVersion }, context) =>
          change(context, tenant, () => context.admin.changes.apply(tenant, model, ifVersion ?? undefined)),
      }),
      rollbackModel: t.field({
        type: types.tenant,
        description: 'Applies an earlier version as a new one, with the data of whatever was removed since.',
        args: { tenant: t.arg.id(required), toVersion: t.arg.int(required) },
        resolve: (_, { tenant, toVersion }, context) =>
          change(context, tenant, () => context.admin.changes.rollback(tenant, toVersion)),
      }),
      purge: t.field({
        type: types.tenant,
        description: 'Erases the data of removed fields and entities, for good.',
        args: { tenant: t.arg.id(required) },
        resolve: (_, { tenant }, context) => change(context, tenant, () => context.admin.changes.purge(tenant)),
      }),
      deleteTenant: t.id({
        description: 'Erases the tenant with its records, versions and keys. `confirm` repeats its id.',
        args: { tenant: t.arg.id(required), confirm: t.arg.id(required) },
        resolve: async (_, { tenant, confirm }, { admin }) => {
          requireOperator(admin);
          await admin.changes.delete(tenant, confirm);
          return tenant;
        },
      }),
      createApiKey: t.field({
        type: types.newKey,
        args: {
          tenant: t.arg.id(required),
          role: t.arg.string({ description: "Leave it out for the tenant's owner." }),
        },
        resolve: async (_, { tenant, role }, { admin }) => {
          requireReach(admin, tenant);
          const state = await admin.tenants.renew(tenant);
          if (!state) throw unknownTenant(tenant);
          return admin.keys.create(state, role ?? undefined);
        },
      }),
      revokeApiKey: t.id({
        args: { id: t.arg.id(required) },
        resolve: async (_, { id }, { admin }) => {
          const key = await admin.keys.find(id);
          if (!key || (admin.ownerOf ?? key.tenant) !== key.tenant)
            throw new ApiError('NOT_FOUND', `There is no API key ${quote(id)}.`);
          await admin.keys.revoke(key);
          return id;
        },
      }),
    }),
  });
  return builder.toSchema({ sortSchema: false });
}
