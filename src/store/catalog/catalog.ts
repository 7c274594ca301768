import type { Binary, ClientSession, Collection, Db, Document, Filter } from 'mongodb';
import { ApiError, SetupError } from '../../base/errors.ts';
import { DuplicateKey } from '../connection/failures.ts';
import { LOCKS } from '../storage/dedicated-storage.ts';
import { type CatalogConnection, Commands } from './commands.ts';
import { FORMAT, type KeyEntry, type Provenance, type TenantEntry, type VersionEntry } from './entries.ts';

const SCRATCH_LIFETIME_S = 24 * 60 * 60;
const STRANDED_AFTER_S = 1;
const READABLE = { format: { $lte: FORMAT } };

export type TenantChange = { -readonly [Key in keyof TenantEntry]?: TenantEntry[Key] | undefined };

interface VersionPage {
  readonly before?: number;
  readonly limit: number;
}

/** The tenants, their versions and their keys. */
export class Catalog {
  readonly #db: Db;
  readonly #commands: Commands;
  readonly #tenants: Collection<TenantEntry>;
  readonly #versions: Collection<VersionEntry & { tenant: string }>;
  readonly #keys: Collection<KeyEntry>;
  readonly #scratch: Collection;
  readonly #meta: Collection<{ _id: string; version: number; last: number }>;
  /** The catalog's, as far as this replica knows. */
  #format = 0;

  constructor(connection: CatalogConnection) {
    const { db } = connection;
    this.#db = db;
    this.#commands = new Commands(connection);
    this.#tenants = db.collection('tenants');
    this.#versions = db.collection('versions');
    this.#keys = db.collection('keys');
    this.#scratch = db.collection('scratch');
    this.#meta = db.collection('meta');
  }

  async prepare(): Promise<void> {
    // The prefix `a_b` names the database of the tenant `b` under the prefix `a`, and deleting that would drop it.
    if (await this.#db.listCollections({ name: LOCKS }, { nameOnly: true }).next()) {
      const found = `The database "${this.#db.databaseName}" holds a tenant of another tenantql`;
      throw new SetupError(`${found}. Choose another TENANTQL_DB_PREFIX.`);
    }
    const format = await this.#meta.findOneAndUpdate(
      { _id: 'format' },
      { $setOnInsert: { version: FORMAT } },
      { upsert: true },
    );
    if (format && format.version > FORMAT) {
      throw new SetupError(tooNew(`The catalog "${this.#db.databaseName}"`, format.version));
    }
    this.#format = format?.version ?? FORMAT;
    const options = { commitQuorum: 'majority' };
    await Promise.all([
      this.#tenants.createIndexes([{ key: { beatAt: 1 }, sparse: true }, { key: { footprint: 1 } }], options),
      this.#versions.createIndexes([{ key: { tenant: 1, version: 1 }, unique: true }], options),
      this.#keys.createIndexes([{ key: { hash: 1 }, unique: true }, { key: { tenant: 1 } }], options),
      this.#scratch.createIndexes(
        [{ key: { run: 1 } }, { key: { at: 1 }, expireAfterSeconds: SCRATCH_LIFETIME_S }],
        options,
      ),
    ]);
  }

  /** Refuses one in a later format: a later release may migrate a tenant while this one still runs. */
  async tenant(id: string): Promise<TenantEntry | undefined> {
    const entry = await this.#commands.lookUp((options) => this.#tenants.findOne({ _id: id }, options));
    if (entry && entry.format > FORMAT) throw new ApiError('UNAVAILABLE', tooNew(`The tenant "${id}"`, entry.format));
    return entry ?? undefined;
  }

  async epochOf(id: string): Promise<number | undefined> {
    const projection = { epoch: 1 };
    return (await this.#commands.lookUp((options) => this.#tenants.findOne({ _id: id }, { ...options, projection })))
      ?.epoch;
  }

  /** The ids of the tenants that are served, in order. With `base`, only those that extend it. */
  tenantIds({ after = '', limit = 0, base }: { after?: string; limit?: number; base?: string }): Promise<string[]> {
    const filter = { _id: { $gt: after }, ...(base ? { 'current.bases': base } : { current: { $exists: true } }) };
    return this.#ids(filter, limit);
  }

  async totalFootprint(): Promise<number> {
    const stages = [{ $group: { _id: null, footprint: { $sum: '$footprint' } } }];
    // The index spares reading every tenant's model.
    const [sum] = await this.#commands.scan(() =>
      this.#tenants.aggregate(stages, { hint: { footprint: 1 } }).toArray(),
    );
    return Number(sum?.footprint ?? 0);
  }

  /** One that no tenant of the pool has had. */
  async nextPoolNumber(): Promise<number> {
    const counter = await this.#commands.write((options) =>
      this.#meta.findOneAndUpdate({ _id: 'pool' }, { $inc: { last: 1 } }, { ...options, upsert: true }),
    );
    return (counter?.last ?? 0) + 1;
  }

  /** Starts a migration, unless the tenant has one or has changed since `seen` was read. The tenant takes this format. */
  async begin(id: string, seen: TenantEntry | undefined, change: TenantChange): Promise<TenantEntry | undefined> {
    const filter = { _id: id, epoch: seen?.epoch ?? 0, migration: { $exists: false } };
    await this.#raiseFormat();
    try {
      return await this.#commands.write((options) =>
        this.#change(filter, { ...change, format: FORMAT }, { ...options, upsert: !seen }),
      );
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
    await this.#commands.write((options) =>
      this.#tenants.updateOne({ _id: seen._id, epoch: seen.epoch }, { $set }, options),
    );
  }

  /** Changes a tenant and shows life, if `runner` still runs its migration. `version` joins its history at the same instant. */
  async advance(
    id: string,
    runner: string,
    change: TenantChange,
    version?: VersionEntry,
  ): Promise<TenantEntry | undefined> {
    const filter = { _id: id, runner };
    if (!version) return this.#commands.write((options) => this.#change(filter, change, options));
    const stored = { tenant: id, ...version };
    const both = async (session: ClientSession): Promise<TenantEntry | undefined> => {
      const entry = await this.#change(filter, change, { session });
      if (entry)
        await this.#versions.replaceOne({ tenant: id, version: version.version }, stored, { session, upsert: true });
      return entry;
    };
    return this.#commands.write(({ maxTimeMS }) =>
      this.#db.client.withSession((session) => session.withTransaction(both, { maxCommitTimeMS: maxTimeMS })),
    );
  }

  /** The tenants whose migration's runner has been silent for this long, by MongoDB's clock. */
  abandoned(silentMs: number): Promise<string[]> {
    return this.#ids(silentFor(silentMs), 0);
  }

  async takeOver(id: string, runner: string, silentMs: number): Promise<TenantEntry | undefined> {
    const filter = { _id: id, ...READABLE, ...silentFor(silentMs) };
    return this.#commands.write((options) => this.#change(filter, { runner }, options));
  }

  /** Comes before each transaction of a runner, for `abortStranded`. */
  async noteSession(id: string, runner: string, session: Binary): Promise<void> {
    await this.#commands.write((options) =>
      this.#tenants.updateOne({ _id: id, runner }, { $set: { session } }, options),
    );
  }

  /**
   * Ends the transaction that a dead runner left open, which would hold its records for a minute. If the runner's
   * process lives, the session may be serving a request by now, so it is left alone unless it looks stranded.
   */
  async abortStranded({ session }: TenantEntry): Promise<void> {
    if (!session) return;
    const admin = this.#db.client.db('admin');
    const $match = { 'lsid.id': session, 'transaction.timeOpenMicros': { $gte: STRANDED_AFTER_S * 1e6 } };
    const stages = [{ $currentOp: { idleSessions: true } }, { $match }];
    const stranded = await this.#commands.bulk(admin.aggregate(stages, { readConcern: 'local' }).toArray());
    if (stranded.length) await this.#commands.bulk(admin.command({ killSessions: [{ id: session }] }));
  }

  /** Newest first. */
  versions(tenant: string, page: VersionPage): Promise<VersionEntry[]> {
    return this.#findVersions(tenant, page, {});
  }

  /** The same without their models, which may be megabytes each. */
  versionDates(tenant: string, page: VersionPage): Promise<Pick<VersionEntry, 'version' | 'appliedAt'>[]> {
    return this.#findVersions(tenant, page, { _id: 0, version: 1, appliedAt: 1 });
  }

  async hadVersion(tenant: string, hash: string): Promise<boolean> {
    return (
      (await this.#commands.scan(() => this.#versions.findOne({ tenant, hash }, { projection: { _id: 1 } }))) !== null
    );
  }

  /** Removes a deleted tenant's history and keys. */
  async forget(tenant: string): Promise<void> {
    await this.#commands.bulk(Promise.all([this.#versions.deleteMany({ tenant }), this.#keys.deleteMany({ tenant })]));
  }

  async addKey(key: KeyEntry): Promise<void> {
    await this.#commands.write((options) => this.#keys.insertOne(key, options));
  }

  keys(by: '_id' | 'hash' | 'tenant', value: string): Promise<KeyEntry[]> {
    return this.#commands.lookUp((options) =>
      this.#keys.find({ [by]: value }, { ...options, sort: { _id: 1 } }).toArray(),
    );
  }

  async removeKey(id: string): Promise<void> {
    await this.#commands.write((options) => this.#keys.deleteOne({ _id: id }, options));
  }

  /** Notes which record has which value, for `repeats`. MongoDB holds them, so any number fits. */
  async note(run: string, values: readonly { rule: number; value: string; id: string }[]): Promise<void> {
    const at = new Date();
    if (values.length)
      await this.#commands.bulk(this.#scratch.insertMany(values.map((value) => ({ run, at, ...value }))));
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
    const found = await this.#commands.scan(() => this.#scratch.aggregate(stages, { allowDiskUse: true }).toArray());
    await this.#commands.bulk(this.#scratch.deleteMany({ run }));
    return found.map(({ _id, count, ids }) => ({
      rule: _id,
      count: Number(count),
      sampleIds: ids.flat().slice(0, samples),
    }));
  }

  /** Until a tenant needs it, replicas of the earlier release can still start. */
  async #raiseFormat(): Promise<void> {
    if (this.#format === FORMAT) return;
    await this.#commands.write((options) =>
      this.#meta.updateOne({ _id: 'format' }, { $max: { version: FORMAT } }, options),
    );
    this.#format = FORMAT;
  }

  #findVersions(tenant: string, page: VersionPage, projection: Document): Promise<VersionEntry[]> {
    const { before = Number.MAX_SAFE_INTEGER, limit } = page;
    return this.#commands.scan(() =>
      this.#versions.find({ tenant, version: { $lt: before } }, { sort: { version: -1 }, limit, projection }).toArray(),
    );
  }

  async #ids(filter: Filter<TenantEntry>, limit: number): Promise<string[]> {
    const found = await this.#commands.scan(() =>
      this.#tenants.find({ ...filter, ...READABLE }, { projection: { _id: 1 }, sort: { _id: 1 }, limit }).toArray(),
    );
    return found.map(({ _id }) => _id);
  }

  async #change(
    filter: Filter<TenantEntry>,
    change: TenantChange,
    options: Document,
  ): Promise<TenantEntry | undefined> {
    const update = updateFor(change);
    return (await this.#tenants.findOneAndUpdate(filter, update, { ...options, returnDocument: 'after' })) ?? undefined;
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
    ? { $set, $unset: { ...$unset, runner: '', beatAt: '', session: '' } }
    : { $set, $unset, $currentDate: { beatAt: true } };
}
