import { type GraphQLResolveInfo, visit } from 'graphql';
import { badInput } from '../../base/errors.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { uniqueKeysOf } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import type { Records } from '../../records/records.ts';
import { checkSelection } from './check-selection.ts';
import { whereType } from './filter-types.ts';
import type { FieldMakers, Kit, Output, Types } from './kit.ts';
import { recordType } from './record-types.ts';
import { relativeInputs } from './relative-types.ts';
import type { Root } from './root-fields.ts';
import { selectedOfPage } from './selections.ts';
import type { TenantContext } from './tenant-context.ts';
import { createInput, updateInput } from './write-types.ts';

export type MutationFields = PothosSchemaTypes.MutationFieldBuilder<Types, object>;

export function canMutate({ grants: { create, update, delete: remove } }: Entity): boolean {
  return Boolean(create || remove || update?.fields.all.some((field) => !field.immutable));
}

export function entityMutations(kit: Kit, t: MutationFields, root: Root): FieldMakers {
  return { ...creating(kit, t, root), ...updating(kit, t, root), ...deleting(kit, t, root) };
}

function creating(kit: Kit, t: MutationFields, { entity, names: { mutations }, deprecationReason }: Root): FieldMakers {
  const { name, grants } = entity;
  if (!grants.create) return {};
  const [type, input] = [recordType(kit, entity), createInput(kit, entity, grants.create)];
  const uniqueField = () => kit.enum(entity.names.types.uniqueField, undefined, () => uniqueKeysOf(entity));
  return {
    [mutations.create]: () =>
      t.field({
        type,
        deprecationReason,
        args: { input: t.arg({ type: input, required: true }) },
        resolve: (_, args, context, info) => recordsFor(context, info).create(name, args.input),
      }),
    [mutations.createMany]: () =>
      t.field({
        type: [type],
        deprecationReason,
        description: 'Creates all of the records or none, and gives them in the same order.',
        args: { inputs: t.arg({ type: [input], required: true }) },
        resolve: (_, { inputs }, context, info) => recordsFor(context, info).createMany(name, inputs),
      }),
    ...(grants.update && {
      [mutations.upsert]: () =>
        t.field({
          type,
          deprecationReason,
          description: "Updates the record that has the input's value of `on`, or creates it.",
          args: {
            on: t.arg({ type: uniqueField(), defaultValue: 'id' }),
            input: t.arg({ type: input, required: true }),
          },
          resolve: async (_, args, context, info) =>
            (await recordsFor(context, info).upsert(name, args.input, { on: args.on as string | null })).record,
        }),
    }),
  };
}

function updating(kit: Kit, t: MutationFields, { entity, names: { mutations }, deprecationReason }: Root): FieldMakers {
  const { name, grants } = entity;
  const type = grants.update && updateInput(kit, entity, grants.update);
  if (!type) return {};
  const changes = () => ({ input: t.arg({ type }), ...relativeInputs(kit, entity, (each) => t.arg({ type: each })) });
  return {
    [mutations.update]: () =>
      t.field({
        type: recordType(kit, entity),
        deprecationReason,
        args: { id: t.arg.id({ required: true }), ...changes(), ifVersion: ifVersion(t) },
        resolve: (_, args, context, info) =>
          recordsFor(context, info).update(name, String(args.id), args.input ?? {}, args),
      }),
    ...(grants.read && {
      [mutations.updateMany]: () =>
        t.field({
          type: manyPayload(kit, entity),
          deprecationReason,
          args: { ...manyArguments(kit, t, entity), ...changes() },
          resolve: (_, args, context, info) =>
            recordsFor(context, info).updateMany(name, wholeFilter(args, info), args.input ?? {}, selectedOfPage(info)),
        }),
    }),
  };
}

function deleting(kit: Kit, t: MutationFields, { entity, names: { mutations }, deprecationReason }: Root): FieldMakers {
  const { name, grants } = entity;
  if (!grants.delete) return {};
  return {
    [mutations.delete]: () =>
      t.field({
        type: recordType(kit, entity),
        deprecationReason,
        description: 'Gives the record as it was.',
        args: { id: t.arg.id({ required: true }), ifVersion: ifVersion(t) },
        resolve: (_, args, context, info) =>
          recordsFor(context, info).delete(name, String(args.id), args.ifVersion ?? undefined),
      }),
    ...(grants.read && {
      [mutations.deleteMany]: () =>
        t.field({
          type: manyPayload(kit, entity),
          deprecationReason,
          args: manyArguments(kit, t, entity),
          resolve: (_, args, context, info) =>
            recordsFor(context, info).deleteMany(name, wholeFilter(args, info), selectedOfPage(info)),
        }),
    }),
  };
}

/** No write starts whose answer is sure to fail. */
export function recordsFor({ records }: TenantContext, info: GraphQLResolveInfo): Records {
  checkSelection(info, records);
  return records;
}

export function ifVersion(t: MutationFields) {
  return t.arg.int({ description: 'Refuse with CONFLICT unless this is still the `_version`.' });
}

function manyArguments(kit: Kit, t: MutationFields, entity: Entity) {
  return {
    where: t.arg({ type: whereType(kit, entity) }),
    all: t.arg.boolean({ description: 'Must be true for a write with no condition.' }),
  };
}

function manyPayload(kit: Kit, entity: Entity): Output<EntityRecord[]> {
  return kit.object<EntityRecord[]>(entity.names.types.manyPayload, 'The records that matched, in id order.', (t) => ({
    count: t.int({ nullable: false, resolve: (matched) => matched.length }),
    nodes: t.field({
      type: [recordType(kit, entity)],
      nullable: false,
      resolve: (matched, _, { records }) => {
        records.budget.spend(matched.length);
        return matched;
      },
    }),
  }));
}

/** GraphQL drops a condition whose variable was not supplied, which would widen a many-write. Only the text shows it. */
function wholeFilter<Args>(args: Args, { fieldNodes, variableValues }: GraphQLResolveInfo): Args {
  const where = fieldNodes[0]?.arguments?.find(({ name }) => name.value === 'where');
  if (!where) return args;
  visit(where, {
    Variable({ name: { value: name } }) {
      if (!Object.hasOwn(variableValues, name))
        throw badInput(['where'], 'condition', `the variable $${name} was not supplied.`);
    },
  });
  return args;
}
