import { ApiError, quote } from '../../base/errors.ts';
import { unknownTenant } from '../../tenants/tenants.ts';
import { type Builder, REQUIRED } from './builder.ts';
import { requireReach } from './context.ts';

export function addKeys(builder: Builder): void {
  const newKey = builder.objectRef<{ id: string; key: string }>('NewApiKey').implement({
    fields: (t) => ({ id: t.exposeID('id'), key: t.exposeString('key', { description: 'Shown only this once.' }) }),
  });
  builder.mutationFields((t) => ({
    createApiKey: t.field({
      type: newKey,
      args: {
        tenant: t.arg.id(REQUIRED),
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
      args: { id: t.arg.id(REQUIRED) },
      resolve: async (_, { id }, { admin }) => {
        const key = await admin.keys.find(id);
        if (!key || (admin.ownerOf ?? key.tenant) !== key.tenant)
          throw new ApiError('NOT_FOUND', `There is no API key ${quote(id)}.`);
        await admin.keys.revoke(key);
        return id;
      },
    }),
  }));
}
