import type { Entity } from '../../../model/model.ts';
import { hasRelation } from '../../../plan/filter.ts';
import { hasNested } from '../../../plan/plan-write.ts';
import { tableOf } from '../../../store/documents/tables.ts';
import type { Transaction } from '../../../store/store.ts';
import type { Access } from '../../access.ts';
import { hasHooks } from '../../hooks/hooks-of.ts';
import type { Change, Commit, WriteRequest } from '../write.ts';
import { InTransaction } from './in-transaction.ts';
import { inTurn } from './record-turns.ts';
import { NEEDS_TRANSACTION, WithoutTransaction } from './without-transaction.ts';

type Run = (commit: Commit) => Promise<Change[]>;

/**
 * Commits a write in the cheapest way that suits it. Most are of one record: those that arrive together share a
 * transaction, and a plain one that arrives alone needs none, unless it must pass a gate. `run` takes the write down
 * its road, once for each try.
 */
export function commitWrite(request: WriteRequest, entity: Entity, access: Access, run: Run): Promise<Change[]> {
  if (request.contended === undefined) return commitNow(request, entity, access, run);
  return inTurn(access.scope, `${entity.name} ${request.contended}`, () => commitNow(request, entity, access, run));
}

async function commitNow({ single, input }: WriteRequest, entity: Entity, access: Access, run: Run): Promise<Change[]> {
  const { tenant, signal, memory, limits } = access.scope;
  const { database } = tenant;
  const work = (transaction: Transaction): Promise<Change[]> => run(new InTransaction(transaction, limits));
  // Hooks and children may write anything, and take any time.
  const isPlain = single && !hasHooks(access.scope, entity.name) && !hasNested(entity, input);
  // A rule is held once the whole group is saved, when two writes could vouch for each other.
  if (isPlain && !hasRelation(access.rule(entity, single)) && !hasRelation(access.ruleAfter(entity, single))) {
    const kind = `${single} ${access.rulesKey}`;
    const collection = tableOf(tenant.layout, entity.name).key;
    const shared = await database.share({ phase: tenant, collection, kind, signal, memory, work });
    if (shared) return shared;
    try {
      if (!tenant.storage.hasGates) return await run(new WithoutTransaction(access.scope));
    } catch (error) {
      if (error !== NEEDS_TRANSACTION) throw error;
    }
  }
  return database.transactions.run(tenant, work, access.scope);
}
