import { heldBackFrom } from '../store/catalog/entries.ts';
import type { Standing } from '../store/catalog/standings.ts';
import { hashesOf, tenantsBehind } from './base-sync.ts';
import type { Sync } from './sync.ts';

/**
 * Finds the tenants that have come to need this replica since it saw to the others. It reads none that is up to date,
 * or is held back and unchanged, and gives each once unless it changes again.
 */
export class Sweep {
  readonly #sync: Sync;
  /** Each `basesHash` from which this replica has had a tenant to move. Any other may be a newer replica's. */
  readonly #replaced: string[];
  /** Each `basesHash` of a tenant that is held back from this replica's bases. */
  readonly #held: readonly string[];
  #given: ReadonlySet<string>;

  constructor(sync: Sync, behind: readonly Standing[]) {
    this.#sync = sync;
    this.#held = [...hashesOf(sync.folder).values()].flat().map(heldBackFrom);
    this.#given = new Set(behind.map(keyOf));
    const held = new Set(this.#held);
    this.#replaced = [...new Set(behind.flatMap(({ basesHash }) => basesHash ?? []))].filter((hash) => !held.has(hash));
  }

  /**
   * `late` are on bases that this replica has replaced: in a rolling deploy, an old replica still creates them.
   * `changed` are held back, and have a version that nobody has compared with the folder's grants.
   */
  async next(): Promise<{ late: string[]; changed: string[] }> {
    const { folder, catalog } = this.#sync;
    const [late, changed] = await Promise.all([
      tenantsBehind(folder, catalog, this.#replaced),
      catalog.heldBack.toNarrow(this.#held),
    ]);
    const given = this.#given;
    this.#given = new Set([...late, ...changed].map(keyOf));
    const newOf = (found: readonly Standing[]): string[] =>
      found.filter((each) => !given.has(keyOf(each))).map(({ id }) => id);
    return { late: newOf(late), changed: newOf(changed) };
  }
}

function keyOf({ id, epoch, basesHash }: Standing): string {
  return `${id} ${epoch} ${basesHash}`;
}
