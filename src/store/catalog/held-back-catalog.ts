import type { Collection, Db, Document, Filter, IndexDescription } from 'mongodb';
import type { Commands } from './commands.ts';
import { FORMAT, HELD_BACK, type TenantEntry } from './entries.ts';
import { findStandings, type Standing } from './standings.ts';

export const IS_HELD_BACK = { 'current.basesHash': { $gte: HELD_BACK } };
export const HELD_BACK_BY_ID = { _id: 1, 'current.basesHash': 1 };
const BY_NARROWING = { 'current.basesHash': 1, 'current.isNarrowed': 1 };

/** They hold no other tenant. */
export const HELD_BACK_INDEXES: readonly IndexDescription[] = [HELD_BACK_BY_ID, BY_NARROWING].map((key) => ({
  key,
  partialFilterExpression: IS_HELD_BACK,
}));

/** The tenants that stay on older bases than those that have been deployed. */
export class HeldBackCatalog {
  readonly #commands: Commands;
  readonly #tenants: Collection<TenantEntry>;

  constructor(db: Db, commands: Commands) {
    this.#commands = commands;
    this.#tenants = db.collection('tenants');
  }

  /** False if the tenant has changed since `seen` was read. It keeps its epoch and its format. */
  note(seen: TenantEntry, basesHash: string, reasons: readonly string[]): Promise<boolean> {
    const $set = { 'current.basesHash': basesHash, heldBack: reasons };
    return this.#update(seen, { $set, $unset: { 'current.isNarrowed': '' } });
  }

  /** As `note`. */
  noteNarrowed(seen: TenantEntry, basesHash: string): Promise<boolean> {
    const current = seen.current && { ...seen.current, basesHash };
    return this.#update({ ...seen, current }, { $set: { 'current.isNarrowed': true } });
  }

  /** Those with one of these as their `basesHash`, whose current version is not known to be narrowed. */
  toNarrow(basesHashes: readonly string[]): Promise<Standing[]> {
    const filter = {
      'current.basesHash': { $gte: HELD_BACK, $in: basesHashes },
      'current.isNarrowed': null,
      format: { $lte: FORMAT },
    };
    return this.#commands.scan(() => findStandings(this.#tenants, filter, BY_NARROWING));
  }

  count(): Promise<number> {
    return this.#commands.lookUp((options) =>
      this.#tenants.countDocuments(IS_HELD_BACK, { ...options, hint: HELD_BACK_BY_ID }),
    );
  }

  async #update({ _id, epoch, current }: TenantEntry, update: Document): Promise<boolean> {
    const filter: Filter<TenantEntry> = { _id, epoch, 'current.basesHash': current?.basesHash ?? null };
    const { matchedCount } = await this.#commands.write((options) => this.#tenants.updateOne(filter, update, options));
    return matchedCount > 0;
  }
}
