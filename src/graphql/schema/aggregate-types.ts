import type { FieldMap, InputFieldMap } from '@pothos/core';
import type { GraphQLResolveInfo } from 'graphql';
import { memberOf } from '../../base/json.ts';
import { leafOf, operatorsOf, pathName, type Values } from '../../fields/field.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import { type Summary, summariesOf } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import { DATE_UNITS, FUNCTIONS, type GroupRequest } from '../../plan/plan-groups.ts';
import type { Group } from '../../store/query/groups.ts';
import { type Arguments, type Fields, type Input, type Kit, mapOf, type Output } from './kit.ts';
import { directionType } from './order-types.ts';
import { fieldsIn, namesIn } from './selections.ts';

/** The fields of each part of a group, under the names of that part's types. */
function partsOf(entity: Entity) {
  const { types } = entity.names;
  const all = summariesOf(entity);
  const numbers = all.filter(({ path }) => leafOf(path).type.total && !SYSTEM_FIELDS.includes(leafOf(path)));
  const ordered = all.filter(({ path }) => operatorsOf(leafOf(path)) !== 'equality');
  const totals = { type: types.totals, orderBy: types.totalsOrderBy, summaries: numbers };
  const extremes = { type: types.extremes, orderBy: types.extremesOrderBy, summaries: ordered };
  return [
    { name: 'key', type: types.groupKey, orderBy: types.groupKeyOrderBy, summaries: all },
    ...FUNCTIONS.map((name) => ({ name, ...(name === 'sum' || name === 'avg' ? totals : extremes) })),
  ].filter(({ summaries }) => summaries.length) as {
    name: Exclude<keyof Group, 'count'>;
    type: string;
    orderBy: string;
    summaries: Summary[];
  }[];
}

function groupFields(kit: Kit, t: Fields<Group>, entity: Entity, hasKey: boolean): FieldMap {
  const parts = partsOf(entity).filter(({ name }) => hasKey || name !== 'key');
  return {
    count: t.int({ nullable: false, resolve: (group) => group.count }),
    ...mapOf(parts, ({ name: part, type, summaries }) => {
      const values = kit.object<Values>(type, undefined, (t) =>
        mapOf(summaries, ({ path, deprecated }) => {
          const field = leafOf(path);
          const total = part === 'sum' || part === 'avg' ? field.type.total : undefined;
          const name = pathName(path);
          const resolve = (values: Values): unknown => memberOf(values, name);
          return t.field({ type: (total ?? kit.leaf(field)) as 'JSON', deprecationReason: deprecated, resolve });
        }),
      );
      return t.field({ type: values, nullable: false, resolve: (group) => group[part] });
    }),
  };
}

export function aggregateType(kit: Kit, entity: Entity): Output<Group> {
  const description = 'Each figure is null when no record has a value for it.';
  return kit.object<Group>(entity.names.types.aggregate, description, (t) => groupFields(kit, t, entity, false));
}

export function groupType(kit: Kit, entity: Entity): Output<Group> {
  return kit.object<Group>(entity.names.types.group, undefined, (t) => groupFields(kit, t, entity, true));
}

export function groupArguments(kit: Kit, arg: Arguments, entity: Entity): InputFieldMap {
  const { types } = entity.names;
  const by = kit.input(types.groupBy, undefined, (t) => ({
    field: t.field({ type: kit.enum(types.groupField, undefined, () => summariesOf(entity)), required: true }),
    unit: t.field({
      type: kit.enum('DateUnit', 'Weeks start on Monday.', () => DATE_UNITS.map((name) => ({ name }))),
      description: "Puts dates into buckets. A bucket's key is its start.",
    }),
  }));
  const directions = (name: string, summaries: Summary[]): Input =>
    kit.input(name, undefined, (t) =>
      mapOf(summaries, ({ deprecated }) => t.field({ type: directionType(kit), deprecationReason: deprecated })),
    );
  const orderBy = kit.input(types.groupOrderBy, 'One key. Give a list of these to order by several.', (t) => ({
    count: t.field({ type: directionType(kit) }),
    ...mapOf(partsOf(entity), ({ orderBy, summaries }) => t.field({ type: directions(orderBy, summaries) })),
  }));
  return {
    by: arg({ type: [by], required: true }),
    timeZone: arg.string({
      description: 'For date buckets: a name such as Europe/Oslo, or +02:00. The default is UTC.',
    }),
    orderBy: arg({ type: [orderBy] }),
    first: arg.int(),
  };
}

/** The figures that a query selects, so that MongoDB computes no others. */
export function selectedMeasures({ fieldNodes, fragments }: GraphQLResolveInfo): GroupRequest['measures'] {
  return Object.fromEntries(FUNCTIONS.map((part) => [part, namesIn(fieldsIn(fieldNodes, fragments, part), fragments)]));
}
