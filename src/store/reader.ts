import type { Document } from 'mongodb';
import { own } from '../base/json.ts';
import type { FieldPath } from '../fields/field.ts';
import { type EntityRecord, ID } from '../fields/system-fields.ts';
import { POSITION, type PositionedRecord } from '../plan/cursor.ts';
import { allOf, type Filter, holds, isIn, NOTHING } from '../plan/filter.ts';
import type { Layout, Table } from '../plan/layout.ts';
import type { GroupPlan } from '../plan/plan-groups.ts';
import { planRead, type ReadPlan, type Selection } from '../plan/plan-page.ts';
import type { Channel } from './channel.ts';
import { CODECS, encodeId } from './codec.ts';
import { decodeRecord } from './document.ts';
import { decodeGroup, type Group, groupStages } from './groups.ts';
import { eachValueStages, filterStages, limitStages, type ReadPipeline, readPipeline } from './pipeline.ts';
import { RelationResolver } from './resolve-relations.ts';
import { locate, tableOf } from './tables.ts';

/** A record with its stored document, which an update needs in order to keep what the model does not show. */
export interface Row {
  readonly record: EntityRecord;
  readonly document: Document;
}

/** Some parents, and the reference through which records point at them. */
export interface Parents {
  readonly path: FieldPath;
  readonly ids: readonly string[];
}

/** Runs read plans. Its records have every field of the tenant's model, whoever asked. */
export class Reader {
  readonly #layout: Layout;
  readonly #channel: Channel;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  async find(plan: ReadPlan): Promise<PositionedRecord[]> {
    const [table, pipeline] = await this.#pipeline(plan);
    let documents: Document[] = [];
    for (const stages of pipeline.parts) {
      const left = plan.limit - documents.length;
      if (left) documents = documents.concat(await this.#channel.read(table.key, [...stages, ...limitStages(left)]));
    }
    return documents.map((document) => decode(table, document, pipeline));
  }

  async rows(plan: ReadPlan): Promise<Row[]> {
    const [table, { stages }] = await this.#pipeline(plan);
    const documents = await this.#channel.read(table.key, stages);
    return documents.map((document) => ({ record: decodeRecord(table, document), document }));
  }

  /** As many of the plan's first records as one reply of MongoDB holds. For walking a collection in bounded memory. */
  async batch(plan: ReadPlan): Promise<PositionedRecord[]> {
    const [table, pipeline] = await this.#pipeline(plan);
    let records: PositionedRecord[] = [];
    await this.#channel.stream(table.key, pipeline.stages, plan.limit + 1, (documents) => {
      records = documents.map((document) => decode(table, document, pipeline));
      return false;
    });
    return records;
  }

  async ids(plan: ReadPlan): Promise<string[]> {
    const [table, { stages }] = await this.#pipeline(plan);
    const documents = await this.#channel.read(table.key, [...stages, { $project: { _id: 1 } }]);
    return documents.map(({ _id }) => String(_id));
  }

  /** Those of `ids` that no record which matches `filter` has. */
  async missing({ entity, filter }: Selection, ids: Iterable<string>): Promise<Set<string>> {
    const missing = new Set(ids);
    const wanted = allOf(isIn({ path: [ID] }, [...missing]), filter);
    if (wanted !== NOTHING) for (const id of await this.ids(planRead(entity, wanted, missing.size))) missing.delete(id);
    return missing;
  }

  /** Runs the plan once for each parent, in one command. It stops at `most` records in all. */
  async findEach(plan: ReadPlan, { path, ids }: Parents, most: number): Promise<Map<string, PositionedRecord[]>> {
    const [only, second] = ids;
    if (only !== undefined && second === undefined) {
      return new Map([[only, await this.find({ ...plan, filter: allOf(holds(path, ids), plan.filter) })]]);
    }
    const [table, pipeline] = await this.#pipeline(plan, holds(path, ids));
    const link = { from: table.key, localField: 'parent', foreignField: locate(table, { path }).path };
    const documents = await this.#channel.read(undefined, [
      { $documents: { $literal: ids.map((id) => ({ parent: encodeId(id) })) } },
      { $lookup: { ...link, pipeline: pipeline.stages, as: 'child' } },
      // MongoDB merges this into the lookup, so one parent's page may pass the 16 MB of a document.
      { $unwind: '$child' },
      ...limitStages(most),
    ]);
    const pages = new Map(ids.map((id): [string, PositionedRecord[]] => [id, []]));
    for (const { parent, child } of documents) pages.get(String(parent))?.push(decode(table, child, pipeline));
    return pages;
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

function decode(table: Table, document: Document, { joinedColumns }: ReadPipeline): PositionedRecord {
  const record: PositionedRecord = decodeRecord(table, document);
  if (!joinedColumns) return record;
  record[POSITION] = joinedColumns.map(({ path, slot }) => {
    const stored = path.split('.').reduce<unknown>((holder, key) => holder && own(holder as Document, key), document);
    return stored === undefined || stored === null ? null : CODECS[slot.storage].decode(stored);
  });
  return record;
}
