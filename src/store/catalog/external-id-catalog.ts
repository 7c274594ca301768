import type { Collection, Db } from 'mongodb';
import { DuplicateKey } from '../connection/failures.ts';
import { BatchedLookups } from './batched-lookups.ts';
import type { Commands } from './commands.ts';
import type { ExternalIdEntry } from './entries.ts';

/** The ids by which an identity provider knows tenants. */
export class ExternalIdCatalog {
  readonly #commands: Commands;
  readonly #entries: Collection<ExternalIdEntry>;
  readonly #byEitherId = new BatchedLookups(async (values) => {
    const filter = { $or: [{ _id: { $in: values } }, { externalId: { $in: values } }] };
    const found = await this.#commands.lookUp((options) =>
      this.#entries.find(filter, { ...options, batchSize: 2 * values.length + 1 }).toArray(),
    );
    const by = (key: '_id' | 'externalId') => found.map((entry) => [entry[key], entry] as const);
    return new Map([...by('_id'), ...by('externalId')]);
  });

  constructor(db: Db, commands: Commands) {
    this.#commands = commands;
    this.#entries = db.collection('externalIds');
  }

  async prepare(): Promise<void> {
    await this.#entries.createIndex({ externalId: 1 }, { unique: true, commitQuorum: 'majority' });
  }

  /** The entry that has this external id, or else that of the tenant which has it as its own id. */
  withEitherId(value: string): Promise<ExternalIdEntry | undefined> {
    return this.#byEitherId.get(value);
  }

  async of(tenant: string): Promise<ExternalIdEntry | undefined> {
    return (await this.#commands.lookUp((options) => this.#entries.findOne({ _id: tenant }, options))) ?? undefined;
  }

  /** False if another tenant has it. */
  async set({ _id, ...entry }: ExternalIdEntry): Promise<boolean> {
    try {
      await this.#commands.write((options) => this.#entries.replaceOne({ _id }, entry, { ...options, upsert: true }));
      return true;
    } catch (error) {
      if (error instanceof DuplicateKey) return false;
      throw error;
    }
  }

  /** With `since`, only that tenant's, and not a later one's of the same id. */
  async remove(tenant: string, since?: number): Promise<void> {
    const filter = { _id: tenant, ...(since !== undefined && { since }) };
    await this.#commands.write((options) => this.#entries.deleteOne(filter, options));
  }
}
