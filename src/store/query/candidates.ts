import type { Document } from 'mongodb';
import { inChunks } from '../../base/chunks.ts';
import { inSlices } from '../../base/time-slice.ts';
import { ID } from '../../fields/system-fields.ts';
import { allOf, hasRelation, isIn, type Relation } from '../../plan/filter.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import { planRead, type ReadPlan, type Selection } from '../../plan/plan-page.ts';
import type { BriefPosition } from '../../plan/position.ts';
import type { Channel } from '../connection/channel.ts';
import { tableOf } from '../documents/tables.ts';
import { type Evidence, evidenceOf } from './evidence.ts';
import {
  eachParentStages,
  filterStages,
  limitStages,
  type Parents,
  type ReadPipeline,
  readPipeline,
  sortColumns,
  splitFilter,
} from './pipeline.ts';
import { briefPosition, decodePosition } from './projection.ts';

/** So many fit in one command, however long they are. */
export const IDS_AT_ONCE = 5_000;
/** The keys by which a document that is read again is known to be unchanged. */
export const STAMP_KEYS = { _version: 1, _updatedAt: 1 };

// Work is counted in records read. Testing goes on while matches earn it, as they do if one in twenty or so matches.
const WORK_AT_FIRST = 200;
const WORK_FOR_A_MATCH = 48;
const WORK_OF_A_JOIN = 2;
const LINKS_OF_A_CANDIDATE = 20;
const MOST_CANDIDATES = 200_000;
const ROUNDS_FOR_PARENTS = 4;

/** A record that meets a filter's own conditions, and has been tested against the rest. */
export interface Candidate {
  readonly id: string;
  readonly stamp: string;
  readonly isMatch: boolean;
}

export function stampOf({ _version, _updatedAt }: Document): string {
  return `${_version} ${Number(_updatedAt)}`;
}

/**
 * Tests given records against conditions on other records, by reading only the records that they are linked to. Where
 * a method gives undefined, they have so many links that it is better to start from the other side.
 */
export class CandidateTester {
  readonly #layout: Layout;
  readonly #channel: Channel;
  readonly #verdicts = new Map<Relation, Map<string, boolean>>();
  #work = 0;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  /** How much more work this many matches are worth. */
  workLeft(matches: number): number {
    return WORK_AT_FIRST + matches * WORK_FOR_A_MATCH - this.#work;
  }

  /** The first `size` candidates in the plan's order, and the position of the last. */
  async first(plan: ReadPlan, size: number): Promise<{ candidates: Candidate[]; end?: BriefPosition } | undefined> {
    const { table, evidence, pipeline, $project } = this.#prepare(plan);
    const columns = sortColumns(this.#layout, plan);
    const isById = columns.length < 2;
    const withPosition = { $project: isById ? $project : { ...$project, _position: briefPosition(columns) } };
    let documents: Document[] = [];
    for (const stages of pipeline.parts) {
      const left = size - documents.length;
      if (!left) break;
      const part = [...stages, { $limit: left }, ...evidence.lookups, withPosition];
      documents = documents.concat(await this.#read(table.key, part, left));
    }
    const candidates = await this.#test(evidence, documents);
    const last = documents.at(-1);
    return candidates && { candidates, end: last && decodePosition(columns, last._position ?? [last._id]) };
  }

  /** Those of `ids` that match, in no order. */
  async among({ entity, filter }: Selection, ids: readonly string[]): Promise<Candidate[] | undefined> {
    const matches: Candidate[] = [];
    for (const some of inChunks(ids, IDS_AT_ONCE)) {
      const { table, evidence, pipeline, $project } = this.#prepare(
        planRead(entity, allOf(isIn({ path: [ID] }, some), filter), some.length),
      );
      const documents = await this.#read(
        table.key,
        [...pipeline.stages, ...evidence.lookups, { $project }],
        some.length,
      );
      this.#work += some.length - documents.length;
      const tested = await this.#test(evidence, documents);
      if (!tested) return undefined;
      matches.push(...tested.filter(({ isMatch }) => isMatch));
    }
    return matches;
  }

  /** The plan's matches for each parent. One whose matches are too far between is left out. */
  async ofEach(plan: ReadPlan, { path, ids }: Parents): Promise<Map<string, Candidate[]>> {
    const pages = new Map<string, Candidate[]>();
    const wanted = plan.skip + plan.limit;
    let [open, matches] = [ids, 0];
    // Each round starts again, since parents that share a command cannot each go on from a place of their own.
    for (let round = 0, size = 2 * wanted + 2; round < ROUNDS_FOR_PARENTS && open.length; round++, size *= 4) {
      if (round && this.workLeft(matches + open.length) <= 0) break;
      const tested = await this.#firstOfEach(plan, { path, ids: open }, size);
      if (!tested) break;
      for (const [parent, candidates] of tested) {
        const found = candidates.filter(({ isMatch }) => isMatch);
        matches += found.length;
        if (found.length >= wanted || candidates.length < size) pages.set(parent, found.slice(plan.skip, wanted));
      }
      open = open.filter((id) => !pages.has(id));
    }
    return pages;
  }

  async #plainlyAmong({ entity, filter }: Selection, ids: readonly string[]): Promise<{ id: string }[]> {
    const table = tableOf(this.#layout, entity);
    const matches: { id: string }[] = [];
    for (const some of inChunks(ids, IDS_AT_ONCE)) {
      const stages = filterStages(this.#layout, table, allOf(isIn({ path: [ID] }, some), filter));
      const documents = await this.#read(table.key, [...stages, { $project: { _id: 1 } }], some.length);
      for (const { _id } of documents) matches.push({ id: String(_id) });
    }
    this.#work += ids.length;
    return matches;
  }

  async #firstOfEach(plan: ReadPlan, parents: Parents, size: number): Promise<Map<string, Candidate[]> | undefined> {
    const { table, evidence, pipeline, $project } = this.#prepare({ ...plan, limit: size });
    const stages = eachParentStages(table, parents, [...pipeline.stages, ...evidence.lookups, { $project }]);
    const most = Math.min(size * parents.ids.length + 1, MOST_CANDIDATES);
    const pairs = await this.#read(undefined, [...stages, ...limitStages(most)], most);
    if (pairs.length === most) return undefined;
    const tested = await this.#test(
      evidence,
      pairs.map(({ child }) => child),
    );
    const byParent = new Map(parents.ids.map((id): [string, Candidate[]] => [id, []]));
    for (const [index, candidate] of tested?.entries() ?? [])
      byParent.get(String(pairs[index]?.parent))?.push(candidate);
    return tested && byParent;
  }

  #prepare(plan: ReadPlan): { table: Table; evidence: Evidence; pipeline: ReadPipeline; $project: Document } {
    const table = tableOf(this.#layout, plan.entity);
    const [own, joined] = splitFilter(plan.filter);
    const evidence = evidenceOf(this.#layout, table, joined);
    const pipeline = readPipeline(this.#layout, { ...plan, filter: own, skip: 0 });
    const $project = { ...STAMP_KEYS, _evidence: evidence.expression };
    return { table, evidence, pipeline, $project };
  }

  async #read(collection: string | undefined, stages: Document[], most: number): Promise<Document[]> {
    const whole = { batchSize: most + 1, mostBytes: Number.POSITIVE_INFINITY };
    const { documents, bytes } = await this.#channel.readPart(collection, stages, whole);
    // Only the ids of those that match outlive their test.
    this.#channel.forget(bytes);
    return documents;
  }

  async #test(evidence: Evidence, documents: readonly Document[]): Promise<Candidate[] | undefined> {
    this.#work += documents.length * (1 + evidence.lookups.length * WORK_OF_A_JOIN);
    const questions = new Map<Relation, Set<string>>();
    const note = (relation: Relation, id: string): boolean => {
      if (!this.#verdicts.get(relation)?.has(id))
        questions.set(relation, (questions.get(relation) ?? new Set()).add(id));
      return false;
    };
    await inSlices(documents, ({ _evidence }) => evidence.holds(_evidence, note));
    for (const [relation, ids] of questions) {
      if (ids.size > documents.length * LINKS_OF_A_CANDIDATE || !(await this.#answer(relation, [...ids])))
        return undefined;
    }
    const verdict = (relation: Relation, id: string): boolean => this.#verdicts.get(relation)?.get(id) === true;
    const candidates: Candidate[] = [];
    await inSlices(documents, (document) => {
      const isMatch = evidence.holds(document._evidence, verdict);
      candidates.push({ id: String(document._id), stamp: stampOf(document), isMatch });
    });
    return candidates;
  }

  async #answer(relation: Relation, ids: readonly string[]): Promise<boolean> {
    const { entity, of: filter } = relation;
    const verdicts = this.#verdicts.get(relation) ?? new Map<string, boolean>();
    this.#verdicts.set(relation, verdicts);
    if (relation.kind === 'referredBy') {
      const pages = await this.ofEach(planRead(entity, filter, 1), { path: relation.path, ids });
      for (const [id, page] of pages) verdicts.set(id, page.length > 0);
      return pages.size === ids.length;
    }
    const selection = { entity, filter };
    const matches = hasRelation(filter) ? await this.among(selection, ids) : await this.#plainlyAmong(selection, ids);
    if (!matches) return false;
    for (const id of ids) verdicts.set(id, false);
    for (const { id } of matches) verdicts.set(id, true);
    return true;
  }
}
