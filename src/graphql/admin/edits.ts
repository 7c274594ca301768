import type { Edit } from '../../model/drafts/edit.ts';
import { entityNamed } from '../../model/model.ts';
import { NOTHING } from '../../plan/filter.ts';
import { Access } from '../../records/access.ts';
import type { EditRequest } from '../../tenants/edits/model-edits.ts';
import type { Plan } from '../../tenants/model-changes.ts';
import { type Builder, type Output, REQUIRED } from './builder.ts';
import { change } from './changes.ts';
import { type AdminContext, requireReach } from './context.ts';
import type { ServedTenant } from './tenants.ts';

const AS_IN_A_FILE = 'Spelled as in a model file.';
const SET = { type: 'JSON', description: `${AS_IN_A_FILE} Null takes an option away.`, ...REQUIRED } as const;
const NEW_NAME = { description: "It gets the base's prefix, if there is one, and is kept as the label.", ...REQUIRED };

export function addEdits(builder: Builder, tenantType: Output<ServedTenant>, planType: Output<Plan>): void {
  const edit = editType(builder);
  builder.queryField('planEdits', (t) =>
    t.field({
      type: planType,
      description: 'What `editModel` would do. It reads the stored records, and changes nothing.',
      args: { tenant: t.arg.id(REQUIRED), edits: t.arg({ type: [edit], ...REQUIRED }) },
      resolve: async (_, { tenant, edits }, context) => {
        const request = await requestOf(tenant, edits as Edit[], context);
        requireReach(context.admin, tenant);
        return context.admin.edits.plan(request);
      },
    }),
  );
  builder.mutationField('editModel', (t) =>
    t.field({
      type: tenantType,
      description: 'Makes all the edits as one version, or none. It waits for any other change, and then follows it.',
      args: { tenant: t.arg.id(REQUIRED), edits: t.arg({ type: [edit], ...REQUIRED }), ifVersion: t.arg.int() },
      resolve: async (_, { tenant, edits, ifVersion }, context) => {
        const request = await requestOf(tenant, edits as Edit[], context);
        return change(context, tenant, () => context.admin.edits.apply(request, ifVersion ?? undefined));
      },
    }),
  );
}

async function requestOf(
  tenant: string,
  edits: readonly Edit[],
  { admin, signal }: AdminContext,
): Promise<EditRequest> {
  const scope = await admin.scopeIn?.(tenant);
  if (scope?.role === undefined) return { tenant, edits, signal };
  const visible: NonNullable<EditRequest['holder']>['visible'] = (model, entity) => {
    const access = new Access({ ...scope, tenant: { ...scope.tenant, model } });
    const seen = entityNamed(access.model, entity);
    return seen ? access.visible(seen) : NOTHING;
  };
  return { tenant, edits, signal, holder: { role: scope.role, visible } };
}

function editType(builder: Builder) {
  const inputs = {
    addEntity: builder.inputType('AddEntityEdit', {
      fields: (t) => ({ name: t.string(NEW_NAME), definition: t.field({ type: 'JSON', description: AS_IN_A_FILE }) }),
    }),
    updateEntity: builder.inputType('UpdateEntityEdit', {
      fields: (t) => ({ name: t.string(REQUIRED), set: t.field(SET) }),
    }),
    renameEntity: builder.inputType('RenameEntityEdit', {
      fields: (t) => ({ name: t.string(REQUIRED), to: t.string(NEW_NAME) }),
    }),
    removeEntity: builder.inputType('RemoveEntityEdit', { fields: (t) => ({ name: t.string(REQUIRED) }) }),
    addField: builder.inputType('AddFieldEdit', {
      fields: (t) => ({
        entity: t.string(REQUIRED),
        name: t.string(NEW_NAME),
        definition: t.field({ type: 'JSON', description: AS_IN_A_FILE, ...REQUIRED }),
      }),
    }),
    updateField: builder.inputType('UpdateFieldEdit', {
      fields: (t) => ({ entity: t.string(REQUIRED), name: t.string(REQUIRED), set: t.field(SET) }),
    }),
    renameField: builder.inputType('RenameFieldEdit', {
      fields: (t) => ({ entity: t.string(REQUIRED), name: t.string(REQUIRED), to: t.string(NEW_NAME) }),
    }),
    removeField: builder.inputType('RemoveFieldEdit', {
      fields: (t) => ({ entity: t.string(REQUIRED), name: t.string(REQUIRED) }),
    }),
  };
  return builder.inputType('ModelEdit', {
    isOneOf: true,
    fields: (t) => Object.fromEntries(Object.entries(inputs).map(([kind, type]) => [kind, t.field({ type })])),
  });
}
