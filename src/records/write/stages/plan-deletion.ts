import { type FieldPath, leafOf } from '../../../fields/field.ts';
import type { Reference } from '../../../fields/field-type.ts';
import { ID } from '../../../fields/system-fields.ts';
import { entityOf, type Model, referencesOf } from '../../../model/model.ts';
import { allOf, holds, isIn, not } from '../../../plan/filter.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { NO_INPUT } from '../../../plan/plan-write.ts';
import { tableOf } from '../../../store/documents/tables.ts';
import type { TenantState } from '../../../store/tenant-state.ts';
import { hasHooks } from '../../hooks/hooks-of.ts';
import { stillReferred } from '../conflicts.ts';
import { writeWithin } from '../inner-writes.ts';
import type { Change, Deletion, Write } from '../write.ts';
import { runBeforeHooks } from './run-before-hooks.ts';

export interface Inbound extends Pick<Reference, 'to' | 'onDelete'> {
  readonly source: string;
  readonly path: FieldPath;
}

type Ids = readonly [entity: string, ids: readonly string[]];

const NO_DELETION: Deletion = { deleted: new Map(), hooked: [] };

const references = new WeakMap<Model, Inbound[]>();

/** Works out `cascade` and `restrict`. Policies are the model's, so they reach records that the caller's role cannot. */
export async function planDeletion(write: Write, changes: readonly Change[]): Promise<Deletion> {
  const ids = changes.flatMap(({ action, before }) => (action === 'delete' && before ? before.record.id : []));
  if (!ids.length) return NO_DELETION;
  const policies = new Policies(write);
  await policies.cascade(ids);
  await policies.restrict();
  return { deleted: policies.doomed, hooked: policies.hooked };
}

/** The references to an entity that a model on its way gains. */
export function nextReferencesTo(entity: string, { layout, next }: TenantState): Pick<Inbound, 'source' | 'path'>[] {
  const { key } = tableOf(layout, entity);
  return (
    next?.references.filter(({ path }) => tableOf(next.layout, leafOf(path).reference?.to ?? '').key === key) ?? []
  );
}

export function referencesIn(model: Model): Inbound[] {
  const all =
    references.get(model) ??
    model.entities.flatMap(({ name, fields }) =>
      referencesOf(fields).map((path) => ({ ...(leafOf(path).reference as Reference), source: name, path })),
    );
  references.set(model, all);
  return all;
}

class Policies {
  /** The ids to delete, by entity. */
  readonly doomed = new Map<string, Set<string>>();
  readonly hooked: [Write, Change[]][] = [];
  readonly #write: Write;
  readonly #tenant: TenantState;
  readonly #references: readonly Inbound[];

  constructor(write: Write) {
    this.#write = write;
    this.#tenant = write.access.scope.tenant;
    this.#references = referencesIn(this.#tenant.model);
  }

  /** A hook that writes may make new references to what is doomed, and then the cascade is followed again. */
  async cascade(rootIds: readonly string[]): Promise<void> {
    const write = this.#write;
    let [, ...found] = await this.#follow([[write.entity.name, await this.#doom(write.entity.name, rootIds)]]);
    while (await this.#showToHooks(found)) {
      const all = [...this.doomed].map(([entity, ids]): Ids => [entity, [...ids]]);
      found = (await this.#follow(all)).slice(all.length);
    }
  }

  async restrict(): Promise<void> {
    const { access, commit } = this.#write;
    const idsOf = (entity: string): string[] => [...(this.doomed.get(entity) ?? [])];
    for (const reference of this.#references) {
      const { source, path, to, onDelete } = reference;
      if (onDelete !== 'restrict' || !this.doomed.has(to)) continue;
      const survivors = allOf(holds(path, idsOf(to)), not(isIn({ path: [ID] }, idsOf(source))));
      const [holder] = await commit.store.reader.ids(planRead(source, survivors, 1));
      if (holder !== undefined) throw stillReferred(reference, access);
    }
  }

  /** Gives `start`, and after it all that it newly dooms. */
  async #follow(start: readonly Ids[]): Promise<Ids[]> {
    const { store, quota } = this.#write.commit;
    const queue = [...start];
    for (const [entity, ids] of queue) {
      for (const { source, path, to, onDelete } of this.#references) {
        if (to !== entity || onDelete !== 'cascade') continue;
        const most = quota.recordsLeft + (this.doomed.get(source)?.size ?? 0) + 1;
        const fresh = await this.#doom(source, await store.reader.ids(planRead(source, holds(path, ids), most)));
        if (fresh.length) queue.push([source, fresh]);
      }
    }
    return queue;
  }

  /** Gives those that were not doomed already. */
  async #doom(entity: string, found: readonly string[]): Promise<string[]> {
    const { locks, quota } = this.#write.commit;
    const doomed = this.doomed.get(entity) ?? new Set();
    const ids = found.filter((id) => !doomed.has(id));
    if (!ids.length) return ids;
    quota.spend(ids.length);
    this.doomed.set(entity, doomed);
    for (const id of ids) doomed.add(id);
    const isTarget = this.#references.some(({ to }) => to === entity) || nextReferencesTo(entity, this.#tenant).length;
    const { key } = tableOf(this.#tenant.layout, entity);
    await (isTarget ? locks?.own(key) : locks?.share([key]));
    return ids;
  }

  /** Answers whether any of the hooks wrote. */
  async #showToHooks(found: readonly Ids[]): Promise<boolean> {
    const { access, commit, issues } = this.#write;
    let hasWritten = false;
    for (const [entity, ids] of found.filter(([name]) => hasHooks(access.scope, name))) {
      const rows = await commit.store.reader.rows(planRead(entity, isIn({ path: [ID] }, ids), ids.length));
      const changes = rows.map((before): Change => ({ action: 'delete', input: NO_INPUT, issues, before }));
      const write = writeWithin(this.#write, entityOf(this.#tenant.model, entity));
      await runBeforeHooks(write, changes);
      this.hooked.push([write, changes]);
      hasWritten ||= write.touched !== undefined;
    }
    return hasWritten;
  }
}
