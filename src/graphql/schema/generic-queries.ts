import type { Values } from '../../fields/field.ts';
import type { Page } from '../../records/read/listing.ts';
import { connectionOf } from './connections.ts';
import type { FieldMakers, Kit, Output } from './kit.ts';
import { modelType } from './model-type.ts';
import type { QueryFields } from './queries.ts';
import { anyRecordOf } from './record-types.ts';
import { selectedOfPage } from './selections.ts';

/** The queries that are the same for every tenant, so that one frontend can serve them all. */
export function genericQueries(kit: Kit, t: QueryFields): FieldMakers {
  const node = (): Output<Values> =>
    anyRecordOf(
      kit,
      kit.model.entities.filter(({ grants }) => grants.read),
    );
  return {
    _model: () =>
      t.field({
        type: modelType(kit),
        nullable: false,
        description: 'The model, as far as the caller may use it.',
        resolve: (_root, _args, { records }) => records.access,
      }),
    _records: () =>
      t.field({
        type: connectionOf(kit, { connection: '_RecordConnection', edge: '_RecordEdge' }, node),
        nullable: false,
        description: "Any entity's list. `where` and `orderBy` are those of its own list, as JSON.",
        args: {
          entity: t.arg.string({ required: true }),
          where: t.arg({ type: 'JSON' }),
          orderBy: t.arg({ type: 'JSON' }),
          search: t.arg.string(),
          first: t.arg.int(),
          after: t.arg.string(),
        },
        resolve: (_, { entity, ...request }, { records }, info): Page => {
          const page = records.read.list(entity, request, selectedOfPage(info));
          const __typename = records.access.entity(entity).name;
          return { ...page, records: async () => (await page.records()).map((record) => ({ ...record, __typename })) };
        },
      }),
  };
}
