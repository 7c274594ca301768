import type { ApiError } from '../../../base/errors.ts';
import { EVERYTHING } from '../../../plan/filter.ts';
import { type Input, standsAlone } from '../../../plan/plan-write.ts';
import { unavailable } from '../../../store/connection/failures.ts';
import type { Row } from '../../../store/documents/row.ts';
import type { Store } from '../../../store/store.ts';
import type { Scope } from '../../access.ts';
import { explainDuplicate } from '../conflicts.ts';
import { Quota } from '../quota.ts';
import type { Change, Commit, Write } from '../write.ts';
import { draftChanges } from './draft-changes.ts';

/** Nothing was written, and the write must start again in a transaction. */
export const NEEDS_TRANSACTION = new Error('This write needs a transaction.');

/** Commits a write of one record that has nothing to look up, before or after, with one command. */
export class WithoutTransaction implements Commit {
  readonly quota: Quota;
  readonly #store: Store;
  #ifVersion: number | undefined;

  constructor(scope: Scope) {
    this.#store = scope.tenant.database.open(scope.tenant, scope);
    this.quota = new Quota(scope.limits, this.#store.useMemory);
  }

  /** What a stage reads here could change before the write. */
  get store(): never {
    throw NEEDS_TRANSACTION;
  }

  /** A record with no values, so that every value of the input is a change. `Writer.patch` finds out whether one is. */
  assume({ entity, access }: Write, id: string, input: Input, ifVersion: number | undefined): Row | undefined {
    if (!standsAlone(input, access.grant(entity, 'update')) || access.changeable(entity, 'update') !== EVERYTHING)
      return undefined;
    this.#ifVersion = ifVersion;
    return { record: { id, _version: 0, _createdAt: '', _updatedAt: '' }, document: {}, unreadBytes: 0 };
  }

  refuse(_: Change, error: ApiError): never {
    throw error;
  }

  async save(write: Write, changes: readonly Change[]): Promise<void> {
    const { entity, access } = write;
    const { next, mirrors, hasMoved } = access.scope.tenant;
    const { drafter, writer } = this.#store;
    const [change] = changes;
    if (!change || next || mirrors.has(entity.name) || access.ruleAfter(entity, change.action) !== EVERYTHING)
      throw NEEDS_TRANSACTION;
    const [draft] = await draftChanges(write, changes, drafter);
    if (!draft) throw NEEDS_TRANSACTION;
    try {
      if (draft.update) {
        const record = await writer.patch(entity.name, draft, this.#ifVersion);
        if (!record) throw NEEDS_TRANSACTION;
        change.draft = { ...draft, record };
      } else await writer.save(entity.name, [draft]);
    } catch (error) {
      throw explainDuplicate(error, write, changes);
    }
    // It may have been made in time to be copied, or in a place that is no longer the tenant's.
    if (await hasMoved?.()) throw unavailable();
  }

  inspect(): never {
    throw new Error('A write that is judged once it is saved needs a transaction.');
  }
}
