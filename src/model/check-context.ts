import type { KeyTable } from '../base/keys.ts';
import type { Limits } from '../base/limits.ts';
import type { Field } from '../fields/field.ts';
import type { Place } from './faults.ts';
import type { NameRegistry } from './name-registry.ts';

/** What the checks of one model share. Its fields keep this alive, so it must not hold the model that came before. */
export interface CheckContext {
  readonly limits: Limits;
  /** By entity, the fields that the tenant itself has declared so far. */
  readonly ownSoFar: ReadonlyMap<string, ReadonlySet<string> | undefined>;
  readonly typeNames: NameRegistry;
  /** Gives an entity's type name for any spelling of it. */
  readonly entityNames: KeyTable<{ readonly name: string }>;
  /** Where each field was defined, for the checks that need the whole model. */
  readonly places: Map<Field, Place>;
  readonly mostSize: number;
  /** Adds to the model's size, and stops the check once that is over `mostSize`. */
  grow(size: number): void;
}
