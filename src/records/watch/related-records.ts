import { leafOf, pathName, type Values } from '../../fields/field.ts';
import { allOf, EVERYTHING, type Filter, holds } from '../../plan/filter.ts';
import { andThen, type Lookup, type MatchContext, type Soon, type Verdict } from '../../plan/matcher.ts';
import { planRead } from '../../plan/plan-page.ts';
import type { Change } from '../../store/changes/change.ts';
import type { TenantState } from '../../store/tenant-state.ts';
import { idsAt, SharedReads } from './shared-reads.ts';
import type { Turns } from './turns.ts';

// Up to this many, one read serves every rule. Past it, MongoDB answers for each rule and set of claims.
const FEW_REFERRERS = 100;

type Targets = ReadonlyMap<string, Values>;
type Referrers = readonly Values[] | Verdict;
type Known = WeakMap<Values, Map<string, unknown>>;

/** What has been read for the records of changes, which all subscribers share, for as long as each change is held. */
const SIFTED: Known = new WeakMap();

interface Options {
  /** Read now, whatever was read before. */
  readonly isFinal: boolean;
  /** Whether other records in the change's write can be read under the tenant's layout. */
  readonly looksBack: boolean;
  readonly turns: Turns;
}

/**
 * The records that a row rule looks at, for one change. They are read whatever the role, as a rule sees the whole model.
 * One that the change's own write deleted is given as it was, so that a cascade is heard by those who could read it.
 */
export class RelatedRecords implements MatchContext {
  readonly #tenant: TenantState;
  readonly #change: Change;
  readonly #options: Options;
  readonly #known: Known;

  constructor(tenant: TenantState, change: Change, options: Options) {
    this.#tenant = tenant;
    this.#change = change;
    this.#options = options;
    this.#known = options.isFinal ? new WeakMap() : SIFTED;
  }

  giveWay(): Promise<void> | undefined {
    return this.#options.turns.giveWay();
  }

  targets(lookup: Lookup<'refersTo'>, record: Values): Soon<Targets> {
    return this.#once(record, lookup.key, () => this.#targets(lookup, record));
  }

  referrers(lookup: Lookup<'referredBy'>, record: Values): Soon<Referrers> {
    const id = String(record.id);
    const listed = this.#once(record, lookup.key, () => this.#referrers(lookup, id));
    return andThen<readonly Values[] | 'many' | undefined, Referrers>(listed, (found) => {
      if (found !== 'many') return found;
      const { entity, path, of } = lookup.relation;
      const key = `${lookup.key} ${textOf(of)}`;
      const plan = planRead(entity, allOf(holds(path, [id]), of), 1);
      return this.#once(record, key, () =>
        this.#reads.read(`${key} ${id}`, async (reader) => (await reader.ids(plan)).length > 0),
      );
    });
  }

  get #reads(): SharedReads {
    return SharedReads.of(this.#tenant);
  }

  get #looksBack(): boolean {
    return this.#options.looksBack && this.#change.kind !== 'CREATED';
  }

  #find(entity: string, ids: readonly string[], fields: readonly string[]): Promise<Targets> {
    return this.#reads.read(JSON.stringify([entity, fields, ids]), async (reader) => {
      const records = await reader.byIds({ entity, filter: EVERYTHING }, ids, fields);
      return new Map(records.map((record) => [record.id, record]));
    });
  }

  async #targets({ relation: { entity, subject }, fields }: Lookup<'refersTo'>, record: Values): Promise<Targets> {
    const ids = idsAt(record, subject.path);
    const found = await this.#find(entity, ids, fields);
    if (found.size === ids.length || !this.#looksBack) return found;
    const deleted = await this.#reads.deletedWith(this.#change, entity, fields);
    const gone = ids.map((id) => deleted.get(id)).filter((target) => target !== undefined);
    return new Map([...gone.map((target) => [String(target.id), target] as const), ...found]);
  }

  /** Undefined when the record is gone, and what referred to it is no longer known. */
  async #referrers(lookup: Lookup<'referredBy'>, id: string): Promise<readonly Values[] | 'many' | undefined> {
    const { relation, fields, key } = lookup;
    const plan = { ...planRead(relation.entity, holds(relation.path, [id]), FEW_REFERRERS + 1), fields };
    const found = await this.#reads.read(`${key} ${id}`, (reader) => reader.find(plan));
    if (found.length) return found.length > FEW_REFERRERS ? 'many' : found;
    const own = leafOf(relation.path).reference?.to ?? '';
    if ((await this.#find(own, [id], [])).size) return found;
    if (!this.#looksBack || !(await this.#reads.deletedWith(this.#change, own, [])).has(id)) return undefined;
    return (await this.#reads.referrersBefore(this.#change, relation.entity, relation.path, fields)).get(id) ?? [];
  }

  /** Gives the answer itself once it is there. A failure is not kept. */
  #once<T>(record: Values, key: string, read: () => Promise<T>): Soon<T> {
    const known = this.#known.get(record) ?? new Map<string, unknown>();
    if (known.has(key)) return known.get(key) as Soon<T>;
    const reading = read();
    reading.then(
      (value) => known.set(key, value),
      () => known.delete(key),
    );
    this.#known.set(record, known.set(key, reading));
    return reading;
  }
}

/** Equal for two filters on one entity only if they mean the same. */
function textOf(filter: Filter): string {
  return JSON.stringify(filter, (key, value) => {
    // An operand may be JSON, with a "path" of its own.
    if (key === 'values') return JSON.stringify(value);
    return key === 'path' ? pathName(value) : value;
  });
}
