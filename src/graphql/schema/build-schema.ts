import { assertValidSchema, type GraphQLSchema, specifiedDirectives } from 'graphql';
import type { Model } from '../../model/model.ts';
import { ATOMIC } from '../atomic.ts';
import { genericQueries } from './generic-queries.ts';
import { Kit } from './kit.ts';
import { canMutate, entityMutations } from './mutations.ts';
import { entityQueries } from './queries.ts';
import { rootFields } from './root-fields.ts';
import { changeCursorQuery, entitySubscriptions } from './subscriptions.ts';

/** Compiles a model, or a role's part of one. The schema holds nothing of any tenant but the shape of its API. */
export function buildSchema(model: Model): GraphQLSchema {
  const kit = new Kit(model);
  const { builder } = kit;
  builder.queryType({
    fields: (t) =>
      kit.finish({
        ...rootFields(model, (root) => entityQueries(kit, t, root)),
        ...genericQueries(kit, t),
        ...changeCursorQuery(t),
      }),
  });
  if (model.entities.some(canMutate)) {
    builder.mutationType({ fields: (t) => kit.finish(rootFields(model, (root) => entityMutations(kit, t, root))) });
  }
  if (model.entities.some(({ grants }) => grants.read)) {
    builder.subscriptionType({
      fields: (t) => kit.finish(rootFields(model, (root) => entitySubscriptions(kit, t, root))),
    });
  }
  // Unsorted, fields keep the order that the model gives them.
  const schema = builder.toSchema({ sortSchema: false, directives: [...specifiedDirectives, ATOMIC] });
  assertValidSchema(schema);
  return schema;
}
