import type { Limits } from '../../base/limits.ts';
import type { Field } from '../../fields/field.ts';
import type { EntityKeys } from '../entity-keys.ts';
import type { Place } from '../faults.ts';
import type { Ledger } from './ledger.ts';
import type { Outline } from './outline-entities.ts';

/** What the checks of one model share. Nothing that they make may keep it alive. */
export interface CheckContext {
  readonly limits: Limits;
  /** What each name of the tenant's own begins with, if its bases ask for that. */
  readonly prefix: string | undefined;
  /** By entity, the fields that the tenant itself has declared so far. */
  readonly ownSoFar: ReadonlyMap<string, ReadonlySet<string> | undefined>;
  readonly ledger: Ledger;
  /** Gives an entity's type name for any spelling of it. */
  readonly entityNames: EntityKeys<Outline>;
  /** Where each field was defined, for the checks that need the whole model. One that was taken over is not here. */
  readonly places: Map<Field, Place>;
  /** The ledger stops the check once the model is larger. */
  readonly mostSize: number;
}
