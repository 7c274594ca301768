import type {
  AnyBulkWriteOperation,
  Binary,
  Collection,
  Db,
  Document,
  Filter,
  FindOptions,
  IndexDescription,
} from 'mongodb';
import { NeedsUpgrade, SetupError } from '../../base/errors.ts';
import { DuplicateKey } from '../connection/failures.ts';
import { LOCKS } from '../storage/dedicated-storage.ts';
import { BatchedLookups } from './batched-lookups.ts';
import { type CatalogConnection, Commands } from './commands.ts';
import { FORMAT, isHeldBack, type Provenance, type TenantEntry, type VersionEntry } from './entries.ts';
import { ExternalIdCatalog } from './external-id-catalog.ts';
import { HELD_BACK_BY_ID, HELD_BACK_INDEXES, HeldBackCatalog, IS_HELD_BACK } from './held-back-catalog.ts';
import { KeyCatalog } from './key-catalog.ts';
import { ReleaseCatalog } from './release-catalog.ts';
import { Scratch } from './scratch.ts';
import { findStandings, type Standing } from './standings.ts';

const STRANDED_AFTER_S = 1;
const BY_ID = { sort: { _id: 1 } } as const;
const BY_BASES = { 'current.bases': 1, 'current.basesHash': 1 };
const READABLE = { format: { $lte: FORMAT } };

export type TenantChange = { -readonly [Key in keyof TenantEntry]?: TenantEntry[Key] | undefined };

/** The next version of a tenant, with what else changes in its entry. */
export interface Publication {
  readonly id: string;
  /** That of the entry on which the version was planned, or 0 for none. */
  readonly seenEpoch: number;
  readonly version: VersionEntry;
  readonly change: TenantChange;
}

interface TenantSearch {
  readonly after?: string;
  readonly limit?: number;
  readonly base?: string;
  readonly among?: readonly string[];
  /** An id must have `part` in it, in any case, or be `whole`. */
  readonly like?: { readonly part: string; readonly whole?: string };
  readonly heldBack?: boolean;
}

type HistoryEntry = VersionEntry & { tenant: string };

interface VersionPage {
  readonly before?: number;
  readonly limit: number;
}

/** The tenants, their versions and their keys. */
export class Catalog {
  readonly keys: KeyCatalog;
  readonly externalIds: ExternalIdCatalog;
  readonly heldBack: HeldBackCatalog;
  readonly releases: ReleaseCatalog;
  readonly scratch: Scratch;
  readonly #db: Db;
  readonly #commands: Commands;
  readonly #tenants: Collection<TenantEntry>;
  readonly #versions: Collection<HistoryEntry>;
  readonly #meta: Collection<{ _id: string; version: number; last: number }>;
  readonly #epochs = new BatchedLookups(async (ids) => {
    const wanted = { projection: { epoch: 1 }, batchSize: ids.length + 1 };
    const found = await this.#commands.lookUp((options) =>
      this.#tenants.find({ _id: { $in: ids } }, { ...options, ...wanted }).toArray(),
    );
    return new Map(found.map(({ _id, epoch }) => [_id, epoch]));
  });
  /** The catalog's, as far as this replica knows. */
  #format = 0;

  constructor(connection: CatalogConnection) {
    const { db } = connection;
    this.#db = db;
    this.#commands = new Commands(connection);
    this.#tenants = db.collection('tenants');
    this.#versions = db.collection('versions');
    this.keys = new KeyCatalog(db, this.#commands);
    this.externalIds = new ExternalIdCatalog(db, this.#commands);
    this.heldBack = new HeldBackCatalog(db, this.#commands);
    this.releases = new ReleaseCatalog(db, this.#commands);
    this.scratch = new Scratch(db, this.#commands);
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
    const ofTenants: IndexDescription[] = [
      { key: { beatAt: 1 }, sparse: true },
      { key: { footprint: 1 } },
      { key: BY_BASES },
    ];
    await Promise.all([
      this.#tenants.createIndexes([...ofTenants, ...HELD_BACK_INDEXES], options),
      this.#versions.createIndexes([{ key: { tenant: 1, version: 1 }, unique: true }], options),
      this.keys.prepare(),
      this.externalIds.prepare(),
      this.scratch.prepare(),
    ]);
  }

  /** Refuses one in a later format: a later release may migrate a tenant while this one still runs. */
  async tenant(id: string): Promise<TenantEntry | undefined> {
    const entry = await this.#commands.lookUp((options) => this.#tenants.findOne({ _id: id }, options));
    if (entry && entry.format > FORMAT) throw new NeedsUpgrade(tooNew(`The tenant "${id}"`, entry.format));
    return entry ?? undefined;
  }

  /** The first of these tenants in the order of their ids, as many as one reply holds. */
  someTenants(ids: readonly string[]): Promise<TenantEntry[]> {
    const options = { sort: { _id: 1 }, batchSize: ids.length + 1, singleBatch: true } as const;
    return this.#commands.scan(() => this.#tenants.find({ _id: { $in: ids }, ...READABLE }, options).toArray());
  }

  epochOf(id: string): Promise<number | undefined> {
    return this.#epochs.get(id);
  }

  /** The ids of the tenants that are served, in order. With `base` or `among`, only those that extend it or are there. */
  tenantIds({ after = '', limit = 0, base, among, like, heldBack }: TenantSearch): Promise<string[]> {
    const filter = {
      _id: { $gt: after, ...(among && { $in: among }), ...(like && { $regex: patternFor(like) }) },
      ...(base ? { 'current.bases': base } : { current: { $exists: true } }),
      ...(heldBack !== undefined && (heldBack ? IS_HELD_BACK : { $nor: [IS_HELD_BACK] })),
    };
    return this.#ids(filter, { ...BY_ID, limit, ...(heldBack && { hint: HELD_BACK_BY_ID }) });
  }

  /** The tenants that extend `base`, whose `basesHash` is not `known`, and is one of `among`. It reads no other. */
  tenantsBehind(base: string, known: readonly string[], among?: readonly string[]): Promise<Standing[]> {
    const basesHash = { $nin: known, ...(among && { $in: among }) };
    const filter = { 'current.bases': base, 'current.basesHash': basesHash, ...READABLE };
    return this.#commands.scan(() => findStandings(this.#tenants, filter, BY_BASES));
  }

  async totalFootprint(): Promise<number> {
    const stages = [
      { $match: { footprint: { $gt: 0 } } },
      { $group: { _id: null, footprint: { $sum: '$footprint' } } },
    ];
    // The index spares reading any model, and passes over pooled tenants.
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
    const $unset: Document = isHeldBack({ origin, basesHash }) ? {} : { heldBack: '', 'current.isNarrowed': '' };
    await this.#commands.write((options) =>
      this.#tenants.updateOne({ _id: seen._id, epoch: seen.epoch }, { $set, $unset }, options),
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
    return this.#commands.transact(async (session) => {
      const entry = await this.#change(filter, change, { session });
      if (entry) await this.#versions.bulkWrite([historyWrite(id, version)], { session });
      return entry;
    });
  }

  /**
   * Serves each version from now on, with no migration, unless its tenant has one or has changed since it was read.
   * Gives the ids of those that took theirs. It is all or none of those, and they take this format.
   */
  async publish(publications: readonly Publication[]): Promise<Set<string>> {
    await this.#raiseFormat();
    const filter = { _id: { $in: publications.map(({ id }) => id) } };
    return this.#commands.transact(async (session) => {
      const found = await this.#tenants
        .find(filter, { session, projection: { epoch: 1, 'migration.id': 1 } })
        .toArray();
      const epochs = new Map(found.map(({ _id, epoch, migration }) => [_id, migration ? Number.NaN : epoch]));
      const due = publications.filter(({ id, seenEpoch }) => (epochs.get(id) ?? 0) === seenEpoch);
      if (!due.length) return new Set();
      const writes = due.map(({ id, seenEpoch, version, change }) => {
        const settled = { epoch: seenEpoch + 1, format: FORMAT, deleted: undefined, migration: undefined };
        const update = updateFor({ ...change, ...settled, current: version });
        return { updateOne: { filter: { _id: id }, update, upsert: true } };
      });
      await this.#tenants.bulkWrite(writes, { session });
      await this.#versions.bulkWrite(
        due.map(({ id, version }) => historyWrite(id, version)),
        { session },
      );
      return new Set(due.map(({ id }) => id));
    });
  }

  /** The tenants whose migration's runner has been silent for this long, by MongoDB's clock. */
  abandoned(silentMs: number): Promise<string[]> {
    return this.#ids(silentFor(silentMs), { hint: { beatAt: 1 } });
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

  /** Those of the tenants that have had the model with the hash beside them. */
  async hadVersions(models: readonly { tenant: string; hash: string }[]): Promise<Set<string>> {
    const filter = {
      tenant: { $in: models.map(({ tenant }) => tenant) },
      hash: { $in: models.map(({ hash }) => hash) },
    };
    const found = await this.#commands.scan(() =>
      this.#versions.find(filter, { projection: { tenant: 1, hash: 1 } }).toArray(),
    );
    const hashes = new Map(models.map(({ tenant, hash }) => [tenant, hash]));
    return new Set(found.filter(({ tenant, hash }) => hashes.get(tenant) === hash).map(({ tenant }) => tenant));
  }

  /** Removes a deleted tenant's history, keys and external id. */
  async forget(tenant: string): Promise<void> {
    await Promise.all([
      this.#commands.bulk(this.#versions.deleteMany({ tenant })),
      this.keys.forget(tenant),
      this.externalIds.remove(tenant),
    ]);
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

  async #ids(filter: Filter<TenantEntry>, options: FindOptions): Promise<string[]> {
    const found = await this.#commands.scan(() =>
      this.#tenants.find({ ...filter, ...READABLE }, { ...options, projection: { _id: 1 } }).toArray(),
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

function historyWrite(tenant: string, version: VersionEntry): AnyBulkWriteOperation<HistoryEntry> {
  return {
    replaceOne: { filter: { tenant, version: version.version }, replacement: { tenant, ...version }, upsert: true },
  };
}

/** No id has a character that means anything in a pattern, so a text that has one is part of none. */
function patternFor({ part, whole }: NonNullable<TenantSearch['like']>): RegExp {
  const within = /^[\w-]{1,100}$/.test(part) ? part : '^$';
  return new RegExp(whole === undefined || whole === part ? within : `${within}|^${whole}$`, 'i');
}

function tooNew(what: string, format: number): string {
  return `${what} has format ${format}, and this tenantql reads formats up to ${FORMAT}. Upgrade tenantql.`;
}

function silentFor(ms: number): Document {
  return { beatAt: { $exists: true }, $expr: { $lt: ['$beatAt', { $subtract: ['$$NOW', ms] }] } };
}

/** An undefined member is unset. Giving up the migration also ends the heartbeat. */
function updateFor(change: TenantChange): Document {
  const isCaughtUp = 'current' in change && !isHeldBack(change.current);
  const entries = Object.entries(isCaughtUp ? { ...change, heldBack: undefined } : change);
  const $set = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  const $unset = Object.fromEntries(entries.filter(([, value]) => value === undefined).map(([key]) => [key, '']));
  return 'migration' in $unset
    ? { $set, $unset: { ...$unset, runner: '', beatAt: '', session: '' } }
    : { $set, $unset, $currentDate: { beatAt: true } };
}
