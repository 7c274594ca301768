import type { GraphQLSchema } from 'graphql';
import { mapInSteps, type Steps } from '../../base/steps.ts';
import { declareNeeds } from '../custom/declare-needs.ts';
import { graft } from '../custom/graft.ts';
import { ROOT_TYPES, type Slice } from '../slices/slice.ts';
import { GENERIC_MUTATIONS, genericMutations, hasGenericMutation } from './generic-mutations.ts';
import { genericQueries } from './generic-queries.ts';
import { Kit } from './kit.ts';
import { canMutate, entityMutations } from './mutations.ts';
import { entityQueries } from './queries.ts';
import { rootsOf } from './root-fields.ts';
import { changeCursorQuery, entitySubscriptions } from './subscriptions.ts';

/** Compiles a slice, or a whole model. The schema holds nothing of any tenant but the shape of its API. */
export function* buildSchema(slice: Slice): Steps<GraphQLSchema> {
  const kit = new Kit(slice);
  const { builder, model } = kit;
  const { custom = [] } = slice;
  const roots = rootsOf(model);
  const readable = roots.filter(({ entity }) => entity.grants.read);
  const writable = roots.filter(({ entity }) => canMutate(entity));
  const generic = GENERIC_MUTATIONS.filter((name) => slice.parts?.has(name) ?? hasGenericMutation(model, name));

  builder.queryType({});
  yield* mapInSteps(readable, (root) => builder.queryFields((t) => kit.wanted(entityQueries(kit, t, root))));
  builder.queryFields((t) => kit.wanted({ ...genericQueries(kit, t), ...changeCursorQuery(t) }));
  yield* kit.finish();

  // graphql-js finds no fault in an operation whose root type is missing, so a slice has that even if it is empty.
  if (slice.parts?.has(ROOT_TYPES.mutation) ?? (generic.length > 0 || custom.some(({ on }) => on === 'Mutation'))) {
    builder.mutationType({});
    yield* mapInSteps(writable, (root) => builder.mutationFields((t) => kit.wanted(entityMutations(kit, t, root))));
    builder.mutationFields((t) => kit.wanted(genericMutations(kit, t, generic)));
    yield* kit.finish();
  }

  if (slice.parts?.has(ROOT_TYPES.subscription) ?? readable.length > 0) {
    builder.subscriptionType({});
    yield* mapInSteps(readable, (root) =>
      builder.subscriptionFields((t) => kit.wanted(entitySubscriptions(kit, t, root))),
    );
    yield* kit.finish();
  }

  declareNeeds(kit, custom);
  yield* kit.finish();
  return yield* kit.toSchema((types) => graft(types, custom));
}
