import { aggregateType, groupArguments, groupType, selectedMeasures } from './aggregate-types.ts';
import { listArguments } from './connections.ts';
import { whereArgument } from './filter-types.ts';
import type { FieldMakers, Kit, Types } from './kit.ts';
import { connectionType, recordType } from './record-types.ts';
import type { Root } from './root-fields.ts';
import { selectedOfPage, selectedOfRecord } from './selections.ts';

export type QueryFields = PothosSchemaTypes.QueryFieldBuilder<Types, object>;

export function entityQueries(
  kit: Kit,
  t: QueryFields,
  { entity, names: { queries }, deprecationReason }: Root,
): FieldMakers {
  const { name } = entity;
  const where = () => whereArgument(kit, t.arg, entity);
  return {
    [queries.get]: () =>
      t.field({
        type: recordType(kit, entity),
        deprecationReason,
        args: { id: t.arg.id({ required: true }) },
        resolve: (_, { id }, { records }, info) => {
          records.budget.spend(1);
          return records.read.get(name, String(id), selectedOfRecord(info));
        },
      }),
    [queries.list]: () =>
      t.field({
        type: connectionType(kit, entity),
        nullable: false,
        deprecationReason,
        args: listArguments(kit, t.arg, entity),
        resolve: (_, request, { records }, info) => records.read.list(name, request, selectedOfPage(info)),
      }),
    [queries.aggregate]: () =>
      t.field({
        type: aggregateType(kit, entity),
        nullable: false,
        deprecationReason,
        args: where(),
        resolve: (_, request, { records }, info) =>
          records.read.aggregate(name, { ...request, measures: selectedMeasures(info) }),
      }),
    [queries.groups]: () =>
      t.field({
        type: [groupType(kit, entity)],
        nullable: false,
        deprecationReason,
        args: { ...where(), ...groupArguments(kit, t.arg, entity) },
        resolve: async (_, request, { records }, info) => {
          const groups = await records.read.groups(name, { ...request, measures: selectedMeasures(info) });
          records.budget.spend(groups.length);
          return groups;
        },
      }),
  };
}
