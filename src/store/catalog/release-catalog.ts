import type { Collection, Db } from 'mongodb';
import type { Commands } from './commands.ts';
import type { ReleasesEntry } from './entries.ts';

/** The hashes of all the bases with which a replica has started, in the order in which each first came. */
export class ReleaseCatalog {
  readonly #commands: Commands;
  readonly #meta: Collection<ReleasesEntry>;

  constructor(db: Db, commands: Commands) {
    this.#commands = commands;
    this.#meta = db.collection('meta');
  }

  /** Gives them all. */
  async add(hashes: readonly string[]): Promise<string[]> {
    const update = { $addToSet: { hashes: { $each: [...hashes] } } };
    const entry = await this.#commands.write((options) =>
      this.#meta.findOneAndUpdate({ _id: 'bases' }, update, { ...options, upsert: true, returnDocument: 'after' }),
    );
    return entry?.hashes ?? [];
  }

  async has(hash: string): Promise<boolean> {
    const found = await this.#commands.lookUp((options) =>
      this.#meta.findOne({ _id: 'bases', hashes: hash }, { ...options, projection: { _id: 1 } }),
    );
    return found !== null;
  }
}
