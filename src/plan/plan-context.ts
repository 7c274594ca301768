import type { Limits } from '../base/limits.ts';
import type { Entity, Model } from '../model/model.ts';
import type { Filter } from './filter.ts';

/** What planning needs to know of the caller. */
export interface PlanContext {
  /** The model as the caller's role sees it. */
  readonly model: Model;
  readonly limits: Limits;
  /** The records of an entity that the caller may read. Whatever reaches that entity is narrowed by it. */
  visible(entity: Entity): Filter;
}
