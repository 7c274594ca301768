import type { ApiError } from '../../../base/errors.ts';
import type { Limits } from '../../../base/limits.ts';
import type { Store, Transaction } from '../../../store/store.ts';
import type { Locks } from '../../../store/write/locks.ts';
import { explainDuplicate } from '../conflicts.ts';
import { Quota } from '../quota.ts';
import type { Change, Commit, Deletion, Write } from '../write.ts';
import { draftChanges } from './draft-changes.ts';

/** Commits with a transaction: the write's own, one that it shares with other requests, or that of `atomic`. */
export class InTransaction implements Commit {
  readonly store: Store;
  readonly locks: Locks;
  readonly quota: Quota;
  readonly isCompound: boolean;

  constructor(transaction: Transaction, limits: Limits, { isCompound = false } = {}) {
    this.store = transaction;
    this.locks = transaction.locks;
    this.quota = new Quota(limits, transaction.useMemory);
    this.isCompound = isCompound;
  }

  refuse(_: Change, error: ApiError): never {
    throw error;
  }

  async save(write: Write, changes: readonly Change[], { deleted }: Deletion): Promise<void> {
    const { drafter, writer } = this.store;
    const drafts = await draftChanges(write, changes, drafter);
    try {
      await writer.save(write.entity.name, drafts);
    } catch (error) {
      throw explainDuplicate(error, write, changes);
    }
    for (const [entity, ids] of deleted) await writer.delete(entity, [...ids]);
  }

  inspect(_: Write, changes: readonly Change[], look: Parameters<Commit['inspect']>[2]): Promise<void> {
    return look(
      this.store,
      changes.filter(({ draft }) => draft),
    );
  }
}
