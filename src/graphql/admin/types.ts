import SchemaBuilder from '@pothos/core';
import { checked } from '../../base/issues.ts';
import { CHANGE_KINDS, type Change } from '../../plan/diff-models.ts';
import { readCount } from '../../plan/plan-page.ts';
import type { KeyEntry, MigrationEntry, TenantEntry, VersionEntry } from '../../store/catalog-entries.ts';
import type { Conflict } from '../../tenants/find-conflicts.ts';
import type { Plan } from '../../tenants/model-changes.ts';
import { sourcesOf } from '../../tenants/versions.ts';
import { SCALARS } from '../scalars.ts';
import type { AdminContext } from './context.ts';

const DEFAULT_PAGE = 50;
const LARGEST_PAGE = 1_000;

export type ServedTenant = TenantEntry & { readonly current: VersionEntry };

export interface TenantPage {
  readonly ids: readonly string[];
  readonly hasNextPage: boolean;
}

/** What a base would do to one tenant: a plan, or the faults that the two have together. */
export interface BasePlan {
  readonly tenant: string;
  readonly plan?: Plan;
  readonly faults: readonly string[];
}

export function pageSize(given: number | null | undefined, argument: string): number {
  return Math.min(checked((issues) => readCount(given, argument, issues)) ?? DEFAULT_PAGE, LARGEST_PAGE);
}

export async function servedTenant({ admin }: AdminContext, id: string): Promise<ServedTenant | undefined> {
  const entry = await admin.tenants.cluster.catalog.tenant(id);
  return entry?.current && { ...entry, current: entry.current };
}

export function adminTypes() {
  const builder = new SchemaBuilder<{
    Context: AdminContext;
    DefaultFieldNullability: false;
    Scalars: {
      JSON: { Input: unknown; Output: unknown };
      DateTime: { Input: unknown; Output: string };
      ID: { Input: string; Output: string };
    };
  }>({ defaultFieldNullability: false });
  builder.addScalarType('JSON', SCALARS.JSON);
  builder.addScalarType('DateTime', SCALARS.DateTime);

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
  const plan = builder.objectRef<Plan>('Plan').implement({
    fields: (t) => ({
      ok: t.exposeBoolean('ok', { description: 'No stored record stands in the way.' }),
      changes: t.expose('changes', { type: [change] }),
      conflicts: t.expose('conflicts', { type: [conflict] }),
    }),
  });
  const basePlan = builder.objectRef<BasePlan>('BasePlan').implement({
    fields: (t) => ({
      tenant: t.exposeID('tenant'),
      plan: t.expose('plan', { type: plan, nullable: true, description: 'Null when there are faults.' }),
      faults: t.exposeStringList('faults', { description: "Such as a clash with one of the tenant's own fields." }),
    }),
  });

  const version = builder.objectRef<VersionEntry>('ModelVersion').implement({
    fields: (t) => ({
      version: t.exposeInt('version'),
      model: t.field({ type: 'JSON', resolve: (entry) => sourcesOf(entry).source.value }),
      appliedAt: t.field({ type: 'DateTime', resolve: ({ appliedAt }) => appliedAt.toISOString() }),
    }),
  });
  const key = builder.objectRef<KeyEntry>('ApiKey').implement({
    fields: (t) => ({
      id: t.exposeID('_id'),
      role: t.exposeString('role', { nullable: true, description: "Null for the tenant's owner." }),
      createdAt: t.field({ type: 'DateTime', resolve: ({ createdAt }) => createdAt.toISOString() }),
    }),
  });
  const newKey = builder.objectRef<{ id: string; key: string }>('NewApiKey').implement({
    fields: (t) => ({ id: t.exposeID('id'), key: t.exposeString('key', { description: 'Shown only this once.' }) }),
  });
  const migration = builder.objectRef<MigrationEntry>('Migration').implement({
    description: 'A change that is under way, with the records that it has visited.',
    fields: (t) => ({ done: t.exposeInt('done'), total: t.exposeInt('total') }),
  });
  const tenant = builder.objectRef<ServedTenant>('Tenant').implement({
    fields: (t) => ({
      id: t.exposeID('_id'),
      version: t.int({ resolve: ({ current }) => current.version }),
      model: t.field({
        type: 'JSON',
        description: 'As it was given, without its base.',
        resolve: ({ current }) => sourcesOf(current).source.value,
      }),
      versions: t.field({
        type: [version],
        description: 'The latest versions, oldest first.',
        args: { last: t.arg.int(), before: t.arg.int({ description: 'Only versions below this one.' }) },
        resolve: async ({ _id }, { last, before }, { admin }) => {
          const limit = pageSize(last, 'last');
          return limit
            ? (await admin.tenants.cluster.catalog.versions(_id, { before: before ?? undefined, limit })).reverse()
            : [];
        },
      }),
      keys: t.field({ type: [key], resolve: ({ _id }, _, { admin }) => admin.keys.list(_id) }),
      migration: t.expose('migration', { type: migration, nullable: true }),
    }),
  });
  const pageInfo = builder.objectRef<TenantPage>('PageInfo').implement({
    fields: (t) => ({
      hasNextPage: t.exposeBoolean('hasNextPage'),
      endCursor: t.string({ nullable: true, resolve: ({ ids }) => ids.at(-1) }),
    }),
  });
  const tenants = builder.objectRef<TenantPage>('TenantConnection').implement({
    fields: (t) => ({
      nodes: t.field({
        type: [tenant],
        resolve: async ({ ids }, _, context) => {
          const found: (ServedTenant | undefined)[] = [];
          for (const id of ids) found.push(await servedTenant(context, id));
          return found.filter((each) => each !== undefined);
        },
      }),
      pageInfo: t.field({ type: pageInfo, resolve: (page) => page }),
    }),
  });
  return { builder, plan, basePlan, tenant, tenants, newKey };
}
