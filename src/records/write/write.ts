import type { ApiError } from '../../base/errors.ts';
import type { Issues } from '../../base/issues.ts';
import type { Values } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import type { Link } from '../../plan/links.ts';
import type { Input } from '../../plan/plan-write.ts';
import type { Row } from '../../store/documents/row.ts';
import type { Store } from '../../store/store.ts';
import type { Draft } from '../../store/write/drafter.ts';
import type { Locks } from '../../store/write/locks.ts';
import type { Access } from '../access.ts';
import type { Source } from '../for-code/source.ts';
import { hasHooks } from '../hooks/hooks-of.ts';
import type { Quota } from './quota.ts';
import type { Target } from './targets.ts';
import type { WritePlanner } from './write-planner.ts';

/** One attempt at a write to one entity: what every stage works with. */
export interface Write {
  /** As the caller's role sees it. */
  readonly entity: Entity;
  readonly access: Access;
  readonly planner: WritePlanner;
  readonly commit: Commit;
  /** The faults of its inputs, which are reported together. */
  readonly issues: Issues;
  /** How many hooks it is inside of. */
  readonly hookDepth: number;
  /** The caller's records, in the transaction of `outer`, for its hooks. */
  lend(outer: Write): Source;
  /** An `onDelete` makes it, so it is the model's own and no grant judges it. */
  readonly isPolicy?: boolean;
  /** The write that this one is a part of, in the same transaction. */
  readonly outer?: Write;
  /** The records that writes inside this one have changed. Absent if there were no such writes. */
  touched?: Set<string>;
  /** The entities that its hooks have listed or counted. */
  consulted?: Set<string>;
}

/** What a caller asks for. */
export interface WriteRequest {
  /** Set for a create or an update of one record, which may share a transaction or do without one. */
  readonly single?: 'create' | 'update';
  /** The input of a `single` write, as it was given. */
  readonly input?: unknown;
  /** The id of a record that many are likely to be writing at once. */
  readonly contended?: string;
  /** Matches the inputs' keys to fields, and finds the records that they are for. */
  find(write: Write): Promise<Change[]>;
}

export type Road = (request: WriteRequest, write: Write) => Promise<Change[]>;

/** What a write does to one record. The stages fill in the members that are not readonly. */
export interface Change {
  readonly action: 'create' | 'update' | 'delete';
  readonly input: Input;
  /** Where its faults go: the write's, except in a dry run. */
  readonly issues: Issues;
  /** Absent for a create. */
  readonly before?: Row;
  /** Reset what the input leaves out, where an update would keep it. */
  readonly isReplacement?: boolean;
  /** All of a new record's, or those that an update changes. */
  values?: Values;
  /** Its values before a hook added to them. */
  proposed?: Values;
  /** Values that keep each list's objects where they are. */
  readonly inPlace?: Values;
  /** The references that it adds. */
  targets?: readonly Target[];
  /** Absent for a delete, and for an update that changes nothing. */
  draft?: Draft;
  /** The record, where an inner write has changed it again. */
  latest?: EntityRecord;
  /** For a delete, if a hook has written the record since it was read. Null if that deleted it, and ran its hooks. */
  lastStored?: EntityRecord | null;
}

/** All that a write's deletes come to, with their cascades. */
export interface Deletion {
  /** Their ids, by entity. */
  readonly deleted: ReadonlyMap<string, ReadonlySet<string>>;
  /** The cascades that hooks are to see. */
  readonly hooked: readonly (readonly [Write, readonly Change[]])[];
}

/** A way to commit a write. The stages are the same for all, and leave to it whatever differs. */
export interface Commit {
  /** Shows the records as they are before the write. */
  readonly store: Store;
  readonly quota: Quota;
  /** Absent where there is no transaction. */
  readonly locks?: Locks;
  /** Its transaction may hold other writes of the same caller. */
  readonly isCompound?: boolean;
  /** Stands in for a record that this way can update without reading it. */
  assume?(write: Write, id: string, input: Input, ifVersion: number | undefined): Row | undefined;
  /** Whether the target of a reference will be written before it. */
  isComing?(link: Link): boolean;
  /** For a way that saves nothing: runs `work` in a transaction that is undone. */
  rehearse?<T>(work: (commit: Commit) => Promise<T>): Promise<T>;
  /** Throws the error, unless this way goes on to find every fault. */
  refuse(change: Change, error: ApiError): void;
  /** Throws the write's issues, if it has any, and otherwise drafts and stores its changes. */
  save(write: Write, changes: readonly Change[], deletion: Deletion): Promise<void>;
  /** Gives `look` the records as they are after `save`, and those of `changes` that it has stored. */
  inspect(
    write: Write,
    changes: readonly Change[],
    look: (store: Store, saved: readonly Change[]) => Promise<void>,
  ): Promise<void>;
}

export function isUnchanged({ action, values }: Change): boolean {
  return action === 'update' && values !== undefined && !Object.keys(values).length;
}

/** As it is now, or as it was if it is deleted. A new one has none until it is saved. */
export function recordOf({ latest, draft, before }: Change): EntityRecord | undefined {
  return latest ?? (draft ?? before)?.record;
}

/** A hook is shown a whole record, and one is carried over to the next model whole. */
export function needsWholeRows({ entity: { name }, access: { scope } }: Write): boolean {
  return scope.tenant.mirrors.has(name) || hasHooks(scope, name);
}
