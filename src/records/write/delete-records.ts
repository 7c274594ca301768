import { type ApiError, refusal } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import { type FieldPath, leafOf, pathName, type Values } from '../../fields/field.ts';
import type { Reference } from '../../fields/field-type.ts';
import { ID } from '../../fields/system-fields.ts';
import { type Model, referencesOf } from '../../model/model.ts';
import { allOf, anyOf, type Filter, holds, isIn, not } from '../../plan/filter.ts';
import { withoutLinks } from '../../plan/links.ts';
import { planRead } from '../../plan/plan-page.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Transaction } from '../../store/store.ts';
import type { Draft } from '../../store/write/writer.ts';
import type { Access } from '../access.ts';

interface Inbound extends Pick<Reference, 'to' | 'onDelete'> {
  readonly source: string;
  readonly path: FieldPath;
}

/** What a transaction may still change, under the `WRITES` limit. */
export interface Allowance {
  readonly left: number;
  take(records: number): void;
}

const references = new WeakMap<Model, Inbound[]>();

function referencesIn(model: Model): Inbound[] {
  const all =
    references.get(model) ??
    model.entities.flatMap(({ name, fields }) =>
      referencesOf(fields).map((path) => ({ ...(leafOf(path).reference as Reference), source: name, path })),
    );
  references.set(model, all);
  return all;
}

/**
 * Deletes records and applies every `onDelete`, working all of it out before it writes anything.
 * Policies are the model's, so they reach records that the caller's role cannot.
 */
export class Deletion {
  readonly #access: Access;
  readonly #transaction: Transaction;
  readonly #allowance: Allowance;
  readonly #references: readonly Inbound[];
  /** The ids to delete, by entity. */
  readonly #doomed = new Map<string, Set<string>>();

  constructor(access: Access, transaction: Transaction, allowance: Allowance) {
    this.#access = access;
    this.#transaction = transaction;
    this.#allowance = allowance;
    this.#references = referencesIn(access.scope.tenant.model);
  }

  async run(entity: string, ids: readonly string[]): Promise<void> {
    await this.#cascade(entity, ids);
    await this.#restrict();
    const cleared = await this.#setNull();
    const { writer } = this.#transaction;
    for (const [source, drafts] of cleared) await writer.save(source, drafts);
    for (const [name, doomed] of this.#doomed) await writer.delete(name, [...doomed]);
    await this.#restrictNext();
  }

  async #cascade(root: string, rootIds: readonly string[]): Promise<void> {
    const { reader, locks } = this.#transaction;
    const queue: [string, readonly string[]][] = [[root, rootIds]];
    for (const [entity, found] of queue) {
      const doomed = this.#doomed.get(entity) ?? new Set();
      const ids = found.filter((id) => !doomed.has(id));
      if (!ids.length) continue;
      this.#allowance.take(ids.length);
      this.#doomed.set(entity, doomed);
      for (const id of ids) doomed.add(id);
      const inbound = this.#references.filter(({ to }) => to === entity);
      const { key } = tableOf(this.#access.scope.tenant.layout, entity);
      await (inbound.length || this.#nextReferencesTo(key).length ? locks.own(key) : locks.share([key]));
      for (const { source, path } of inbound.filter(({ onDelete }) => onDelete === 'cascade')) {
        const most = this.#allowance.left + (this.#doomed.get(source)?.size ?? 0) + 1;
        queue.push([source, await reader.ids(planRead(source, holds(path, ids), most))]);
      }
    }
  }

  async #restrict(): Promise<void> {
    for (const reference of this.#affected('restrict')) {
      const [holder] = await this.#transaction.reader.ids(
        planRead(reference.source, this.#survivors(reference.source, [reference]), 1),
      );
      if (holder !== undefined) throw this.#stillReferred(reference);
    }
  }

  async #setNull(): Promise<Map<string, Draft[]>> {
    const { reader, writer } = this.#transaction;
    const reading = { issues: new Issues(), limits: this.#access.limits };
    const affected = this.#affected('setNull');
    const drafts = new Map<string, Draft[]>();
    for (const source of new Set(affected.map((reference) => reference.source))) {
      const own = affected.filter((reference) => reference.source === source);
      const rows = await reader.rows(planRead(source, this.#survivors(source, own), this.#allowance.left + 1));
      this.#allowance.take(rows.length);
      const names = own.map(({ path: [top] }) => top?.name ?? '');
      const clear = (values: Values, { path, to }: Inbound): Values =>
        withoutLinks(values, path, this.#doomed.get(to) ?? new Set());
      drafts.set(
        source,
        rows.map((row) => {
          const changes = own.reduce(clear, Object.fromEntries(names.map((name) => [name, row.record[name] ?? null])));
          return writer.draftUpdate(source, row, changes, [source], reading, true);
        }),
      );
    }
    reading.issues.throwIfAny();
    return drafts;
  }

  /** A reference that the model is about to gain has no policy yet, so it holds its target. */
  async #restrictNext(): Promise<void> {
    const { layout, next } = this.#access.scope.tenant;
    if (!next) return;
    for (const [to, ids] of this.#doomed) {
      for (const { source, path } of this.#nextReferencesTo(tableOf(layout, to).key)) {
        const [holder] = await this.#transaction.readerFor(next.layout).ids(planRead(source, holds(path, [...ids]), 1));
        if (holder !== undefined) throw this.#stillReferred({ source, path, to });
      }
    }
  }

  #nextReferencesTo(collection: string): Pick<Inbound, 'source' | 'path'>[] {
    const { next } = this.#access.scope.tenant;
    if (!next) return [];
    return next.references.filter(
      ({ path }) => tableOf(next.layout, leafOf(path).reference?.to ?? '').key === collection,
    );
  }

  #affected(policy: Reference['onDelete']): Inbound[] {
    return this.#references.filter(({ to, onDelete }) => onDelete === policy && this.#doomed.has(to));
  }

  /** The records of `source` that stay, and refer to one that goes. */
  #survivors(source: string, through: readonly Inbound[]): Filter {
    const idsOf = (entity: string): string[] => [...(this.#doomed.get(entity) ?? [])];
    return allOf(
      anyOf(...through.map(({ path, to }) => holds(path, idsOf(to)))),
      not(isIn({ path: [ID] }, idsOf(source))),
    );
  }

  #stillReferred({ source, path, to }: Pick<Inbound, 'source' | 'path' | 'to'>): ApiError {
    const readable = this.#access.model.entities.find(({ name }) => name === source)?.fields.all;
    const isKnown = path[0] && readable?.includes(path[0]);
    const holder = isKnown
      ? `${source}.${pathName(path)} still refers to a ${to}`
      : 'Another record still refers to one';
    const message = `${holder} that this would delete. Delete or change the records that refer to it first.`;
    return refusal('CONFLICT', [{ path: [], rule: 'onDelete', message }]);
  }
}
