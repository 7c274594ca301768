import type { FieldMap, InputFieldMap } from '@pothos/core';
import type { Values } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { searchPathsOf } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import type { Page } from '../../records/read/listing.ts';
import { whereArgument } from './filter-types.ts';
import type { Arguments, Kit, Output } from './kit.ts';
import { orderType } from './order-types.ts';
import type { TenantContext } from './tenant-context.ts';

interface Edge {
  readonly page: Page;
  readonly node: EntityRecord;
  readonly index: number;
}

export function listArguments(kit: Kit, arg: Arguments, entity: Entity): InputFieldMap {
  const search = { description: 'Each word must begin a word of a searchable field.' };
  return {
    ...whereArgument(kit, arg, entity),
    ...kit.wanted({ orderBy: () => arg({ type: [orderType(kit, entity)] }) }),
    ...(searchPathsOf(entity).length > 0 && { search: arg.string(search) }),
    first: arg.int(),
    after: arg.string(),
    last: arg.int(),
    before: arg.string(),
    offset: arg.int({ description: 'Records to skip. Its cost grows with it; that of a cursor does not.' }),
  };
}

export function connectionOf(
  kit: Kit,
  names: { connection: string; edge: string },
  node: () => Output<Values>,
): Output<Page> {
  const edgeType = (): Output<Edge> =>
    kit.object<Edge>(names.edge, undefined, (t) => ({
      cursor: t.string({ nullable: false, resolve: ({ page, index }) => page.cursorAt(index) ?? '' }),
      node: t.field({ type: node(), nullable: false, resolve: (edge) => edge.node }),
    }));
  return kit.object<Page>(names.connection, undefined, (t) => ({
    nodes: t.field({ type: [node()], nullable: false, resolve: (page, _, context) => nodesOf(page, context) }),
    ...kit.wanted<FieldMap[string]>({
      edges: () => t.field({ type: [edgeType()], nullable: false, resolve: edgesOf }),
      pageInfo: () => t.field({ type: pageInfoType(kit), nullable: false, resolve: (page) => page }),
    }),
    totalCount: t.int({
      nullable: false,
      description: 'How many records match, on all pages.',
      resolve: (page) => page.totalCount(),
    }),
  }));
}

async function nodesOf(page: Page, { records }: TenantContext): Promise<EntityRecord[]> {
  const nodes = await page.records();
  records.budget.spend(nodes.length);
  return nodes;
}

async function edgesOf(page: Page, _: unknown, context: TenantContext): Promise<Edge[]> {
  return (await nodesOf(page, context)).map((node, index) => ({ page, node, index }));
}

function pageInfoType(kit: Kit): Output<Page> {
  const cursorAt = async (page: Page, index: number): Promise<string | null> => {
    await page.records();
    return page.cursorAt(index);
  };
  return kit.object<Page>('PageInfo', undefined, (t) => ({
    hasNextPage: t.boolean({ nullable: false, resolve: (page) => page.hasNextPage() }),
    hasPreviousPage: t.boolean({ nullable: false, resolve: (page) => page.hasPreviousPage() }),
    startCursor: t.string({ resolve: (page) => cursorAt(page, 0) }),
    endCursor: t.string({ resolve: (page) => cursorAt(page, -1) }),
  }));
}
