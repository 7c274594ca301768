import { mapInSlices } from '../../../base/time-slice.ts';
import { type FieldPath, leafOf, type Values } from '../../../fields/field.ts';
import type { Reference } from '../../../fields/field-type.ts';
import { ID } from '../../../fields/system-fields.ts';
import { type Model, referencesOf } from '../../../model/model.ts';
import { allOf, anyOf, type Filter, holds, isIn, not } from '../../../plan/filter.ts';
import { withoutLinks } from '../../../plan/links.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { tableOf } from '../../../store/documents/tables.ts';
import type { TenantState } from '../../../store/tenant-state.ts';
import type { Draft } from '../../../store/write/drafter.ts';
import { stillReferred } from '../conflicts.ts';
import type { Change, Deletion, Write } from '../write.ts';

interface Inbound extends Pick<Reference, 'to' | 'onDelete'> {
  readonly source: string;
  readonly path: FieldPath;
}

const NO_DELETION: Deletion = { deleted: new Map(), cleared: new Map() };

const references = new WeakMap<Model, Inbound[]>();

/** Works out every `onDelete`. Policies are the model's, so they reach records that the caller's role cannot. */
export async function planDeletion(write: Write, changes: readonly Change[]): Promise<Deletion> {
  const ids = changes.flatMap(({ action, before }) => (action === 'delete' && before ? before.record.id : []));
  if (!ids.length) return NO_DELETION;
  const policies = new Policies(write);
  await policies.cascade(ids);
  await policies.restrict();
  return { deleted: policies.doomed, cleared: await policies.setNull() };
}

/** The references to an entity that a model on its way gains. */
export function nextReferencesTo(entity: string, { layout, next }: TenantState): Pick<Inbound, 'source' | 'path'>[] {
  const { key } = tableOf(layout, entity);
  return (
    next?.references.filter(({ path }) => tableOf(next.layout, leafOf(path).reference?.to ?? '').key === key) ?? []
  );
}

function referencesIn(model: Model): Inbound[] {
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
  readonly #write: Write;
  readonly #tenant: TenantState;
  readonly #references: readonly Inbound[];

  constructor(write: Write) {
    this.#write = write;
    this.#tenant = write.access.scope.tenant;
    this.#references = referencesIn(this.#tenant.model);
  }

  async cascade(rootIds: readonly string[]): Promise<void> {
    const { store, locks, quota } = this.#write.commit;
    const queue: [string, readonly string[]][] = [[this.#write.entity.name, rootIds]];
    for (const [entity, found] of queue) {
      const doomed = this.doomed.get(entity) ?? new Set();
      const ids = found.filter((id) => !doomed.has(id));
      if (!ids.length) continue;
      quota.spend(ids.length);
      this.doomed.set(entity, doomed);
      for (const id of ids) doomed.add(id);
      const inbound = this.#references.filter(({ to }) => to === entity);
      const { key } = tableOf(this.#tenant.layout, entity);
      await (inbound.length || nextReferencesTo(entity, this.#tenant).length ? locks?.own(key) : locks?.share([key]));
      for (const { source, path } of inbound.filter(({ onDelete }) => onDelete === 'cascade')) {
        const most = quota.recordsLeft + (this.doomed.get(source)?.size ?? 0) + 1;
        queue.push([source, await store.reader.ids(planRead(source, holds(path, ids), most))]);
      }
    }
  }

  async restrict(): Promise<void> {
    const { access, commit } = this.#write;
    for (const reference of this.#affected('restrict')) {
      const { source } = reference;
      const [holder] = await commit.store.reader.ids(planRead(source, this.#survivors(source, [reference]), 1));
      if (holder !== undefined) throw stillReferred(reference, access);
    }
  }

  async setNull(): Promise<Map<string, Draft[]>> {
    const affected = this.#affected('setNull');
    const drafts = new Map<string, Draft[]>();
    for (const source of new Set(affected.map((reference) => reference.source))) {
      const own = affected.filter((reference) => reference.source === source);
      drafts.set(source, await this.#clear(source, own));
    }
    return drafts;
  }

  async #clear(source: string, through: readonly Inbound[]): Promise<Draft[]> {
    const { access, issues, commit } = this.#write;
    const { store, quota } = commit;
    const names = through.map(({ path: [top] }) => top?.name ?? '');
    const plan = planRead(source, this.#survivors(source, through), quota.recordsLeft + 1);
    const rows = await store.reader.rows({ ...plan, fields: this.#tenant.mirrors.has(source) ? undefined : names });
    quota.spend(rows.length);
    const clear = (values: Values, { path, to }: Inbound): Values =>
      withoutLinks(values, path, this.doomed.get(to) ?? new Set());
    const [at, reading] = [[source], { issues, limits: access.limits }];
    return mapInSlices(rows, (row) => {
      const changes = through.reduce(clear, Object.fromEntries(names.map((name) => [name, row.record[name] ?? null])));
      const draft = store.drafter.update(source, row, changes, at, reading, true);
      quota.spend(0, draft.bytes);
      return draft;
    });
  }

  #affected(policy: Reference['onDelete']): Inbound[] {
    return this.#references.filter(({ to, onDelete }) => onDelete === policy && this.doomed.has(to));
  }

  /** The records of `source` that stay, and refer to one that goes. */
  #survivors(source: string, through: readonly Inbound[]): Filter {
    const idsOf = (entity: string): string[] => [...(this.doomed.get(entity) ?? [])];
    return allOf(
      anyOf(...through.map(({ path, to }) => holds(path, idsOf(to)))),
      not(isIn({ path: [ID] }, idsOf(source))),
    );
  }
}
