import type { Document } from 'mongodb';
import { ID } from '../../fields/system-fields.ts';
import { allOf, anyOf, EVERYTHING, type Filter, hasRelation, isIn, NOTHING, not } from '../../plan/filter.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import type { Channel } from '../connection/channel.ts';
import { locate, tableOf } from '../documents/tables.ts';
import type { Relation } from './expression.ts';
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
  #room = ID_BYTES;

  constructor(layout: Layout, channel: Channel) {
    this.#layout = layout;
    this.#channel = channel;
  }

  /** `within` is any further condition that the query will apply. */
  async resolve(table: Table, filter: Filter, within = EVERYTHING): Promise<Filter> {
    if (!hasRelation(filter)) return filter;
    let worth: Promise<number> | undefined;
    const walk = async (part: Filter): Promise<Filter> => {
      switch (part.kind) {
        case 'and':
        case 'or': {
          const parts: Filter[] = [];
          for (const each of part.of) parts.push(await walk(each));
          return part.kind === 'and' ? allOf(...parts) : anyOf(...parts);
        }
        case 'not':
          return not(await walk(part.of));
        case 'some': {
          const of = await walk(part.of);
          return of === NOTHING ? of : { ...part, of };
        }
        case 'refersTo':
        case 'referredBy':
          return this.#relation(part, () => {
            worth ??= this.#idsWorthFetching(table, allOf(within, splitFilter(filter)[0]));
            return worth;
          });
        default:
          return part;
      }
    };
    return walk(filter);
  }

  async #relation(relation: Relation, idsWorthFetching: () => Promise<number>): Promise<Filter> {
    const subject = relation.kind === 'refersTo' ? relation.subject : { path: [ID] };
    // References never dangle.
    if (relation.kind === 'refersTo' && relation.of === EVERYTHING) return not({ kind: 'null', subject });
    const other = tableOf(this.#layout, relation.entity);
    const of = await this.resolve(other, relation.of);
    const stages = filterStages(this.#layout, other, of);
    const values = eachValueStages(locate(other, relation.kind === 'refersTo' ? { path: [ID] } : relation));
    const distinct = [{ $group: { _id: '$value' } }, { $project: { value: '$_id' } }];
    const idsUpTo = (most: number): Promise<string[] | undefined> => {
      // A bounded read counts every value, repeats included, to learn whether it was cut short.
      const once = relation.kind === 'referredBy' && !Number.isFinite(most) ? distinct : [];
      return this.#ids(other, [...stages, ...limitStages(most + 1), ...values, ...once], most);
    };
    let ids = await idsUpTo(FEW_TARGETS);
    const most = ids ? 0 : await idsWorthFetching();
    if (most > FEW_TARGETS) ids = await idsUpTo(most);
    return ids ? isIn(subject, ids) : { ...relation, of };
  }

  /** How many ids cost what it would to join each record that matches `candidates`. */
  async #idsWorthFetching(table: Table, candidates: Filter): Promise<number> {
    const stages = [...filterStages(this.#layout, table, candidates), { $limit: FEW_CANDIDATES + 1 }];
    const [result] = await this.#channel.read(table.key, [...stages, { $count: 'count' }]);
    const count = Number(result?.count ?? 0);
    return count > FEW_CANDIDATES ? Number.POSITIVE_INFINITY : count * IDS_FOR_A_JOIN;
  }

  /** Undefined when there are more than `most`, or more than there is room for. */
  async #ids(table: Table, stages: Document[], most: number): Promise<string[] | undefined> {
    const ids = new Set<string>();
    let [seen, room] = [0, this.#room];
    await this.#channel.stream(table.key, [...stages, { $unset: '_id' }], 20_000, (batch) => {
      for (const { value } of batch) {
        if (value === undefined || value === null) continue;
        ids.add(String(value));
        room -= BYTES_AROUND_AN_ID + (typeof value === 'string' ? Buffer.byteLength(value) : 4);
      }
      seen += batch.length;
      return seen <= most && room >= 0;
    });
    if (seen > most || room < 0) return undefined;
    this.#room = room;
    return [...ids];
  }
}
