import type { GraphQLResolveInfo } from 'graphql';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Action, Model } from '../../model/model.ts';
import { RELATIVE_VERBS } from '../../plan/relative-changes.ts';
import type { Records } from '../../records/records.ts';
import { type FieldMakers, type Kit, mapOf } from './kit.ts';
import { ifVersion, type MutationFields, recordsFor } from './mutations.ts';
import { anyRecordOf } from './record-types.ts';
import { RELATIVE_DESCRIPTIONS } from './relative-types.ts';
import type { TenantContext } from './tenant-context.ts';

const ACTIONS = new Map<string, Action>([
  ['_createRecord', 'create'],
  ['_updateRecord', 'update'],
  ['_deleteRecord', 'delete'],
]);

export const GENERIC_MUTATIONS: readonly string[] = [...ACTIONS.keys()];

/** A role has each of them if it may do that to some entity. */
export function hasGenericMutation({ entities }: Model, name: string): boolean {
  const action = ACTIONS.get(name);
  return action !== undefined && entities.some(({ grants }) => grants[action]);
}

/** The writes that are the same for every tenant, as far as they are among `names`. */
export function genericMutations(kit: Kit, t: MutationFields, names: readonly string[]): FieldMakers {
  const type = () => anyRecordOf(kit, kit.model.entities);
  const entity = () => t.arg.string({ required: true });
  const id = () => t.arg.id({ required: true });
  const values = (required: boolean) => t.arg({ type: 'JSON', required, description: 'Spelled as `_values` is.' });
  const relative = () =>
    mapOf(
      RELATIVE_VERBS.map((name) => ({ name })),
      ({ name }) => (kit.has(name) ? t.arg({ type: 'JSON', description: RELATIVE_DESCRIPTIONS[name] }) : undefined),
    );
  const makers: FieldMakers = {
    _createRecord: () =>
      t.field({
        type: type(),
        description: 'Creates a record of any entity.',
        args: { entity: entity(), values: values(true) },
        resolve: resolver((records, args) => records.create(args.entity, args.values)),
      }),
    _updateRecord: () =>
      t.field({
        type: type(),
        description: 'Changes the given fields of a record of any entity.',
        args: { entity: entity(), id: id(), values: values(false), ...relative(), ifVersion: ifVersion(t) },
        resolve: resolver((records, args) => records.update(args.entity, String(args.id), args.values ?? {}, args)),
      }),
    _deleteRecord: () =>
      t.field({
        type: type(),
        description: 'Deletes a record of any entity, and gives it as it was.',
        args: { entity: entity(), id: id(), ifVersion: ifVersion(t) },
        resolve: resolver((records, args) => records.delete(args.entity, String(args.id), args.ifVersion ?? undefined)),
      }),
  };
  return Object.fromEntries(Object.entries(makers).filter(([name]) => names.includes(name)));
}

function resolver<Args extends { readonly entity: string }>(
  write: (records: Records, args: Args) => Promise<EntityRecord>,
) {
  return async (_: unknown, args: Args, context: TenantContext, info: GraphQLResolveInfo): Promise<EntityRecord> => {
    const __typename = context.records.access.entity(args.entity).name;
    return { __typename, ...(await write(recordsFor(context, info), args)) };
  };
}
