import type { Index, Model } from '../../model/model.ts';
import { allOf, EVERYTHING, type Filter, hasRelation, holds, type Relation, relationsIn } from '../../plan/filter.ts';
import { isFilterIndexed, isOrderIndexed } from '../../plan/index-use.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import { planRead, type ReadPlan } from '../../plan/plan-page.ts';
import { isExcerpt } from '../../plan/position.ts';
import type { Channel } from '../connection/channel.ts';
import { tableOf } from '../documents/tables.ts';
import { type Candidate, CandidateTester, IDS_AT_ONCE } from './candidates.ts';
import { type Parents, splitFilter } from './pipeline.ts';
import { RelationResolver } from './resolve-relations.ts';

const SAMPLE = 16;
const COMMON_SHARE = 1 / 4;
// Below this share, a walk costs more than it does to ask an index for this many ids.
const RARE_SHARE = 1 / 7;
const SEVERAL_TARGETS = 1_000;
// The children of a sample of fewer parents would be much of what one scan of all children reads.
const MANY_PARENTS = 100;
const LONGEST_SKIP = 10_000;

/**
 * Finds a page whose filter crosses references by testing records in the page's order, which costs about the page when
 * matches are common. When they are rare it soon gives up, and `resolved` starts from the other side of the references.
 */
export class Walk {
  readonly #plan: ReadPlan;
  readonly #table: Table;
  readonly #model: Model | undefined;
  readonly #resolver: RelationResolver;
  readonly #tester: CandidateTester;
  /** The plan's, in which each relation that proves to have few matches is replaced by their ids. */
  #filter: Filter;

  /** Without a `model`, no index is counted on. */
  constructor(plan: ReadPlan, layout: Layout, channel: Channel, model?: Model) {
    this.#plan = plan;
    this.#table = tableOf(layout, plan.entity);
    this.#model = model;
    this.#resolver = new RelationResolver(layout, channel);
    this.#tester = new CandidateTester(layout, channel);
    this.#filter = plan.filter;
  }

  /** The plan for MongoDB to run alone. `within` is any further condition that the query will apply. */
  async resolved(within?: Filter): Promise<ReadPlan> {
    return { ...this.#plan, filter: await this.#resolver.resolve(this.#table, this.#filter, within) };
  }

  /** The plan's records, in its order. */
  async page(): Promise<Candidate[] | undefined> {
    const { entity, filter, order, skip, limit } = this.#plan;
    if (skip > LONGEST_SKIP || !isOrderIndexed(this.#indexesOf(entity), filter, order)) return undefined;
    if (!(await this.#prepare(EVERYTHING))) return undefined;
    const wanted = skip + limit;
    let matches: Candidate[] = [];
    let { start } = this.#plan;
    for (let seen = 0, size = Math.min(SAMPLE, 4 * wanted); size; ) {
      const tested = await this.#tester.first({ ...this.#plan, filter: this.#filter, start }, size);
      if (!tested) return undefined;
      const { candidates, end: position } = tested;
      matches = matches.concat(candidates.filter(({ isMatch }) => isMatch));
      if (matches.length >= wanted || candidates.length < size) return matches.slice(skip, wanted);
      seen += size;
      if (!position || position.some(isExcerpt)) return undefined;
      if (!(await this.#reconsider(matches.length / seen))) return undefined;
      start = { position, isInclusive: false };
      size = this.#nextSize(wanted, matches.length, seen);
    }
    return undefined;
  }

  /** The same for each parent. One whose page was not found is left out. */
  async pages(parents: Parents): Promise<Map<string, Candidate[]>> {
    const { entity, order, skip } = this.#plan;
    const within = holds(parents.path, parents.ids);
    if (skip > LONGEST_SKIP || order.some(({ via }) => via.length) || !(await this.#prepare(within))) return new Map();
    const anywhere = planRead(entity, allOf(within, this.#filter), SAMPLE);
    const sample = (await this.#tester.first(anywhere, SAMPLE))?.candidates;
    if (!sample) return new Map();
    const share = sample.length ? sample.filter(({ isMatch }) => isMatch).length / sample.length : 1;
    // Without an index, each round sorts all of a parent's records again.
    if (share < COMMON_SHARE && !isOrderIndexed(this.#indexesOf(entity), allOf(within, this.#filter), order))
      return new Map();
    if (!(await this.#reconsider(share))) return new Map();
    return this.#tester.ofEach({ ...this.#plan, filter: this.#filter }, parents);
  }

  /** Replaces what is cheap to replace, and answers whether anything is left to test. */
  async #prepare(within: Filter): Promise<boolean> {
    if (!(await this.#probe((relation) => this.#isIndexed(relation)))) return false;
    const scansChildren = (relation: Relation): boolean =>
      relation.kind === 'referredBy' && !this.#resolver.hasMany(relation);
    if (!relationsIn(this.#filter).some(scansChildren)) return true;
    const own = allOf(within, splitFilter(this.#filter)[0]);
    const hasManyParents = (await this.#resolver.count(this.#table, own, MANY_PARENTS + 1)) > MANY_PARENTS;
    return hasManyParents || this.#probe(() => true);
  }

  /** The smaller the `share` of records that match, the more it is worth to look at the other side. */
  async #reconsider(share: number): Promise<boolean> {
    if (share < COMMON_SHARE) await this.#probe(() => true);
    if (share < RARE_SHARE) await this.#probe((relation) => this.#isIndexed(relation), SEVERAL_TARGETS);
    return hasRelation(this.#filter);
  }

  /** Answers whether any relation is left. */
  async #probe(isWorthIt: (relation: Relation) => boolean, most?: number): Promise<boolean> {
    this.#filter = await this.#resolver.resolveFew(this.#filter, isWorthIt, most);
    return hasRelation(this.#filter);
  }

  #isIndexed({ entity, of }: Relation): boolean {
    return isFilterIndexed(this.#indexesOf(entity), of);
  }

  /** Enough to fill the page at the rate so far, as far as the matches have earned it. Zero gives up. */
  #nextSize(wanted: number, found: number, seen: number): number {
    const left = this.#tester.workLeft(found);
    if (left <= 0) return 0;
    const enough = found === seen ? wanted - found : (1.1 * (wanted - found) * seen) / found + 4;
    return Math.ceil(Math.min(enough, Math.max(left / 2, seen / 4, SAMPLE), IDS_AT_ONCE));
  }

  #indexesOf(entity: string): readonly Index[] {
    return this.#model?.entities.find(({ name }) => name === entity)?.indexes ?? [];
  }
}
