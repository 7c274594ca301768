import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { EVERYTHING, type Filter } from '../../plan/filter.ts';
import { type Change, type Deletion, recordOf, type Write } from './write.ts';
import { WritePlanner } from './write-planner.ts';

/** A write that `outer` makes to another entity, as a part of its own work. */
export function writeWithin(outer: Write, entity: Entity): Write {
  const { access, commit, issues, hookDepth, lend } = outer;
  return { entity, access, commit, issues, planner: new WritePlanner(entity, access), hookDepth, lend, outer };
}

/** Tells each write that this one is inside of which records it has changed, since they may hold an earlier copy. */
export function reportTouched(write: Write, changes: readonly Change[], { deleted }: Deletion): void {
  const keys = [
    ...changes.flatMap(({ draft }) => (draft ? keyOf(write.entity.name, draft.record.id) : [])),
    ...[...deleted].flatMap(([entity, ids]) => [...ids].map((id) => keyOf(entity, id))),
  ];
  for (let { outer } = write; outer; outer = outer.outer) {
    outer.touched ??= new Set();
    for (const key of keys) outer.touched.add(key);
  }
}

/** Notes what a hook's answer depends on beside single records. The outermost write takes the locks, last of all. */
export function reportConsulted(write: Write, entities: readonly string[]): void {
  let outermost = write;
  while (outermost.outer) outermost = outermost.outer;
  outermost.consulted ??= new Set();
  for (const entity of entities) outermost.consulted.add(entity);
}

export function isTouched({ entity, touched }: Write, change: Change): boolean {
  return touched?.has(keyOf(entity.name, recordOf(change)?.id ?? '')) ?? false;
}

/**
 * Reads again those of the write's records that inner writes have changed since it saved them. For an answer, one that
 * the caller can no longer read is left as the caller's own write made it.
 */
export async function catchUp(write: Write, changes: readonly Change[], { isForAnswer = false } = {}): Promise<void> {
  const stale = changes.filter((change) => change.action !== 'delete' && isTouched(write, change));
  if (!stale.length) return;
  const ids = stale.map((change) => recordOf(change)?.id ?? '');
  const { entity, access } = write;
  const filter = isForAnswer && entity.grants.read ? access.visible(entity) : EVERYTHING;
  const byId = await readAgain(write, ids, filter);
  for (const [index, change] of stale.entries())
    change.latest = byId.get(ids[index] ?? '') ?? (filter === EVERYTHING ? change.latest : undefined);
}

/** The same for records that `root` is about to delete, in `write` or in a cascade, and that a hook has written. */
export async function catchUpDoomed(root: Write, [write, changes]: readonly [Write, readonly Change[]]): Promise<void> {
  const asRootSeesIt = { ...write, touched: root.touched };
  const stale = changes.filter((each) => each.action === 'delete' && isTouched(asRootSeesIt, each));
  if (!stale.length) return;
  const ids = stale.map(({ before }) => before?.record.id ?? '');
  const byId = await readAgain(write, ids, EVERYTHING);
  for (const [index, change] of stale.entries()) change.lastStored = byId.get(ids[index] ?? '') ?? null;
}

async function readAgain(
  { entity, commit }: Write,
  ids: readonly string[],
  filter: Filter,
): Promise<Map<string, EntityRecord>> {
  const found = await commit.store.reader.byIds({ entity: entity.name, filter }, ids);
  return new Map(found.map((record) => [record.id, record]));
}

function keyOf(entity: string, id: string): string {
  return `${entity} ${id}`;
}
