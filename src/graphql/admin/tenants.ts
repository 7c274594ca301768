import { ApiError, quote } from '../../base/errors.ts';
import { checked } from '../../base/issues.ts';
import { readCount } from '../../plan/plan-page.ts';
import { isHeldBack, type KeyEntry, type MigrationEntry, type VersionEntry } from '../../store/catalog/entries.ts';
import { kindOf, type StorageKind } from '../../store/homes.ts';
import type { Usage } from '../../store/maintenance/maintenance.ts';
import { unknownTenant } from '../../tenants/tenants.ts';
import { layoutOf, sourcesOf } from '../../tenants/versions.ts';
import { type Builder, type Choice, type Output, REQUIRED } from './builder.ts';
import { type AdminContext, requireOperator, requireReach } from './context.ts';

const DEFAULT_PAGE = 50;
const LARGEST_PAGE = 1_000;
const BYTES_OF_A_SMALL_ENTRY = 100;

/** A version without its model, which is read only if it is asked for. */
type Version = Pick<VersionEntry, 'version' | 'appliedAt'> & { readonly tenant: string };

export interface ServedTenant extends Version {
  readonly storage: StorageKind;
  readonly migration: Pick<MigrationEntry, 'done' | 'total'> | undefined;
  readonly heldBack: readonly string[] | undefined;
}

interface TenantPage {
  readonly ids: readonly string[];
  readonly hasNextPage: boolean;
}

function pageSize(given: number | null | undefined, argument: string): number {
  return Math.min(checked((issues) => readCount(given, argument, issues)) ?? DEFAULT_PAGE, LARGEST_PAGE);
}

export function servedTenant({ admin }: AdminContext, tenant: string): Promise<ServedTenant | undefined> {
  return admin.reads.inTurn(async () => {
    const entry = await admin.tenants.cluster.catalog.tenant(tenant);
    if (!entry?.current) return undefined;
    const { version, appliedAt } = entry.current;
    const migration = entry.migration && { done: entry.migration.done, total: entry.migration.total };
    const heldBack = isHeldBack(entry.current) ? (entry.heldBack ?? []) : undefined;
    return { tenant, version, appliedAt, storage: kindOf(entry), migration, heldBack };
  });
}

function modelOf({ tenant, version }: Version, _: unknown, { admin }: AdminContext): Promise<unknown> {
  return admin.reads.inTurn(async (count) => {
    const [entry] = await admin.tenants.cluster.catalog.versions(tenant, { before: version + 1, limit: 1 });
    if (!entry) throw unknownTenant(tenant);
    await count(entry.source.length);
    return sourcesOf(entry).source.value;
  });
}

function usageOf({ tenant }: Version, _: unknown, { admin }: AdminContext): Promise<Usage> {
  return admin.reads.inTurn(async () => {
    const entry = await admin.tenants.cluster.catalog.tenant(tenant);
    if (!entry?.current) throw unknownTenant(tenant);
    // It needs no model, and opening one for each tenant of a page would empty the cache.
    return admin.tenants
      .maintenanceOf({ _id: tenant, epoch: entry.epoch, pool: entry.pool })
      .usage(layoutOf(entry.current));
  });
}

export type StorageType = Choice<StorageKind>;

export function defineStorage(builder: Builder): StorageType {
  return builder.enumType('Storage', {
    values: {
      DEDICATED: { value: 'dedicated', description: 'In a database of its own.' },
      POOLED: { value: 'pooled', description: 'In collections that it shares with other tenants.' },
    } as const,
  });
}

export function defineTenant(builder: Builder, storageType: StorageType): Output<ServedTenant> {
  const usage = builder.objectRef<Usage>('Usage').implement({
    description: 'An estimate, which is the same in either storage.',
    fields: (t) => ({
      records: t.exposeInt('records'),
      bytes: t.exposeFloat('bytes', { description: 'Of the records as BSON, removed data included, without indexes.' }),
    }),
  });
  const version = builder.objectRef<Version>('ModelVersion').implement({
    fields: (t) => ({
      version: t.exposeInt('version'),
      model: t.field({ type: 'JSON', resolve: modelOf }),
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
  const migration = builder.objectRef<NonNullable<ServedTenant['migration']>>('Migration').implement({
    description: 'A change or a move that is under way, with the records that it has visited.',
    fields: (t) => ({ done: t.exposeInt('done'), total: t.exposeInt('total') }),
  });
  return builder.objectRef<ServedTenant>('Tenant').implement({
    fields: (t) => ({
      id: t.exposeID('tenant'),
      externalId: t.string({
        nullable: true,
        description: "What an identity provider's tokens call it, if not by its id.",
        resolve: ({ tenant }, _, { admin }) => admin.reads.inTurn(() => admin.tenants.externalIds.of(tenant)),
      }),
      version: t.exposeInt('version'),
      model: t.field({
        type: 'JSON',
        description: 'As it was given, without its base.',
        resolve: modelOf,
      }),
      versions: t.field({
        type: [version],
        description: 'The latest versions, oldest first.',
        args: { last: t.arg.int(), before: t.arg.int({ description: 'Only versions below this one.' }) },
        resolve: ({ tenant }, { last, before }, { admin }) =>
          admin.reads.inTurn(async (count) => {
            const page = { before: before ?? undefined, limit: pageSize(last, 'last') };
            const found = page.limit ? await admin.tenants.cluster.catalog.versionDates(tenant, page) : [];
            await count(found.length * BYTES_OF_A_SMALL_ENTRY);
            return found.map((each) => ({ ...each, tenant })).reverse();
          }),
      }),
      keys: t.field({
        type: [key],
        resolve: ({ tenant }, _, { admin }) =>
          admin.reads.inTurn(async (count) => {
            const found = await admin.keys.list(tenant);
            await count(found.length * BYTES_OF_A_SMALL_ENTRY);
            return found;
          }),
      }),
      storage: t.expose('storage', { type: storageType }),
      usage: t.field({
        type: usage,
        resolve: usageOf,
      }),
      migration: t.expose('migration', { type: migration, nullable: true }),
      heldBack: t.exposeStringList('heldBack', {
        nullable: true,
        description: 'Why it stays on an old base. Null if it does not.',
      }),
    }),
  });
}

export function addTenants(builder: Builder, tenantType: Output<ServedTenant>): void {
  const pageInfo = builder.objectRef<TenantPage>('PageInfo').implement({
    fields: (t) => ({
      hasNextPage: t.exposeBoolean('hasNextPage'),
      endCursor: t.string({ nullable: true, resolve: ({ ids }) => ids.at(-1) }),
    }),
  });
  const connection = builder.objectRef<TenantPage>('TenantConnection').implement({
    fields: (t) => ({
      nodes: t.field({
        type: [tenantType],
        resolve: async ({ ids }, _, context) => {
          const found: (ServedTenant | undefined)[] = [];
          for (const id of ids) found.push(await servedTenant(context, id));
          return found.filter((each) => each !== undefined);
        },
      }),
      pageInfo: t.field({ type: pageInfo, resolve: (page) => page }),
    }),
  });
  builder.queryFields((t) => ({
    tenant: t.field({
      type: tenantType,
      nullable: true,
      args: { id: t.arg.id(REQUIRED) },
      resolve: (_, { id }, context) => {
        requireReach(context.admin, id);
        return servedTenant(context, id);
      },
    }),
    tenants: t.field({
      type: connection,
      description: 'In the order of their ids. An owner sees only their own.',
      args: {
        first: t.arg.int(),
        after: t.arg.string(),
        search: t.arg.string({ description: 'A part of an id, in any case, or a whole `externalId`.' }),
        heldBack: t.arg.boolean({ description: 'Only those that stay on an old base, or only the others.' }),
      },
      resolve: async (_, { first, after, search, heldBack }, { admin }) => {
        const size = pageSize(first, 'first');
        const ids = await admin.tenants.cluster.catalog.tenantIds({
          after: after ?? '',
          limit: size + 1,
          among: admin.ownerOf ? [admin.ownerOf] : undefined,
          like: search ? { part: search, whole: (await admin.tenants.externalIds.match(search))?.tenant } : undefined,
          heldBack: heldBack ?? undefined,
        });
        return { ids: ids.slice(0, size), hasNextPage: ids.length > size };
      },
    }),
  }));
  builder.mutationField('updateTenant', (t) =>
    t.field({
      type: tenantType,
      args: {
        tenant: t.arg.id(REQUIRED),
        externalId: t.arg.string({ description: 'Null takes it away.' }),
      },
      resolve: async (_, { tenant, externalId }, context) => {
        const { admin } = context;
        requireOperator(admin);
        const state = await admin.tenants.renew(tenant);
        if (
          state &&
          externalId !== undefined &&
          !(await admin.tenants.externalIds.trySet(state, externalId ?? undefined))
        )
          throw new ApiError('CONFLICT', `Tokens for ${quote(externalId ?? tenant)} already open another tenant.`);
        const served = await servedTenant(context, tenant);
        if (!served) throw unknownTenant(tenant);
        return served;
      },
    }),
  );
}
