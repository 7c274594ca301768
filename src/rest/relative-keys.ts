import { memoize } from '../base/memoize.ts';
import type { Entity } from '../model/model.ts';
import { inputFieldsOf } from '../plan/plan-write.ts';
import { RELATIVE_VERBS, type RelativeVerb } from '../plan/relative-changes.ts';

/** The key of a `PATCH` for each verb: `_increment`. One that a field answers to, as `increment` does, is that field's. */
export const relativeKeysOf: (entity: Entity) => readonly (readonly [RelativeVerb, string])[] = memoize((entity) =>
  RELATIVE_VERBS.map((verb) => [verb, `_${verb}`] as const).filter(([, key]) => !inputFieldsOf(entity).keys.get(key)),
);
