import type { Collection, Db, IndexDescription } from 'mongodb';
import { BatchedLookups } from './batched-lookups.ts';
import type { Commands } from './commands.ts';
import type { KeyEntry } from './entries.ts';

/** The catalog's API keys. */
export class KeyCatalog {
  readonly #commands: Commands;
  readonly #keys: Collection<KeyEntry>;
  readonly #byHash = new BatchedLookups(async (hashes) => {
    const found = await this.#commands.lookUp((options) =>
      this.#keys.find({ hash: { $in: hashes } }, { ...options, batchSize: hashes.length + 1 }).toArray(),
    );
    return new Map(found.map((key) => [key.hash, key]));
  });

  constructor(db: Db, commands: Commands) {
    this.#commands = commands;
    this.#keys = db.collection('keys');
  }

  async prepare(): Promise<void> {
    const indexes: IndexDescription[] = [{ key: { hash: 1 }, unique: true }, { key: { tenant: 1 } }];
    await this.#keys.createIndexes(indexes, { commitQuorum: 'majority' });
  }

  async add(key: KeyEntry): Promise<void> {
    await this.#commands.write((options) => this.#keys.insertOne(key, options));
  }

  withHash(hash: string): Promise<KeyEntry | undefined> {
    return this.#byHash.get(hash);
  }

  list(by: '_id' | 'tenant', value: string): Promise<KeyEntry[]> {
    return this.#commands.lookUp((options) =>
      this.#keys.find({ [by]: value }, { ...options, sort: { _id: 1 } }).toArray(),
    );
  }

  async remove(id: string): Promise<void> {
    await this.#commands.write((options) => this.#keys.deleteOne({ _id: id }, options));
  }

  async forget(tenant: string): Promise<void> {
    await this.#commands.bulk(this.#keys.deleteMany({ tenant }));
  }
}
