import DataLoader from 'dataloader';
import { limitExceeded } from '../../base/limits.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity, Inverse } from '../../model/model.ts';
import { entitiesIn } from '../../plan/filter.ts';
import { planPaths, type Selected } from '../../plan/plan-fields.ts';
import { type GroupRequest, planGroups } from '../../plan/plan-groups.ts';
import { type PageRequest, planPage, planScan } from '../../plan/plan-page.ts';
import { emptyGroup, type Group } from '../../store/query/groups.ts';
import type { Reader } from '../../store/query/reader.ts';
import type { Access } from '../access.ts';
import type { Budget } from '../budget.ts';
import { Listing, type Page } from './listing.ts';

const SCAN_BATCH = 2_000;

type Loader = DataLoader<string, EntityRecord | null>;

/**
 * The reads of one request between two of its writes. Reads that are made together share a command. Given `selected`,
 * a record holds nothing else but its id.
 */
export class Reads {
  readonly #access: Access;
  readonly #reader: Reader;
  readonly #budget: Budget;
  readonly #onList: ((entities: readonly string[]) => void) | undefined;
  readonly #byId = new Map<string, Loader>();
  readonly #byPlace = new Map<Selected | undefined, Map<Entity, Loader>>();
  readonly #inverses = new Map<Selected, Map<Inverse, Listing>>();

  /** `onList` is told which entities decide each list. */
  constructor(access: Access, reader: Reader, budget: Budget, onList?: (entities: readonly string[]) => void) {
    this.#onList = onList;
    this.#access = access;
    this.#reader = reader;
    this.#budget = budget;
  }

  /** Null for a record that does not exist, and for one that the role cannot read. */
  get(entityName: string, id: string, selected?: Selected): Promise<EntityRecord | null> {
    const entity = this.#readable(entityName);
    const loaders = this.#byPlace.get(selected) ?? new Map<Entity, Loader>();
    const loader = loaders.get(entity) ?? this.#loader(entity, planPaths(entity, selected));
    this.#byPlace.set(selected, loaders.set(entity, loader));
    return loader.load(id);
  }

  list(entityName: string, request: PageRequest, selected?: Selected): Page {
    return this.#listing(this.#readable(entityName), request, selected).page();
  }

  /** One parent's page of an inverse. Calls with the very same `selected` must have the same request, and are read together. */
  inverse(inverse: Inverse, parentId: string, request: PageRequest, selected: Selected): Page {
    const listings = this.#inverses.get(selected) ?? new Map<Inverse, Listing>();
    this.#inverses.set(selected, listings);
    const listing = listings.get(inverse) ?? this.#listing(this.#readable(inverse.source), request, selected, inverse);
    listings.set(inverse, listing);
    return listing.page(parentId);
  }

  async aggregate(entityName: string, request: Omit<GroupRequest, 'by'>): Promise<Group> {
    return (await this.groups(entityName, request))[0] ?? emptyGroup();
  }

  async groups(entityName: string, request: GroupRequest): Promise<Group[]> {
    const { limits } = this.#access;
    const plan = planGroups(this.#readable(entityName), request, this.#access);
    const groups = await this.#reader.groups(plan);
    if (!plan.mustFit || groups.length <= limits.PAGE) return groups;
    throw limitExceeded(limits, 'PAGE', 'There are too many groups. Narrow the filter, or pass first to take some');
  }

  /** The next records after the id `after`, in id order, as many as suit one step of a walk. None means the end. */
  async batch(entityName: string, after?: string): Promise<EntityRecord[]> {
    const entity = this.#readable(entityName);
    const plan = planScan(entity.name, this.#access.visible(entity), SCAN_BATCH, after);
    const records = await this.#reader.batch({ ...plan, fields: planPaths(entity) });
    return records.map((record) => this.#access.present(entity, record));
  }

  #readable(name: string): Entity {
    const entity = this.#access.entity(name);
    this.#access.grant(entity, 'read');
    return entity;
  }

  #loader(entity: Entity, fields: readonly string[]): Loader {
    const kind = `${entity.name} ${fields}`;
    const loader: Loader =
      this.#byId.get(kind) ??
      new DataLoader(async (ids) => {
        // The driver would look for U+FFFD in place of a lone surrogate.
        const wanted = ids.filter((id) => id.isWellFormed());
        const found = await this.#reader.byIds(
          { entity: entity.name, filter: this.#access.visible(entity) },
          wanted,
          fields,
        );
        const byId = new Map(found.map((record) => [record.id, this.#access.present(entity, record)]));
        return ids.map((id) => byId.get(id) ?? null);
      });
    this.#byId.set(kind, loader);
    return loader;
  }

  #listing(entity: Entity, request: PageRequest, selected?: Selected, inverse?: Inverse): Listing {
    const present = (record: EntityRecord): EntityRecord => this.#access.present(entity, record);
    const source = { reader: this.#reader, budget: this.#budget, present };
    const plan = planPage(entity, request, this.#access, selected);
    this.#onList?.([entity.name, ...entitiesIn(plan.filter)]);
    return new Listing(plan, source, inverse?.path);
  }
}
