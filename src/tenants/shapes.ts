import { NeedsUpgrade } from '../base/errors.ts';
import { Interner } from '../base/interner.ts';
import { LIMIT_NAMES, type Limits, resolveLimits } from '../base/limits.ts';
import { finishInSlices } from '../base/steps.ts';
import { WeakValues } from '../base/weak-values.ts';
import type { CheckedModel } from '../model/check/check-model.ts';
import { Precedents } from '../model/check/precedents.ts';
import { ModelError } from '../model/faults.ts';
import { entityKeysOf, type Model } from '../model/model.ts';
import type { Bases } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import { acceptModel, acceptModelInSteps } from '../plan/accept-model.ts';
import { EMPTY_LAYOUT, type Layout, type Shape, type Slot, type Table } from '../plan/layout.ts';
import type { VersionEntry } from '../store/catalog/entries.ts';
import type { Cost } from './residents.ts';
import { layoutOf, sourcesOf } from './versions.ts';

// A stored model must open even after a limit has been lowered.
const NO_LIMITS = resolveLimits(Object.fromEntries(LIMIT_NAMES.map((name) => [name, 0])));
/** At most, for a slot that no other tenant has. */
const BYTES_OF_A_SLOT = 200;

/** A tenant with nothing in it. */
export const NO_SHAPE: Shape = {
  model: { hash: '', size: 1, entities: [], entityKeys: entityKeysOf([]), interfaces: [], roles: new Map() },
  layout: EMPTY_LAYOUT,
};

/**
 * Checks models and opens stored versions, so that tenants share all that is equal: a whole model, what their bases
 * define, and the tables and slots of their layouts.
 */
export class Shapes {
  /** Of layouts, and of what else many tenants' entries have in common. */
  readonly parts = new Interner();
  readonly #limits: Limits;
  readonly #precedents: Precedents;
  /** By hash, for as long as a tenant or a change holds them. */
  readonly #models = new WeakValues<Model>();
  readonly #bytes = new WeakMap<Model, number>();

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#precedents = new Precedents(limits);
  }

  open(entry: VersionEntry | undefined): Shape {
    if (!entry) return NO_SHAPE;
    const model = this.#models.get(entry.hash) ?? this.#keep(this.#reopen(entry));
    return { model, layout: this.share(layoutOf(entry)) };
  }

  /** Checks a model under this replica's limits, as the one to follow `current`. */
  async accept(source: Source, bases: Bases, current?: Model): Promise<CheckedModel> {
    const setting = { current, precedents: this.#precedents };
    const checked = await finishInSlices(acceptModelInSteps(source, bases, this.#limits, setting));
    return { ...checked, model: this.#keep(checked) };
  }

  /** `known` has been shared already. */
  share(layout: Layout, known = EMPTY_LAYOUT): Layout {
    const shareSlots = (table: Table): Table => ({
      ...table,
      members: table.members.map((slot) => this.parts.intern(slot)),
    });
    const tables = layout.tables.map((table, at) =>
      table === known.tables[at] ? table : this.parts.intern(table, shareSlots),
    );
    return { ...layout, tables };
  }

  /** The slots of a model's own fields are counted with it. */
  costOf({ model, layout }: Shape): Cost {
    const shared = { owner: model, bytes: this.#bytes.get(model) ?? 0 };
    return { shared, bytes: countRemoved(layout.tables) * BYTES_OF_A_SLOT };
  }

  #keep({ model, bytes }: CheckedModel): Model {
    this.#bytes.set(model, bytes);
    return this.#models.getOrMake(model.hash, () => model);
  }

  #reopen(entry: VersionEntry): CheckedModel {
    const { source, bases } = sourcesOf(entry);
    try {
      return acceptModel(source, bases, NO_LIMITS, { precedents: this.#precedents });
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      // It passed when it was stored, so the fault is not this caller's, who may have no right to see the model either.
      throw new NeedsUpgrade("The tenant's model needs a later tenantql than this one. Upgrade tenantql.");
    }
  }
}

function countRemoved(all: readonly (Slot | Table)[] = [], isInRemoved = false): number {
  return all.reduce(
    (count, { removed = isInRemoved, members }) => count + Number(removed) + countRemoved(members, removed),
    0,
  );
}
