import DataLoader from 'dataloader';
import type { FieldPath } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { cursorWriter } from '../../plan/cursor.ts';
import type { PagePlan, ReadPlan } from '../../plan/plan-page.ts';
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
  cursorOf(record: EntityRecord): string;
}

type Load<T> = (parent: string) => Promise<T>;

/** A planned list. With a `path`, it has a page for each parent, and pages that are asked for together are read together. */
export class Listing {
  readonly #plan: PagePlan;
  readonly #source: ListingSource;
  readonly #path: FieldPath | undefined;
  readonly #cursorOf: Page['cursorOf'];
  readonly #finds = new Map<ReadPlan, Load<EntityRecord[]>>();
  #count: Load<number> | undefined;

  constructor(plan: PagePlan, source: ListingSource, path?: FieldPath) {
    this.#plan = plan;
    this.#source = source;
    this.#path = path;
    this.#cursorOf = cursorWriter(plan.read.entity, plan.order);
  }

  page(parent = ''): Page {
    const { read, size, isBackward, behind, beyond } = this.#plan;
    const exists = async (plan?: ReadPlan): Promise<boolean> =>
      plan !== undefined && (await this.#find(plan, parent)).length > 0;
    const hasMore = async (): Promise<boolean> => (await this.#find(read, parent)).length > size || exists(beyond);
    const hasBehind = (): Promise<boolean> => exists(behind);
    return {
      records: async () => {
        const records = (await this.#find(read, parent)).slice(0, size);
        return isBackward ? records.reverse() : records;
      },
      totalCount: () => this.#countFor(parent),
      hasNextPage: isBackward ? hasBehind : hasMore,
      hasPreviousPage: isBackward ? hasMore : hasBehind,
      cursorOf: this.#cursorOf,
    };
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
      () => reader.count(this.#plan.read),
      async (path, ids) => {
        const counts = await reader.countEach(this.#plan.read, { path, ids });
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
