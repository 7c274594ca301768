import type { Document } from 'mongodb';
import { inSlices } from '../../base/time-slice.ts';
import { ID } from '../../fields/system-fields.ts';
import {
  allOf,
  anyOf,
  EVERYTHING,
  type Filter,
  hasRelation,
  isIn,
  NOTHING,
  not,
  type Relation,
} from '../../plan/filter.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import type { Channel } from '../connection/channel.ts';
import { locate, tableOf } from '../documents/tables.ts';
import { eachValueStages, filterStages, limitStages, splitFilter } from './pipeline.ts';

const FEW_TARGETS = 100;
const FEW_CANDIDATES = 500;
// Joining one record takes about as long as fetching this many ids and sending them back.
const IDS_FOR_A_JOIN = 20;
// The ids travel back in the next command, which MongoDB bounds at 16 MB.
const ID_BYTES = 6 * 1024 * 1024;
const BYTES_AROUND_AN_ID = 13;

/**
 * Replaces each condition on other records by the ids that meet it, so that an index can serve the filter.
 * One stays, to become a join, where the filter's own conditions leave far fewer records to test, or the ids are too many.
 */
export class RelationResolver {
  readonly #layout: Layout;
  readonly #channel: Channel;
  /** How many matches a relation is known to have more than. */
  readonly #exceeds = new WeakMap<Relation, number>();
  #room = ID_BYTES;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  /** `within` is any further condition that the query will apply. */
  async resolve(table: Table, filter: Filter, within = EVERYTHING): Promise<Filter> {
    let worth: Promise<number> | undefined;
    return replaceRelations(filter, async (relation) => {
      const inner = { ...relation, of: await this.resolve(tableOf(this.#layout, relation.entity), relation.of) };
      const few = this.hasMany(relation) ? undefined : await this.#byIds(inner, FEW_TARGETS);
      if (few) return few;
      worth ??= this.#idsWorthFetching(table, allOf(within, splitFilter(filter)[0]));
      const most = await worth;
      return (most > FEW_TARGETS && (await this.#byIds(inner, most))) || inner;
    });
  }

  /** Replaces only the relations that have at most `most` matches, and looks only at those for which `isWorthIt`. */
  resolveFew(filter: Filter, isWorthIt: (relation: Relation) => boolean, most = FEW_TARGETS): Promise<Filter> {
    return replaceRelations(filter, async (relation) => {
      if (this.hasMany(relation, most)) return relation;
      const of = await this.resolveFew(relation.of, isWorthIt, most);
      const inner = of === relation.of ? relation : { ...relation, of };
      if (hasRelation(of) || !isWorthIt(inner)) return inner;
      const few = await this.#byIds(inner, most);
      if (!few) this.#exceeds.set(inner, most);
      return few ?? inner;
    });
  }

  hasMany(relation: Relation, most = FEW_TARGETS): boolean {
    return (this.#exceeds.get(relation) ?? 0) >= most;
  }

  /** Counts no further than `most`. */
  async count(table: Table, filter: Filter, most: number): Promise<number> {
    const stages = [...filterStages(this.#layout, table, filter), { $limit: most }, { $count: 'count' }];
    const [result] = await this.#channel.read(table.key, stages);
    return Number(result?.count ?? 0);
  }

  /** The relation as a list of ids, unless it has more than `most` matches. */
  async #byIds(relation: Relation, most: number): Promise<Filter | undefined> {
    const subject = relation.kind === 'refersTo' ? relation.subject : { path: [ID] };
    // References never dangle.
    if (relation.kind === 'refersTo' && relation.of === EVERYTHING) return not({ kind: 'null', subject });
    const other = tableOf(this.#layout, relation.entity);
    const stages = filterStages(this.#layout, other, relation.of);
    const values = eachValueStages(locate(other, relation.kind === 'refersTo' ? { path: [ID] } : relation));
    const distinct = [{ $group: { _id: '$value' } }, { $project: { value: '$_id' } }];
    // A bounded read counts every value, repeats included, to learn whether it was cut short.
    const once = relation.kind === 'referredBy' && !Number.isFinite(most) ? distinct : [];
    const ids = await this.#ids(other, [...stages, ...limitStages(most + 1), ...values, ...once], most);
    return ids && isIn(subject, ids);
  }

  /** How many ids cost what it would to join each record that matches `candidates`. */
  async #idsWorthFetching(table: Table, candidates: Filter): Promise<number> {
    const count = await this.count(table, candidates, FEW_CANDIDATES + 1);
    return count > FEW_CANDIDATES ? Number.POSITIVE_INFINITY : count * IDS_FOR_A_JOIN;
  }

  /** Undefined when there are more than `most`, or more than there is room for. */
  async #ids(table: Table, stages: Document[], most: number): Promise<string[] | undefined> {
    // MongoDB sends an id in about twice the bytes that it takes in a filter.
    const mostBytes = 2 * this.#room;
    const values = [...stages, ...limitStages(most + 1), { $unset: '_id' }];
    const { documents, bytes } = await this.#channel.readPart(table.key, values, { batchSize: 20_000, mostBytes });
    const ids = new Set<string>();
    let room = this.#room;
    await inSlices(documents, ({ value }) => {
      if (value === undefined || value === null) return;
      ids.add(String(value));
      room -= BYTES_AROUND_AN_ID + (typeof value === 'string' ? Buffer.byteLength(value) : 4);
    });
    if (documents.length > most || bytes > mostBytes || room < 0) {
      this.#channel.forget(bytes);
      return undefined;
    }
    this.#room = room;
    return [...ids];
  }
}

/** One at a time, since they share the room for ids. */
async function replaceRelations(filter: Filter, replace: (relation: Relation) => Promise<Filter>): Promise<Filter> {
  if (!hasRelation(filter)) return filter;
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const parts: Filter[] = [];
      for (const each of filter.of) parts.push(await replaceRelations(each, replace));
      return filter.kind === 'and' ? allOf(...parts) : anyOf(...parts);
    }
    case 'not':
      return not(await replaceRelations(filter.of, replace));
    case 'some': {
      const of = await replaceRelations(filter.of, replace);
      return of === NOTHING ? of : { ...filter, of };
    }
    default:
      return replace(filter as Relation);
  }
}
