import type { FieldPath } from '../fields/field.ts';
import type { Shape } from '../plan/layout.ts';
import type { Transition } from '../plan/transition.ts';
import type { TenantDatabase } from './tenant-database.ts';
import type { WritePhase } from './write/drafter.ts';

/** A tenant as of one epoch: what it serves, and how it is written. It never changes; a newer one replaces it. */
export interface TenantState extends Shape, WritePhase {
  readonly id: string;
  /** The epoch at which it was created, which tells it from an earlier tenant of the same name. */
  readonly since: number;
  /** How often it has been moved from one kind of storage to the other. */
  readonly moves: number;
  readonly version: number;
  readonly database: TenantDatabase;
  /** While a change is being prepared, the version whose references every write must respect already. */
  readonly next?: Shape & {
    readonly transitions: readonly Transition[];
    /** Those that it gains. A replica that serves it already may be making them, so a delete looks for each. */
    readonly references: readonly { readonly source: string; readonly path: FieldPath }[];
  };
  /** The tenant as the catalog has it now. For when MongoDB has refused this state as outdated. */
  refresh(): Promise<TenantState>;
  /** After a read: throws if a change may have erased what it looked for. No fence stops a read that outlives its lease. */
  confirmRead(): Promise<void>;
}
