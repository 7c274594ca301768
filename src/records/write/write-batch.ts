import { v7 as timeOrderedId } from 'uuid';
import { ApiError, type Issue, type Path, refusal } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import type { Values } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { UniqueKey } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import { EVERYTHING } from '../../plan/filter.ts';
import { type Link, linksIn } from '../../plan/links.ts';
import type { Input, WriteContext } from '../../plan/plan-write.ts';
import type { Row } from '../../store/documents/row.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Reader } from '../../store/query/reader.ts';
import type { Store, Transaction } from '../../store/store.ts';
import type { StagedWrite } from '../../store/write/shared-writes.ts';
import type { Draft } from '../../store/write/writer.ts';
import type { Access } from '../access.ts';
import { explainDuplicate } from './conflicts.ts';
import { findMissing, noSuchTarget, type Target } from './targets.ts';
import { WritePlanner } from './write-planner.ts';

export interface Written {
  readonly record: EntityRecord;
  readonly outcome: 'created' | 'updated' | 'unchanged' | 'deleted';
}

const MOST_MISSING = 5_000;

/** Creates and updates of one entity's records, which are checked together and then saved together. */
export class WriteBatch implements StagedWrite {
  readonly issues = new Issues();
  /** Each record as it will be, in the order given. It is whole only while the batch has no issue. */
  readonly written: Written[] = [];
  readonly #entity: Entity;
  readonly #planner: WritePlanner;
  readonly #access: Access;
  readonly #store: Store;
  readonly #pending: { draft: Draft; at: Path }[] = [];
  readonly #targets: Target[] = [];
  readonly #ids = { create: new Set<string>(), update: new Set<string>() };

  constructor(entity: Entity, access: Access, store: Store) {
    this.#entity = entity;
    this.#planner = new WritePlanner(entity, access);
    this.#access = access;
    this.#store = store;
  }

  get drafts(): Draft[] {
    return this.#pending.map(({ draft }) => draft);
  }

  get hasTargets(): boolean {
    return this.#targets.length > 0;
  }

  match(input: unknown, at: Path): Input {
    return this.#planner.match(input, at, this.issues);
  }

  contextFor(action: 'create' | 'update'): WriteContext {
    return this.#planner.contextFor(action, this.issues);
  }

  keyOf(key: UniqueKey, input: Input): Values {
    return this.#planner.keyOf(key, input, this.issues);
  }

  create(input: Input): void {
    const context = this.contextFor('create');
    const { values, targets } = this.#planner.create(input, context);
    const id = input.id ?? timeOrderedId();
    this.#ids.create.add(id);
    for (const target of targets) this.#targets.push(target);
    if (this.issues.list.length) return;
    this.#add(this.#store.writer.draftInsert(this.#entity.name, id, values, input.at, context), input);
  }

  update(row: Row, input: Input, isReplacement = false): void {
    const context = this.contextFor('update');
    const { values: changes, targets } = this.#planner.update(input, row.record, context, isReplacement);
    for (const target of targets) this.#targets.push(target);
    if (this.issues.list.length) return;
    if (!Object.keys(changes).length) return void this.written.push({ record: row.record, outcome: 'unchanged' });
    this.#ids.update.add(row.record.id);
    this.#add(this.#store.writer.draftUpdate(this.#entity.name, row, changes, input.at, context), input);
  }

  /** Throws every issue of the batch, each reference to a missing record among them. */
  async check(): Promise<void> {
    const isElsewhere = ({ to, id }: Link): boolean => to !== this.#entity.name || !this.#ids.create.has(id);
    const missing = await issuesOf(this.#store.reader, this.#targets.filter(isElsewhere));
    const { list } = this.issues;
    if (list.length || missing.length)
      throw refusal(list.length ? 'BAD_USER_INPUT' : 'NOT_FOUND', [...list, ...missing]);
  }

  async write(): Promise<void> {
    try {
      await this.#store.writer.save(this.#entity.name, this.drafts);
    } catch (error) {
      throw explainDuplicate(error, this.#entity, this.#access, (position) => this.#pending[position]?.at ?? []);
    }
  }

  /** After `write`: holds the row rules, and keeps each target from being deleted before the transaction commits. */
  async secure(transaction: Transaction): Promise<void> {
    await this.#holdRowRules(transaction.reader);
    const { layout } = this.#access.scope.tenant;
    const collections = this.#targets.map(({ to }) => tableOf(layout, to).key);
    // Taken last, so that deletes are kept waiting for as short a time as can be.
    await transaction.locks.share(collections.concat(await this.#checkComingReferences(transaction)));
  }

  async #holdRowRules(reader: Reader): Promise<void> {
    const { name } = this.#entity;
    for (const action of ['create', 'update'] as const) {
      const filter = this.#access.rule(this.#entity, action);
      if (filter !== EVERYTHING && (await reader.missing({ entity: name, filter }, this.#ids[action])).size)
        throw new ApiError('FORBIDDEN', `The write would leave a ${name} outside what this role may ${action}.`);
    }
  }

  /** A value that a model on its way makes a reference must not dangle either. Gives the collections of their targets. */
  async #checkComingReferences(transaction: Transaction): Promise<string[]> {
    const { next } = this.#access.scope.tenant;
    const transition = next?.transitions.find(({ from }) => from.name === this.#entity.name && !from.removed);
    if (!next || !transition?.newReferences.length) return [];
    const fields = transition.entity.fields.all.filter((field) =>
      transition.newReferences.some(([top]) => top === field),
    );
    const links = this.#pending.flatMap(({ draft, at }) => linksIn(fields, draft.mirrored ?? {}, at));
    const targets = links.map((link) => ({ ...link, filter: EVERYTHING }));
    const missing = await issuesOf(transaction.readerFor(next.layout), targets);
    if (missing.length) throw refusal('NOT_FOUND', missing);
    return links.map(({ to }) => tableOf(next.layout, to).key);
  }

  #add(draft: Draft, { at }: Input): void {
    this.#pending.push({ draft, at });
    this.written.push({ record: draft.record, outcome: draft.update ? 'updated' : 'created' });
  }
}

async function issuesOf(reader: Reader, targets: readonly Target[]): Promise<Issue[]> {
  return (await findMissing(reader, targets)).slice(0, MOST_MISSING).map(noSuchTarget);
}
