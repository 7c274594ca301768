import { ApiError } from '../../base/errors.ts';
import type { Source } from '../../model/source.ts';
import { CHANGE_KINDS, type Change } from '../../plan/change.ts';
import type { Conflict } from '../../tenants/find-conflicts.ts';
import type { Plan } from '../../tenants/model-changes.ts';
import { toSource } from '../../tenants/versions.ts';
import { type Builder, MODEL_ARGUMENT, type Output, REQUIRED } from './builder.ts';
import { type AdminContext, requireOperator, requireReach } from './context.ts';

/** What a base would do to one tenant: a plan, or the faults that the two have together. */
interface BasePlan {
  readonly tenant: string;
  readonly plan?: Plan;
  readonly faults: readonly string[];
}

export function addPlans(builder: Builder, plan: Output<Plan>): void {
  const basePlan = builder.objectRef<BasePlan>('BasePlan').implement({
    fields: (t) => ({
      tenant: t.exposeID('tenant'),
      plan: t.expose('plan', { type: plan, nullable: true, description: 'Null when there are faults.' }),
      faults: t.exposeStringList('faults', { description: "Such as a clash with one of the tenant's own fields." }),
    }),
  });
  builder.queryFields((t) => ({
    planModel: t.field({
      type: plan,
      description: 'What `applyModel` would do. It reads the stored records, and changes nothing.',
      args: { tenant: t.arg.id(REQUIRED), model: t.arg(MODEL_ARGUMENT) },
      resolve: (_, args, { admin, signal }) => {
        requireReach(admin, args.tenant);
        return admin.changes.plan(args.tenant, args.model, signal);
      },
    }),
    planBase: t.field({
      type: [basePlan],
      description: 'What a new text of a base would do to each tenant that extends it.',
      args: { base: t.arg.string(REQUIRED), model: t.arg(MODEL_ARGUMENT) },
      resolve: async (_, args, context) => {
        requireOperator(context.admin);
        return planBase(context, args.base, await toSource(args.model, `base ${args.base}`));
      },
    }),
  }));
}

export function definePlan(builder: Builder): Output<Plan> {
  const change = builder.objectRef<Change>('ModelChange').implement({
    fields: (t) => ({
      kind: t.expose('kind', { type: builder.enumType('ModelChangeKind', { values: CHANGE_KINDS }) }),
      path: t.exposeString('path'),
      breaking: t.exposeBoolean('breaking', { description: 'An operation that is valid now may stop being so.' }),
      description: t.exposeString('description'),
    }),
  });
  const conflict = builder.objectRef<Conflict>('Conflict').implement({
    description: 'Stored records that would break a rule of the new model.',
    fields: (t) => ({
      path: t.exposeString('path'),
      rule: t.exposeString('rule'),
      count: t.exposeInt('count'),
      sampleIds: t.exposeIDList('sampleIds'),
      message: t.exposeString('message'),
    }),
  });
  return builder.objectRef<Plan>('Plan').implement({
    fields: (t) => ({
      ok: t.exposeBoolean('ok', { description: 'No stored record stands in the way.' }),
      changes: t.expose('changes', { type: [change] }),
      conflicts: t.expose('conflicts', { type: [conflict] }),
    }),
  });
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
