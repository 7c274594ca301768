import DataLoader from 'dataloader';
import type { FieldPath } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { boundOf } from '../../plan/bookmark.ts';
import { type CursorWriter, cursorWriter } from '../../plan/cursor.ts';
import { type PagePlan, type PageReads, planPageReads, planPosition, type ReadPlan } from '../../plan/plan-page.ts';
import type { Bound } from '../../plan/position.ts';
import type { Reader } from '../../store/query/reader.ts';
import type { Budget } from '../budget.ts';

export interface ListingSource {
  readonly reader: Reader;
  readonly budget: Budget;
  present(record: EntityRecord): EntityRecord;
}

/** One page of a list. Each part is read only when it is asked for, and at most once. */
export interface Page {
  records(): Promise<EntityRecord[]>;
  totalCount(): Promise<number>;
  hasNextPage(): Promise<boolean>;
  hasPreviousPage(): Promise<boolean>;
  /** The cursor of one of `records`, once those have been read. A negative index counts from the end. */
  cursorAt(index: number): string | null;
}

type Load<T> = (parent: string) => Promise<T>;

/** A planned list. With a `path`, it has a page for each parent, and pages that are asked for together are read together. */
export class Listing {
  readonly #plan: PagePlan;
  readonly #source: ListingSource;
  readonly #path: FieldPath | undefined;
  readonly #cursorOf: CursorWriter;
  readonly #finds = new Map<ReadPlan, Load<EntityRecord[]>>();
  #reads: Promise<PageReads> | undefined;
  #count: Load<number> | undefined;

  constructor(plan: PagePlan, source: ListingSource, path?: FieldPath) {
    this.#plan = plan;
    this.#source = source;
    this.#path = path;
    this.#cursorOf = cursorWriter(plan.entity, plan.order);
  }

  page(parent = ''): Page {
    const { size, isBackward } = this.#plan;
    const find = async (part: keyof PageReads): Promise<EntityRecord[]> => {
      this.#reads ??= this.#planReads();
      const plan = (await this.#reads)[part];
      return plan ? this.#find(plan, parent) : [];
    };
    const hasMore = async (): Promise<boolean> =>
      (await find('read')).length > size || (await find('beyond')).length > 0;
    const hasBehind = async (): Promise<boolean> => (await find('behind')).length > 0;
    let found: EntityRecord[] = [];
    return {
      records: async () => {
        found = await find('read');
        return isBackward ? found.slice(0, size).reverse() : found.slice(0, size);
      },
      totalCount: () => this.#countFor(parent),
      hasNextPage: isBackward ? hasBehind : hasMore,
      hasPreviousPage: isBackward ? hasMore : hasBehind,
      cursorAt: (index) => this.#cursorAt(found, index),
    };
  }

  /** `found` is in the order of the read, and may end with the record that follows the page. */
  #cursorAt(found: readonly EntityRecord[], index: number): string | null {
    const { size, isBackward } = this.#plan;
    const shown = Math.min(found.length, size);
    const inPage = index < 0 ? shown + index : index;
    const [at, step] = isBackward ? [shown - 1 - inPage, -1] : [inPage, 1];
    const record = at < shown ? found[at] : undefined;
    return record ? this.#cursorOf(record, found[at - step], found[at + step]) : null;
  }

  async #planReads(): Promise<PageReads> {
    const plan = this.#plan;
    const bound = async (side: 'after' | 'before'): Promise<Bound | undefined> => {
      const place = plan[side];
      if (!place || !('lead' in place)) return place && { position: place, isInclusive: false };
      return boundOf(place, side, plan.order, (id) => this.#source.reader.position(planPosition(plan, id)));
    };
    return planPageReads(plan, await bound('after'), await bound('before'));
  }

  #find(plan: ReadPlan, parent: string): Promise<EntityRecord[]> {
    const { reader, budget, present } = this.#source;
    const find =
      this.#finds.get(plan) ??
      this.#loader(
        async () => (await reader.find(plan)).map(present),
        async (path, ids) => {
          // Each page reads one record that it will not show.
          const most = Math.max(budget.left, 0) + ids.length + 1;
          const pages = [...(await reader.findEach(plan, { path, ids }, most)).values()];
          if (pages.reduce((sum, page) => sum + page.length, 0) >= most) budget.spend(most);
          return pages.map((page) => page.map(present));
        },
      );
    this.#finds.set(plan, find);
    return find(parent);
  }

  #countFor(parent: string): Promise<number> {
    const { reader } = this.#source;
    this.#count ??= this.#loader(
      () => reader.count(this.#plan),
      async (path, ids) => {
        const counts = await reader.countEach(this.#plan, { path, ids });
        return ids.map((id) => counts.get(id) ?? 0);
      },
    );
    return this.#count(parent);
  }

  #loader<T>(whole: () => Promise<T>, each: (path: FieldPath, ids: readonly string[]) => Promise<T[]>): Load<T> {
    const path = this.#path;
    if (path) {
      const loader = new DataLoader<string, T>((ids) => each(path, ids));
      return (parent) => loader.load(parent);
    }
    let result: Promise<T> | undefined;
    return () => {
      result ??= whole();
      return result;
    };
  }
}
