import type { Document } from 'mongodb';
import { inSlices } from '../../base/time-slice.ts';
import { type FieldPath, pathName, valueAt } from '../../fields/field.ts';
import { compareIds } from '../../fields/id.ts';
import { type EntityRecord, ID } from '../../fields/system-fields.ts';
import { allOf, EVERYTHING, type Filter, hasRelation, holds, isIn, NOTHING } from '../../plan/filter.ts';
import type { Layout, Slot, Table } from '../../plan/layout.ts';
import type { GroupPlan } from '../../plan/plan-groups.ts';
import type { ReadPlan, Selection } from '../../plan/plan-page.ts';
import type { BriefPosition, Position, PositionedRecord } from '../../plan/position.ts';
import type { Channel } from '../connection/channel.ts';
import { encodeId } from '../documents/codec.ts';
import { countFields, fewEnough } from '../documents/document.ts';
import { type Row, type RowProjection, rowProjectionOf } from '../documents/row.ts';
import { locate, tableOf } from '../documents/tables.ts';
import { decodeGroup, type Group, groupStages } from './groups.ts';
import {
  eachValueStages,
  filterParts,
  filterStages,
  limitStages,
  type ReadPipeline,
  readPipeline,
} from './pipeline.ts';
import { briefPosition, decodePosition, type Projection, projectionOf, wholePosition } from './projection.ts';
import { RelationResolver } from './resolve-relations.ts';

/** Some parents, and the reference through which records point at them. */
export interface Parents {
  readonly path: FieldPath;
  readonly ids: readonly string[];
}

const ID_ALONE = { $project: { _id: 1 } };

/** Runs read plans. Its records may have any field of the tenant's model, whoever asked. */
export class Reader {
  readonly #layout: Layout;
  readonly #channel: Channel;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  async find(plan: ReadPlan): Promise<PositionedRecord[]> {
    const [table, pipeline] = await this.#pipeline(plan);
    const projection = projectionFor(table, plan, pipeline);
    let documents: Document[] = [];
    for (const stages of pipeline.parts) {
      const left = plan.limit - documents.length;
      const part = [...stages, ...limitStages(left), { $project: projection.keys }];
      if (left) documents = documents.concat(await this.#channel.read(table.key, part));
    }
    return this.#decode(documents, projection);
  }

  /** In no order. */
  async byIds(selection: Selection, ids: readonly string[], fields?: readonly string[]): Promise<EntityRecord[]> {
    const projection = projectionOf(tableOf(this.#layout, selection.entity), fields);
    return this.#decode(await this.#lookUp(selection, ids, [{ $project: projection.keys }]), projection);
  }

  /** Where the plan's first record is in its order. */
  async position(plan: ReadPlan): Promise<{ whole: Position; brief: BriefPosition } | undefined> {
    const [table, { stages, columns }] = await this.#pipeline(plan);
    const $project = { whole: wholePosition(columns), brief: briefPosition(columns) };
    const [found] = await this.#channel.read(table.key, [...stages, { $project }]);
    return found && { whole: decodePosition(columns, found.whole), brief: decodePosition(columns, found.brief) };
  }

  async row(selection: Selection, id: string): Promise<Row | undefined> {
    const projection = rowProjectionOf(tableOf(this.#layout, selection.entity));
    return this.#decodeRows(await this.#lookUp(selection, [id], []), projection).then(([row]) => row);
  }

  async rows(plan: ReadPlan): Promise<Row[]> {
    const [table, { stages }] = await this.#pipeline(plan);
    const projection = rowProjectionOf(table, plan.fields);
    return this.#decodeRows(await this.#channel.read(table.key, [...stages, ...projection.stages]), projection);
  }

  /** As many of the plan's first records as one reply of MongoDB holds. For walking a collection in bounded memory. */
  async batch(plan: ReadPlan): Promise<PositionedRecord[]> {
    const [table, pipeline] = await this.#pipeline(plan);
    const { keys, slots, decode } = projectionOf(table, plan.fields);
    let documents: Document[] = [];
    await this.#channel.stream(table.key, [...pipeline.stages, { $project: keys }], plan.limit + 1, (batch) => {
      documents = batch;
      return false;
    });
    const records: PositionedRecord[] = [];
    await inSlices(fewEnough(slots, documents, this.#channel.limits), (document) => records.push(decode(document)));
    return records;
  }

  async ids(plan: ReadPlan): Promise<string[]> {
    const [table, { stages }] = await this.#pipeline(plan);
    const documents = await this.#channel.read(table.key, [...stages, ID_ALONE]);
    return documents.map(({ _id }) => String(_id));
  }

  /** Those of `ids` that no record which matches `filter` has. */
  async missing(selection: Selection, ids: Iterable<string>): Promise<Set<string>> {
    const missing = new Set(ids);
    for (const { _id } of await this.#lookUp(selection, [...missing], [ID_ALONE])) missing.delete(String(_id));
    return missing;
  }

  /** Runs the plan for each parent, in two commands at most. It stops at about `most` records in all. */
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
    const [table, pipeline] = await this.#pipeline(plan, holds(path, unread));
    const projection = projectionFor(table, plan, pipeline);
    const link = { from: table.key, localField: 'parent', foreignField: locate(table, { path }).path };
    const documents = await this.#channel.read(undefined, [
      { $documents: { $literal: unread.map((id) => ({ parent: encodeId(id) })) } },
      { $lookup: { ...link, pipeline: [...pipeline.stages, { $project: projection.keys }], as: 'child' } },
      // MongoDB merges this into the lookup, so one parent's page may pass the 16 MB of a document.
      { $unwind: '$child' },
      ...limitStages(most),
    ]);
    this.#willDecode(
      projection.slots,
      documents.map(({ child }) => child),
    );
    await inSlices(documents, ({ parent, child }) => pages.get(String(parent))?.push(projection.decode(child)));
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
    return documents.map((document) => decodeGroup(plan, document));
  }

  async #lookUp({ entity, filter }: Selection, ids: readonly string[], then: Document[]): Promise<readonly Document[]> {
    if (!ids.length || filter === NOTHING) return [];
    if (hasRelation(filter)) {
      const [table, stages] = await this.#select({ entity, filter: allOf(isIn({ path: [ID] }, ids), filter) });
      return this.#channel.read(table.key, [...stages, ...then]);
    }
    const table = tableOf(this.#layout, entity);
    const match = filter === EVERYTHING ? {} : filterParts(this.#layout, table, filter).own;
    return this.#channel.readByIds(table.key, ids.map(encodeId), match, then);
  }

  async #decodeRows(documents: readonly Document[], { slots, decode }: RowProjection): Promise<Row[]> {
    this.#willDecode(slots, documents);
    const rows: Row[] = [];
    await inSlices(documents, (document) => rows.push(decode(document)));
    return rows;
  }

  async #decode(documents: readonly Document[], { slots, decode }: Projection): Promise<PositionedRecord[]> {
    this.#willDecode(slots, documents);
    const records: PositionedRecord[] = [];
    await inSlices(documents, (document) => records.push(decode(document)));
    return records;
  }

  #willDecode(slots: readonly Slot[], documents: readonly Document[]): void {
    this.#channel.willDecode(documents.reduce((count, document) => count + countFields(slots, document), 0));
  }

  async #select({ entity, filter }: Selection): Promise<[Table, Document[]]> {
    const table = tableOf(this.#layout, entity);
    const resolved = await new RelationResolver(this.#layout, this.#channel).resolve(table, filter);
    return [table, filterStages(this.#layout, table, resolved)];
  }

  async #pipeline(plan: ReadPlan, within?: Filter): Promise<[Table, ReadPipeline]> {
    const table = tableOf(this.#layout, plan.entity);
    const filter = await new RelationResolver(this.#layout, this.#channel).resolve(table, plan.filter, within);
    return [table, readPipeline(this.#layout, { ...plan, filter })];
  }
}

function projectionFor(table: Table, { fields, isPositioned }: ReadPlan, { columns }: ReadPipeline): Projection {
  return projectionOf(table, fields, isPositioned ? columns : undefined);
}
