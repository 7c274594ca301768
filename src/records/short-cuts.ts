import { readChanges } from '../fields/read-values.ts';
import type { Entity } from '../model/model.ts';
import { EVERYTHING } from '../plan/filter.ts';
import { standsAlone } from '../plan/plan-write.ts';
import type { Store } from '../store/store.ts';
import type { Access } from './access.ts';
import { explainDuplicate } from './conflicts.ts';
import { WriteBatch } from './write-batch.ts';
import type { Given, Written } from './writes.ts';

// The commonest writes need no transaction of their own. These make them, and give nothing for any other.

export async function createAlone(
  entity: Entity,
  inputs: readonly Given[],
  access: Access,
  store: Store,
): Promise<Written[] | undefined> {
  const [only, second] = inputs;
  const isPlain = !second && !access.scope.tenant.next && access.rule(entity, 'create') === EVERYTHING;
  if (!only || !isPlain) return undefined;
  const batch = new WriteBatch(entity, access, store);
  const record = batch.create(batch.match(...only));
  return (await batch.insertAlone()) && record ? [{ record, outcome: 'created' }] : undefined;
}

export async function updateAlone(
  entity: Entity,
  { id, input, ifVersion }: { id: string; input: unknown; ifVersion?: number },
  access: Access,
  store: Store,
): Promise<Written[] | undefined> {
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
