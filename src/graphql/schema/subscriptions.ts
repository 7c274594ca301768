import type { Entity } from '../../model/model.ts';
import type { ChangeEvent, WatchRequest } from '../../records/watch/watch.ts';
import { whereType } from './filter-types.ts';
import type { FieldMakers, Kit, Output, Types } from './kit.ts';
import type { QueryFields } from './queries.ts';
import { recordType } from './record-types.ts';
import type { Root } from './root-fields.ts';

type SubscriptionFields = PothosSchemaTypes.SubscriptionFieldBuilder<Types, object>;

/** The root value of a subscription as it starts. For each event, the root value is the event. */
export interface SubscriptionRoot {
  watch(request: Pick<WatchRequest, 'entity' | 'where' | 'after'>): Promise<AsyncIterable<unknown>>;
}

/** The root value of a query that names `_changeCursor`. */
export interface QueryRoot {
  readonly changeCursor: Promise<string>;
}

export const CHANGE_CURSOR = '_changeCursor';

export function changeCursorQuery(t: QueryFields): FieldMakers {
  return {
    [CHANGE_CURSOR]: () =>
      t.string({
        nullable: false,
        description: "A moment before this request's reads. Give it to a subscription as `after`, to miss nothing.",
        resolve: (root) => (root as QueryRoot).changeCursor,
      }),
  };
}

export function entitySubscriptions(
  kit: Kit,
  t: SubscriptionFields,
  { entity, names, deprecationReason }: Root,
): FieldMakers {
  return {
    [names.subscriptions.changed]: () =>
      t.field({
        type: payloadType(kit, entity),
        nullable: false,
        deprecationReason,
        args: {
          where: t.arg({ type: whereType(kit, entity), description: "On the record's own fields." }),
          after: t.arg.string({ description: "An event's `cursor`, or `_changeCursor`. The default is now." }),
        },
        subscribe: (root, { where, after }) => (root as SubscriptionRoot).watch({ entity: entity.name, where, after }),
        resolve: (event) => event as ChangeEvent,
      }),
  };
}

function payloadType(kit: Kit, entity: Entity): Output<ChangeEvent> {
  const kinds = () => ['CREATED', 'UPDATED', 'DELETED'].map((name) => ({ name }));
  return kit.object<ChangeEvent>(entity.names.types.changePayload, undefined, (t) => ({
    kind: t.field({ type: kit.enum('ChangeKind', undefined, kinds), nullable: false, resolve: ({ kind }) => kind }),
    id: t.id({ nullable: false, resolve: ({ id }) => id }),
    record: t.field({
      type: recordType(kit, entity),
      description: 'As the write left it. Null once it is deleted, or no longer matches.',
      resolve: ({ record }) => record,
    }),
    cursor: t.string({
      nullable: false,
      description: 'Give it as `after`, to go on from this event.',
      resolve: (event) => event.cursor(),
    }),
  }));
}
