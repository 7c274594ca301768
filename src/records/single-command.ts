import { readChanges } from '../fields/read-values.ts';
import { type Entity, referencesOf } from '../model/model.ts';
import { EVERYTHING } from '../plan/filter.ts';
import { standsAlone } from '../plan/plan-write.ts';
import type { Store } from '../store/store.ts';
import type { Access } from './access.ts';
import { explainDuplicate } from './conflicts.ts';
import { WriteBatch } from './write-batch.ts';
import type { Given, Written } from './writes.ts';

// One command is atomic by itself. These make the writes that need no more, and give nothing for any other.

const standalone = new WeakMap<Entity, boolean>();

export async function createAlone(
  entity: Entity,
  inputs: readonly Given[],
  access: Access,
  store: Store,
): Promise<Written[] | undefined> {
  const [only, second] = inputs;
  const isAlone = standalone.get(entity) ?? referencesOf(access.whole(entity).fields).length === 0;
  standalone.set(entity, isAlone);
  if (!only || second || !isAlone || access.scope.tenant.next || access.rule(entity, 'create') !== EVERYTHING)
    return undefined;
  const batch = new WriteBatch(entity, access, store);
  const record = batch.create(batch.match(...only));
  await batch.check();
  await batch.write();
  return record && [{ record, outcome: 'created' }];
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
