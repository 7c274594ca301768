import { afterCommit } from '../../base/errors.ts';
import { unknownTenant } from '../../tenants/tenants.ts';
import { type Builder, MODEL_ARGUMENT, type Output, REQUIRED } from './builder.ts';
import { type AdminContext, requireOperator, requireReach } from './context.ts';
import { type ServedTenant, type StorageType, servedTenant } from './tenants.ts';

export function addChanges(builder: Builder, tenantType: Output<ServedTenant>, storageType: StorageType): void {
  builder.mutationFields((t) => ({
    applyModel: t.field({
      type: tenantType,
      description:
        'Creates the tenant if it is new. Answers when the change is complete, and carries on if the caller leaves.',
      args: {
        tenant: t.arg.id(REQUIRED),
        model: t.arg(MODEL_ARGUMENT),
        ifVersion: t.arg.int({ description: '0 for a tenant that must be new.' }),
        storage: t.arg({ type: storageType, description: 'For a new tenant. Only the admin key may choose.' }),
      },
      resolve: (_, { tenant, model, ifVersion, storage }, context) => {
        if (storage) requireOperator(context.admin);
        const options = { ifVersion: ifVersion ?? undefined, storage: storage ?? undefined };
        return change(context, tenant, () => context.admin.changes.apply(tenant, model, options));
      },
    }),
    moveTenant: t.field({
      type: tenantType,
      description:
        'Moves the tenant while it works. Answers when that is complete, and carries on if the caller leaves.',
      args: { tenant: t.arg.id(REQUIRED), to: t.arg({ type: storageType, ...REQUIRED }) },
      resolve: (_, { tenant, to }, context) => {
        requireOperator(context.admin);
        return change(context, tenant, () => context.admin.changes.move(tenant, to));
      },
    }),
    rollbackModel: t.field({
      type: tenantType,
      description: 'Applies an earlier version as a new one, with the data of whatever was removed since.',
      args: { tenant: t.arg.id(REQUIRED), toVersion: t.arg.int(REQUIRED) },
      resolve: (_, { tenant, toVersion }, context) =>
        change(context, tenant, () => context.admin.changes.rollback(tenant, toVersion)),
    }),
    purge: t.field({
      type: tenantType,
      description: 'Erases the data of removed fields and entities, for good.',
      args: { tenant: t.arg.id(REQUIRED) },
      resolve: (_, { tenant }, context) => change(context, tenant, () => context.admin.changes.purge(tenant)),
    }),
    deleteTenant: t.id({
      description: 'Erases the tenant with its records, versions and keys. `confirm` repeats its id.',
      args: { tenant: t.arg.id(REQUIRED), confirm: t.arg.id(REQUIRED) },
      resolve: async (_, { tenant, confirm }, { admin }) => {
        requireOperator(admin);
        await admin.changes.delete(tenant, confirm);
        return tenant;
      },
    }),
  }));
}

/** Makes a change to a tenant that the caller reaches, and gives the tenant as it then is. */
export async function change(context: AdminContext, id: string, make: () => Promise<void>): Promise<ServedTenant> {
  requireReach(context.admin, id);
  await make();
  try {
    const tenant = await servedTenant(context, id);
    if (!tenant) throw unknownTenant(id);
    return tenant;
  } catch (error) {
    throw afterCommit(error, { id });
  }
}
