import { hashOfBases } from '../model/hash-sources.ts';
import type { Catalog } from '../store/catalog/catalog.ts';
import { lastTried } from '../store/catalog/entries.ts';
import { chainOf, type SchemaFolder } from './schema-folder.ts';

/** The order in which bases were first deployed, by their hashes. It tells an old replica that it is the old one. */
export class Releases {
  readonly #catalog: Catalog;
  /** As it was when this replica added its own. */
  readonly #order: readonly string[];
  /** Those of this replica's bases. */
  readonly #own: readonly string[];
  /** For each hash that it lacks. A replica adds its hashes before it gives them to a tenant, so asking once is enough. */
  readonly #isLater = new Map<string, boolean>();

  private constructor(catalog: Catalog, order: readonly string[], own: readonly string[] = []) {
    this.#own = own;
    this.#catalog = catalog;
    this.#order = order;
  }

  static async join({ bases }: SchemaFolder, catalog: Catalog): Promise<Releases> {
    const chains = [...bases.keys()].map((name) => chainOf(name, bases)).filter(({ size }) => size);
    const hashes = chains.map((chain) => hashOfBases(chain.values()));
    return new Releases(catalog, hashes.length ? await catalog.releases.add(hashes) : [], hashes);
  }

  /** For a replica whose files always lead. */
  static none(catalog: Catalog): Releases {
    return new Releases(catalog, []);
  }

  /** Whether a tenant with this `basesHash` surely has the release before `own`, and has missed none. */
  isJustBefore(basesHash: string | undefined, own: string): boolean {
    const [position, ownPosition] = [this.#order.indexOf(basesHash ?? ''), this.#order.indexOf(own)];
    const between = this.#order.slice(position + 1, ownPosition);
    return position >= 0 && position < ownPosition && between.every((hash) => this.#own.includes(hash));
  }

  /** Whether a tenant's `basesHash` came before or after one of this replica's hashes, if that is known. */
  async compare(basesHash: string | undefined, own: string): Promise<'earlier' | 'later' | undefined> {
    const hash = lastTried(basesHash ?? own);
    const [position, ownPosition] = [this.#order.indexOf(hash), this.#order.indexOf(own)];
    if (ownPosition < 0 || hash === own) return undefined;
    if (position >= 0) return position < ownPosition ? 'earlier' : 'later';
    const isLater = this.#isLater.get(hash) ?? (await this.#catalog.releases.has(hash));
    this.#isLater.set(hash, isLater);
    return isLater ? 'later' : undefined;
  }
}
