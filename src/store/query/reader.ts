import type { Document } from 'mongodb';
import { finishInSlices, mapInSteps } from '../../base/steps.ts';
import { giveWay, inSlices, mapInSlices } from '../../base/time-slice.ts';
import { type FieldPath, pathName, valueAt } from '../../fields/field.ts';
import { compareIds } from '../../fields/id.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Model } from '../../model/model.ts';
import { allOf, holds } from '../../plan/filter.ts';
import type { Layout, Slot, Table } from '../../plan/layout.ts';
import type { GroupPlan } from '../../plan/plan-groups.ts';
import type { ReadPlan, Selection } from '../../plan/plan-page.ts';
import type { BriefPosition, Position, PositionedRecord } from '../../plan/position.ts';
import type { Channel } from '../connection/channel.ts';
import { encodeId } from '../documents/codec.ts';
import { countFields, fewEnough } from '../documents/document.ts';
import { type Row, type RowProjection, rowProjectionOf } from '../documents/row.ts';
import { locate, tableOf } from '../documents/tables.ts';
import { Finder } from './finder.ts';
import { type Group, groupDecoder, groupStages } from './groups.ts';
import { eachValueStages, filterStages, type Parents, readPipeline, sortColumns } from './pipeline.ts';
import { briefPosition, decodePosition, type Projection, projectionOf, wholePosition } from './projection.ts';
import { RelationResolver } from './resolve-relations.ts';

const ID_ALONE = { _id: 1 };

/** Runs read plans. Its records may have any field of the tenant's model, whoever asked. */
export class Reader {
  readonly #layout: Layout;
  readonly #channel: Channel;
  readonly #finder: Finder;

  /** The indexes of `model` help to choose how a page is found. */
  constructor(layout: Layout, channel: Channel, model?: Model) {
    this.#layout = layout;
    this.#channel = channel;
    this.#finder = new Finder(layout, channel, model);
  }

  async find(plan: ReadPlan): Promise<PositionedRecord[]> {
    const projection = this.#projection(plan);
    return this.#decode(await this.#finder.page(plan, projection.keys), projection);
  }

  /** In no order. */
  async byIds(selection: Selection, ids: readonly string[], fields?: readonly string[]): Promise<EntityRecord[]> {
    const projection = projectionOf(tableOf(this.#layout, selection.entity), fields);
    return this.#decode(await this.#finder.byIds(selection, ids, projection.keys), projection);
  }

  /** Where the plan's first record is in its order. */
  async position(plan: ReadPlan): Promise<{ whole: Position; brief: BriefPosition } | undefined> {
    const [table, stages] = await this.#pipeline(plan);
    const columns = sortColumns(this.#layout, plan);
    const $project = { whole: wholePosition(columns), brief: briefPosition(columns) };
    const [found] = await this.#channel.read(table.key, [...stages, { $project }]);
    return found && { whole: decodePosition(columns, found.whole), brief: decodePosition(columns, found.brief) };
  }

  async row(selection: Selection, id: string): Promise<Row | undefined> {
    const projection = rowProjectionOf(tableOf(this.#layout, selection.entity));
    return this.#decodeRows(await this.#finder.byIds(selection, [id]), projection).then(([row]) => row);
  }

  async rows(plan: ReadPlan): Promise<Row[]> {
    const [table, stages] = await this.#pipeline(plan);
    const projection = rowProjectionOf(table, plan.fields);
    return this.#decodeRows(await this.#channel.read(table.key, [...stages, ...projection.stages]), projection);
  }

  /** As many of the plan's first records as one reply of MongoDB holds. For walking a collection in bounded memory. */
  async batch(plan: ReadPlan): Promise<PositionedRecord[]> {
    const { keys, slots, decode } = this.#projection(plan);
    const documents = fewEnough(slots, await this.#finder.batch(plan, keys), this.#channel.limits);
    await this.#willDecode(slots, documents);
    return mapInSlices(documents, decode);
  }

  async ids(plan: ReadPlan): Promise<string[]> {
    const [table, stages] = await this.#pipeline(plan);
    const documents = await this.#channel.read(table.key, [...stages, { $project: ID_ALONE }]);
    return documents.map(({ _id }) => String(_id));
  }

  /** Those of `ids` that no record which matches `filter` has. */
  async missing(selection: Selection, ids: Iterable<string>): Promise<Set<string>> {
    const missing = new Set(ids);
    for (const { _id } of await this.#finder.byIds(selection, [...missing], ID_ALONE)) missing.delete(String(_id));
    return missing;
  }

  /** Runs the plan for each parent, in commands that they share. It stops at about `most` records in all. */
  async findEach(plan: ReadPlan, { path, ids }: Parents, most: number): Promise<Map<string, PositionedRecord[]>> {
    const pages = new Map(ids.map((id): [string, PositionedRecord[]] => [id, []]));
    const [only, second] = ids;
    if (only !== undefined && second === undefined) {
      return pages.set(only, await this.find({ ...plan, filter: allOf(holds(path, ids), plan.filter) }));
    }
    const isFirstById =
      plan.order.length === 1 && !plan.start && !plan.end && !plan.skip && plan.limit * ids.length < most;
    const unread = isFirstById && !path.some(({ list }) => list) ? await this.#findInOneScan(plan, path, pages) : ids;
    if (!unread.length) return pages;
    const projection = this.#projection(plan);
    for (const [parent, documents] of await this.#finder.pages(plan, { path, ids: unread }, projection.keys, most)) {
      pages.set(parent, await this.#decode(documents, projection));
      await giveWay();
    }
    return pages;
  }

  /**
   * Most parents have less than a page of children, and then one scan of the reference's index is far cheaper than a
   * lookup for each. It reads no more than their pages would hold, and gives the parents that it did not finish.
   */
  async #findInOneScan(plan: ReadPlan, path: FieldPath, pages: Map<string, PositionedRecord[]>): Promise<string[]> {
    const ids = [...pages.keys()];
    const byParent = { via: [], path, descending: plan.order[0]?.descending ?? false };
    const limit = plan.limit * ids.length;
    const fields = plan.fields && [...plan.fields, pathName(path)];
    const records = await this.find({
      ...plan,
      filter: allOf(holds(path, ids), plan.filter),
      order: [byParent, ...plan.order],
      limit,
      fields,
    });
    let parent = '';
    for (const record of records) {
      parent = String(valueAt(record, path));
      const page = pages.get(parent) ?? [];
      if (page.length < plan.limit) page.push(record);
    }
    if (records.length < limit) return [];
    const isPast = (id: string): boolean => compareIds(id, parent) * (byParent.descending ? -1 : 1) >= 0;
    const unfinished = ids.filter((id) => isPast(id) && pages.get(id)?.length !== plan.limit);
    for (const id of unfinished) pages.set(id, []);
    return unfinished;
  }

  async count(selection: Selection): Promise<number> {
    const [table, stages] = await this.#select(selection);
    const [result] = await this.#channel.read(table.key, [...stages, { $count: 'count' }]);
    return Number(result?.count ?? 0);
  }

  /** A parent with no records is left out. */
  async countEach({ entity, filter }: Selection, { path, ids }: Parents): Promise<Map<string, number>> {
    const [table, stages] = await this.#select({ entity, filter: allOf(holds(path, ids), filter) });
    const at = locate(table, { path });
    // A list may name a parent twice, and name others too.
    const once = [
      ...eachValueStages(at),
      { $match: { value: { $in: ids.map(encodeId) } } },
      { $group: { _id: { record: '$_id', value: '$value' } } },
    ];
    const count = { $group: { _id: at.lists ? '$_id.value' : `$${at.path}`, count: { $sum: 1 } } };
    const counts = await this.#channel.read(table.key, [...stages, ...(at.lists ? once : []), count]);
    return new Map(counts.map(({ _id, count }) => [String(_id), Number(count)]));
  }

  async groups(plan: GroupPlan): Promise<Group[]> {
    if (plan.limit === 0) return [];
    const [table, stages] = await this.#select(plan);
    const documents = await this.#channel.read(table.key, [...stages, ...groupStages(table, plan)]);
    const waiting = this.#channel.willDecode(documents.length * (plan.keys.length + plan.measures.length));
    if (waiting) await waiting;
    return finishInSlices(mapInSteps(documents, groupDecoder(plan)));
  }

  async #decodeRows(documents: readonly Document[], { slots, decode }: RowProjection): Promise<Row[]> {
    await this.#willDecode(slots, documents);
    const rows: Row[] = [];
    await inSlices(documents, (document) => rows.push(decode(document)));
    return rows;
  }

  async #decode(documents: readonly Document[], { slots, decode }: Projection): Promise<PositionedRecord[]> {
    await this.#willDecode(slots, documents);
    const records: PositionedRecord[] = [];
    await inSlices(documents, (document) => records.push(decode(document)));
    return records;
  }

  #willDecode(slots: readonly Slot[], documents: readonly Document[]): Promise<void> | undefined {
    return this.#channel.willDecode(documents.reduce((count, document) => count + countFields(slots, document), 0));
  }

  async #select({ entity, filter }: Selection): Promise<[Table, Document[]]> {
    const table = tableOf(this.#layout, entity);
    const resolved = await new RelationResolver(this.#layout, this.#channel).resolve(table, filter);
    return [table, filterStages(this.#layout, table, resolved)];
  }

  async #pipeline(plan: ReadPlan): Promise<[Table, Document[]]> {
    const table = tableOf(this.#layout, plan.entity);
    const filter = await new RelationResolver(this.#layout, this.#channel).resolve(table, plan.filter);
    return [table, readPipeline(this.#layout, { ...plan, filter }).stages];
  }

  #projection(plan: ReadPlan): Projection {
    const columns = plan.isPositioned ? sortColumns(this.#layout, plan) : undefined;
    return projectionOf(tableOf(this.#layout, plan.entity), plan.fields, columns);
  }
}
