import { memoize } from '../../base/memoize.ts';
import type { Model } from '../../model/model.ts';
import type { Scope } from '../access.ts';
import type { EntityHooks, Hooks } from './hook.ts';

const EVERY_ENTITY = '*';
const NONE: readonly EntityHooks[] = [];

/** A hook finds its entity as any caller does, so it follows a rename. One whose entity the tenant lacks never runs. */
const byEntity = memoize((hooks: Hooks) =>
  memoize((model: Model): ReadonlyMap<string, readonly EntityHooks[]> => {
    const found = new Map<string, readonly EntityHooks[]>();
    const general = hooks[EVERY_ENTITY] ? [hooks[EVERY_ENTITY]] : NONE;
    for (const [key, own] of Object.entries(hooks)) {
      const name = key === EVERY_ENTITY ? undefined : model.entityKeys.get(key)?.name;
      if (name && own) found.set(name, [...(found.get(name) ?? general), own]);
    }
    return found.set(EVERY_ENTITY, general);
  }),
);

/** An entity's hooks, in the order in which they run: those for every entity, and then its own. */
export function hooksOf({ hooks, tenant }: Scope, entity: string): readonly EntityHooks[] {
  if (!hooks) return NONE;
  const all = byEntity(hooks)(tenant.model);
  return all.get(entity) ?? all.get(EVERY_ENTITY) ?? NONE;
}

export function hasHooks(scope: Scope, entity: string): boolean {
  return hooksOf(scope, entity).length > 0;
}
