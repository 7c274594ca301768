import type { Document } from 'mongodb';
import { inChunks } from '../../base/chunks.ts';
import { ID } from '../../fields/system-fields.ts';
import type { Model } from '../../model/model.ts';
import { allOf, EVERYTHING, type Filter, hasRelation, holds, isIn, NOTHING, relationsIn } from '../../plan/filter.ts';
import type { Layout } from '../../plan/layout.ts';
import type { ReadPlan, Selection } from '../../plan/plan-page.ts';
import type { Channel } from '../connection/channel.ts';
import { encodeId } from '../documents/codec.ts';
import { tableOf } from '../documents/tables.ts';
import { type Candidate, CandidateTester, IDS_AT_ONCE, STAMP_KEYS, stampOf } from './candidates.ts';
import { eachParentStages, filterParts, filterStages, limitStages, type Parents, readPipeline } from './pipeline.ts';
import { RelationResolver } from './resolve-relations.ts';
import { Walk } from './walk.ts';

/** So few are joined in one command sooner than they are tested in three. */
const FEW_IDS = 4;

/**
 * Fetches the documents that a plan asks for, with the given `keys` of each, by the cheapest way. Records that were
 * tested in an earlier command count only if they have not changed since: otherwise MongoDB runs the whole plan.
 */
export class Finder {
  readonly #layout: Layout;
  readonly #channel: Channel;
  readonly #model: Model | undefined;

  constructor(layout: Layout, channel: Channel, model?: Model) {
    this.#layout = layout;
    this.#channel = channel;
    this.#model = model;
  }

  async page(plan: ReadPlan, keys: Document): Promise<Document[]> {
    const walk = this.#walk(plan);
    const matches = await walk?.page();
    const walked = matches && unchanged(matches, await this.#fetch(plan.entity, matches, keys));
    if (walked) return walked;
    let documents: Document[] = [];
    for (const stages of readPipeline(this.#layout, (await walk?.resolved()) ?? plan).parts) {
      const left = plan.limit - documents.length;
      const part = [...stages, ...limitStages(left), { $project: keys }];
      if (left) documents = documents.concat(await this.#channel.read(this.#keyOf(plan.entity), part));
    }
    return documents;
  }

  /** As many of the first documents of a plan in id order as one reply holds. */
  async batch(plan: ReadPlan, keys: Document): Promise<Document[]> {
    const firstReply = async (of: ReadPlan, $project: Document): Promise<Document[]> => {
      const stages = [...readPipeline(this.#layout, of).stages, { $project }];
      const oneReply = { batchSize: plan.limit + 1, mostBytes: 0 };
      return (await this.#channel.readPart(this.#keyOf(plan.entity), stages, oneReply)).documents;
    };
    const walk = this.#walk(plan);
    const matches = await walk?.page();
    if (matches?.length === 0) return [];
    if (matches) {
      const filter = isIn({ path: [ID] }, idsOf(matches));
      const documents = await firstReply({ ...plan, filter, skip: 0 }, { ...keys, ...STAMP_KEYS });
      const isSame = (document: Document, index: number): boolean =>
        String(document._id) === matches[index]?.id && stampOf(document) === matches[index].stamp;
      const changed = documents.findIndex((document, index) => !isSame(document, index));
      if (documents.length && changed) return changed < 0 ? documents : documents.slice(0, changed);
    }
    return firstReply((await walk?.resolved()) ?? plan, keys);
  }

  /** The plan's page for each parent. It stops at about `most` documents in all. */
  async pages(plan: ReadPlan, parents: Parents, keys: Document, most: number): Promise<Map<string, Document[]>> {
    const pages = new Map<string, Document[]>();
    const walk = this.#walk(plan);
    const walked = (await walk?.pages(parents)) ?? new Map<string, Candidate[]>();
    const matches = [...walked.values()].flat();
    if (matches.length <= most) {
      const fetched = await this.#fetch(plan.entity, matches, keys);
      for (const [parent, page] of walked) {
        const documents = unchanged(page, fetched);
        if (documents) pages.set(parent, documents);
      }
    }
    const ids = parents.ids.filter((id) => !pages.has(id));
    if (!ids.length) return pages;
    const { stages } = readPipeline(this.#layout, (await walk?.resolved(holds(parents.path, ids))) ?? plan);
    const table = tableOf(this.#layout, plan.entity);
    const each = eachParentStages(table, { ...parents, ids }, [...stages, { $project: keys }]);
    for (const id of ids) pages.set(id, []);
    for (const { parent, child } of await this.#channel.read(undefined, [...each, ...limitStages(most)])) {
      pages.get(String(parent))?.push(child);
    }
    return pages;
  }

  /** In no order. Without `keys`, the documents are whole. */
  async byIds({ entity, filter }: Selection, ids: readonly string[], keys?: Document): Promise<readonly Document[]> {
    if (!ids.length || filter === NOTHING) return [];
    const table = tableOf(this.#layout, entity);
    if (!hasRelation(filter)) {
      const match = filter === EVERYTHING ? undefined : filterParts(this.#layout, table, filter).own;
      return this.#channel.readByIds({ collection: table.key, ids, match, keys });
    }
    let whole = allOf(isIn({ path: [ID] }, ids), filter);
    if (ids.length > FEW_IDS || !joinsCheaply(filter)) {
      const matches = await new CandidateTester(this.#layout, this.#channel).among({ entity, filter }, ids);
      const documents = matches && unchanged(matches, await this.#fetch(entity, matches, keys));
      if (documents) return documents;
      whole = await new RelationResolver(this.#layout, this.#channel).resolve(table, whole);
    }
    const then = keys ? [{ $project: keys }] : [];
    return this.#channel.read(table.key, [...filterStages(this.#layout, table, whole), ...then]);
  }

  async #fetch(entity: string, matches: readonly Candidate[], keys?: Document): Promise<Map<string, Document>> {
    const ids = [...new Set(idsOf(matches))].map(encodeId);
    const then = keys ? [{ $project: { ...keys, ...STAMP_KEYS } }] : [];
    const byId = new Map<string, Document>();
    for (const $in of inChunks(ids, IDS_AT_ONCE)) {
      for (const document of await this.#channel.read(this.#keyOf(entity), [{ $match: { _id: { $in } } }, ...then])) {
        byId.set(String(document._id), document);
      }
    }
    return byId;
  }

  #walk(plan: ReadPlan): Walk | undefined {
    return hasRelation(plan.filter) ? new Walk(plan, this.#layout, this.#channel, this.#model) : undefined;
  }

  #keyOf(entity: string): string {
    return tableOf(this.#layout, entity).key;
  }
}

/** A record has few targets, but may have any number of children, each of which a nested join would look up. */
function joinsCheaply(filter: Filter): boolean {
  return relationsIn(filter).every(({ kind, of }) => (kind === 'refersTo' ? joinsCheaply(of) : !hasRelation(of)));
}

function idsOf(candidates: readonly Candidate[]): string[] {
  return candidates.map(({ id }) => id);
}

/** The documents of `matches`, unless one has changed or gone since it was tested. */
function unchanged(matches: readonly Candidate[], fetched: ReadonlyMap<string, Document>): Document[] | undefined {
  const documents = matches.flatMap(({ id, stamp }) => {
    const document = fetched.get(id);
    return document && stampOf(document) === stamp ? [document] : [];
  });
  return documents.length === matches.length ? documents : undefined;
}
