import type { Collection, Db, Document, Filter } from 'mongodb';
import { ApiError, SetupError } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { DuplicateKey, LostRace, translateFailure, unavailable } from '../connection/failures.ts';
import { LOCKS } from '../write/locks.ts';
import { FORMAT, type KeyEntry, type Provenance, type TenantEntry, type VersionEntry } from './entries.ts';

// Every request waits on the catalog, so it is the first to tell that MongoDB is away.
const QUICKLY = { timeoutMS: 3_000 };
const SCRATCH_LIFETIME_S = 24 * 60 * 60;
const READABLE = { format: { $lte: FORMAT } };

export type TenantChange = { -readonly [Key in keyof TenantEntry]?: TenantEntry[Key] | undefined };

/** The tenants, their versions and their keys. */
export class Catalog {
  readonly #db: Db;
  readonly #limits: Limits;
  readonly #tenants: Collection<TenantEntry>;
  readonly #versions: Collection<VersionEntry & { tenant: string }>;
  readonly #keys: Collection<KeyEntry>;
  readonly #scratch: Collection;

  constructor(db: Db, limits: Limits) {
    this.#db = db;
    this.#limits = limits;
    this.#tenants = db.collection('tenants');
    this.#versions = db.collection('versions');
    this.#keys = db.collection('keys');
    this.#scratch = db.collection('scratch');
  }

  async prepare(): Promise<void> {
    // The prefix `a_b` names the database of the tenant `b` under the prefix `a`, and deleting that would drop it.
    if (await this.#db.listCollections({ name: LOCKS }, { nameOnly: true }).next()) {
      const found = `The database "${this.#db.databaseName}" holds a tenant of another tenantql`;
      throw new SetupError(`${found}. Choose another TENANTQL_DB_PREFIX.`);
    }
    const meta = this.#db.collection<{ _id: string; version: number }>('meta');
    const format = await meta.findOneAndUpdate(
      { _id: 'format' },
      { $setOnInsert: { version: FORMAT } },
      { upsert: true },
    );
    if (format && format.version > FORMAT) {
      throw new SetupError(tooNew(`The catalog "${this.#db.databaseName}"`, format.version));
    }
    await Promise.all([
      this.#tenants.createIndexes([{ key: { beatAt: 1 }, sparse: true }, { key: { footprint: 1 } }]),
      this.#versions.createIndex({ tenant: 1, version: 1 }, { unique: true }),
      this.#keys.createIndexes([{ key: { hash: 1 }, unique: true }, { key: { tenant: 1 } }]),
      this.#scratch.createIndexes([{ key: { run: 1 } }, { key: { at: 1 }, expireAfterSeconds: SCRATCH_LIFETIME_S }]),
    ]);
  }

  /** Refuses one in a later format: a later release may migrate a tenant while this one still runs. */
  async tenant(id: string): Promise<TenantEntry | undefined> {
    const entry = await this.#guard(this.#tenants.findOne({ _id: id }, QUICKLY));
    if (entry && entry.format > FORMAT) throw new ApiError('UNAVAILABLE', tooNew(`The tenant "${id}"`, entry.format));
    return entry ?? undefined;
  }

  async epochOf(id: string): Promise<number | undefined> {
    return (await this.#guard(this.#tenants.findOne({ _id: id }, { ...QUICKLY, projection: { epoch: 1 } })))?.epoch;
  }

  /** The ids of the tenants that are served, in order. With `base`, only those that extend it. */
  tenantIds({ after = '', limit = 0, base }: { after?: string; limit?: number; base?: string }): Promise<string[]> {
    const filter = { _id: { $gt: after }, ...(base ? { 'current.bases': base } : { current: { $exists: true } }) };
    return this.#ids(filter, limit);
  }

  async totalFootprint(): Promise<number> {
    const stages = [{ $group: { _id: null, footprint: { $sum: '$footprint' } } }];
    // The index spares reading every tenant's model.
    const [sum] = await this.#guard(this.#tenants.aggregate(stages, { hint: { footprint: 1 } }).toArray());
    return Number(sum?.footprint ?? 0);
  }

  /** Starts a migration, unless the tenant has one or has changed since `seen` was read. */
  async begin(id: string, seen: TenantEntry | undefined, change: TenantChange): Promise<TenantEntry | undefined> {
    const filter = { _id: id, epoch: seen?.epoch ?? 0, migration: { $exists: false } };
    try {
      const options = { upsert: !seen, returnDocument: 'after' } as const;
      return (await this.#guard(this.#tenants.findOneAndUpdate(filter, updateFor(change), options))) ?? undefined;
    } catch (error) {
      if (error instanceof DuplicateKey) return undefined;
      throw error;
    }
  }

  /** Records where the current version came from, unless the tenant has changed since `seen` was read. */
  async attribute(seen: TenantEntry, { origin, fileHash, basesHash }: Provenance): Promise<void> {
    const $set = {
      'current.origin': origin,
      'current.basesHash': basesHash,
      ...(fileHash && { 'current.fileHash': fileHash }),
    };
    await this.#guard(this.#tenants.updateOne({ _id: seen._id, epoch: seen.epoch }, { $set }));
  }

  /** Changes a tenant and shows life, if `runner` still runs its migration. `version` joins its history at the same instant. */
  async advance(
    id: string,
    runner: string,
    change: TenantChange,
    version?: VersionEntry,
  ): Promise<TenantEntry | undefined> {
    const run = async (options: Document): Promise<TenantEntry | undefined> =>
      (await this.#tenants.findOneAndUpdate({ _id: id, runner }, updateFor(change), {
        ...options,
        returnDocument: 'after',
      })) ?? undefined;
    if (!version) return this.#guard(run({}));
    return this.#guard(
      this.#db.client.withSession((session) =>
        session.withTransaction(async () => {
          const entry = await run({ session });
          if (entry)
            await this.#versions.replaceOne(
              { tenant: id, version: version.version },
              { tenant: id, ...version },
              { session, upsert: true },
            );
          return entry;
        }),
      ),
    );
  }

  /** The tenants whose migration's runner has been silent for this long, by MongoDB's clock. */
  abandoned(silentMs: number): Promise<string[]> {
    return this.#ids(silentFor(silentMs), 0);
  }

  async takeOver(id: string, runner: string, silentMs: number): Promise<TenantEntry | undefined> {
    const filter = { _id: id, ...READABLE, ...silentFor(silentMs) };
    return (
      (await this.#guard(this.#tenants.findOneAndUpdate(filter, updateFor({ runner }), { returnDocument: 'after' }))) ??
      undefined
    );
  }

  /** Newest first. */
  versions(
    tenant: string,
    { before = Number.MAX_SAFE_INTEGER, limit }: { before?: number; limit: number },
  ): Promise<VersionEntry[]> {
    return this.#guard(
      this.#versions.find({ tenant, version: { $lt: before } }, { sort: { version: -1 }, limit }).toArray(),
    );
  }

  async hadVersion(tenant: string, hash: string): Promise<boolean> {
    return (await this.#guard(this.#versions.findOne({ tenant, hash }, { projection: { _id: 1 } }))) !== null;
  }

  /** Removes a deleted tenant's history and keys. */
  async forget(tenant: string): Promise<void> {
    await this.#guard(Promise.all([this.#versions.deleteMany({ tenant }), this.#keys.deleteMany({ tenant })]));
  }

  async addKey(key: KeyEntry): Promise<void> {
    await this.#guard(this.#keys.insertOne(key));
  }

  keys(by: '_id' | 'hash' | 'tenant', value: string): Promise<KeyEntry[]> {
    return this.#guard(this.#keys.find({ [by]: value }, { ...QUICKLY, sort: { _id: 1 } }).toArray());
  }

  async removeKey(id: string): Promise<void> {
    await this.#guard(this.#keys.deleteOne({ _id: id }));
  }

  /** Notes which record has which value, for `repeats`. MongoDB holds them, so any number fits. */
  async note(run: string, values: readonly { rule: number; value: string; id: string }[]): Promise<void> {
    const at = new Date();
    if (values.length) await this.#guard(this.#scratch.insertMany(values.map((value) => ({ run, at, ...value }))));
  }

  /** For each rule, the records that share a noted value with another. Forgets the run. */
  async repeats(run: string, samples: number): Promise<{ rule: number; count: number; sampleIds: string[] }[]> {
    const stages = [
      { $match: { run } },
      {
        $group: {
          _id: { rule: '$rule', value: '$value' },
          count: { $sum: 1 },
          ids: { $firstN: { input: '$id', n: samples } },
        },
      },
      { $match: { count: { $gt: 1 } } },
      { $group: { _id: '$_id.rule', count: { $sum: '$count' }, ids: { $firstN: { input: '$ids', n: samples } } } },
    ];
    const found = await this.#guard(this.#scratch.aggregate(stages, { allowDiskUse: true }).toArray());
    await this.#guard(this.#scratch.deleteMany({ run }));
    return found.map(({ _id, count, ids }) => ({
      rule: _id,
      count: Number(count),
      sampleIds: ids.flat().slice(0, samples),
    }));
  }

  async #ids(filter: Filter<TenantEntry>, limit: number): Promise<string[]> {
    const found = await this.#guard(
      this.#tenants.find({ ...filter, ...READABLE }, { projection: { _id: 1 }, sort: { _id: 1 }, limit }).toArray(),
    );
    return found.map(({ _id }) => _id);
  }

  async #guard<T>(operation: Promise<T>): Promise<T> {
    try {
      return await operation;
    } catch (error) {
      const failure = translateFailure(error, this.#limits);
      // The catalog's operations are tiny, so one that runs out of time has met a database that is away.
      throw failure instanceof LostRace || failure instanceof ApiError ? unavailable() : failure;
    }
  }
}

function tooNew(what: string, format: number): string {
  return `${what} has format ${format}, and this tenantql reads formats up to ${FORMAT}. Upgrade tenantql.`;
}

function silentFor(ms: number): Document {
  return { beatAt: { $exists: true }, $expr: { $lt: ['$beatAt', { $subtract: ['$$NOW', ms] }] } };
}

/** An undefined member is unset. Giving up the migration also ends the heartbeat. */
function updateFor(change: TenantChange): Document {
  const entries = Object.entries(change);
  const $set = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  const $unset = Object.fromEntries(entries.filter(([, value]) => value === undefined).map(([key]) => [key, '']));
  return 'migration' in $unset
    ? { $set, $unset: { ...$unset, runner: '', beatAt: '' } }
    : { $set, $unset, $currentDate: { beatAt: true } };
}
