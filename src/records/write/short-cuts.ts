import { readChanges } from '../../fields/read-values.ts';
import type { Entity } from '../../model/model.ts';
import { EVERYTHING, hasRelation } from '../../plan/filter.ts';
import { standsAlone } from '../../plan/plan-write.ts';
import type { Store, Transaction } from '../../store/store.ts';
import type { Access } from '../access.ts';
import { explainDuplicate } from './conflicts.ts';
import { WriteBatch, type Written } from './write-batch.ts';
import { type Update, Writes } from './writes.ts';

// Most writes are of one record. Those that arrive together share a transaction, and a plain one that arrives alone
// needs none. These give nothing when neither will do, and the write then takes a transaction of its own.

export async function createOne(entity: Entity, input: unknown, access: Access): Promise<Written[] | undefined> {
  const shared = await share(entity, 'create', access, (writes) => writes.stageCreate(entity, [[input, []]]));
  return shared ?? insert(entity, input, access);
}

export async function updateOne(entity: Entity, update: Update, access: Access): Promise<Written[] | undefined> {
  const shared = await share(entity, 'update', access, (writes) => writes.stageUpdate(entity, update));
  return shared ?? patch(entity, update, access);
}

async function share(
  entity: Entity,
  action: 'create' | 'update',
  access: Access,
  stageIn: (writes: Writes) => Promise<WriteBatch>,
): Promise<Written[] | undefined> {
  // A rule is held once the whole group is saved, when two writes could vouch for each other.
  if (hasRelation(access.rule(entity, action))) return undefined;
  const { tenant, signal } = access.scope;
  const stage = (transaction: Transaction): Promise<WriteBatch> => stageIn(new Writes(access, transaction));
  const request = { phase: tenant, entity: entity.name, kind: `${action} ${access.rulesKey}`, signal, stage };
  return (await tenant.database.transactions.shared.join(request))?.written;
}

async function insert(entity: Entity, input: unknown, access: Access): Promise<Written[] | undefined> {
  if (access.scope.tenant.next || access.rule(entity, 'create') !== EVERYTHING) return undefined;
  const batch = new WriteBatch(entity, access, storeOf(access));
  batch.create(batch.match(input, []));
  if (batch.hasTargets) return undefined;
  batch.issues.throwIfAny();
  await batch.write();
  return batch.written;
}

async function patch(entity: Entity, { id, input, ifVersion }: Update, access: Access): Promise<Written[] | undefined> {
  const store = storeOf(access);
  const batch = new WriteBatch(entity, access, store);
  const context = batch.contextFor('update');
  const matched = batch.match(input, []);
  if (!standsAlone(matched, context.grant) || access.changeable(entity, 'update') !== EVERYTHING) return undefined;
  const changes = readChanges(matched.given, {}, [], context);
  batch.issues.throwIfAny();
  try {
    const record = await store.writer.patch(entity.name, id, changes, ifVersion);
    return record && [{ record, outcome: 'updated' }];
  } catch (error) {
    throw explainDuplicate(error, entity, access, () => []);
  }
}

function storeOf({ scope: { tenant, signal } }: Access): Store {
  return tenant.database.open(tenant, signal);
}
