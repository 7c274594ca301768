import { Ambient } from '../base/ambient.ts';
import { ApiError, afterCommit, badInput } from '../base/errors.ts';
import { hashInSteps, hashOf } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { finishInSlices } from '../base/steps.ts';
import { hashOfBases } from '../model/hash-sources.ts';
import type { Bases } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import type { Change } from '../plan/change.ts';
import { keepsEarlierWrites } from '../plan/keeps-earlier-writes.ts';
import { type Table, withoutRemoved } from '../plan/layout.ts';
import { planScans } from '../plan/transition.ts';
import type { Catalog, Publication } from '../store/catalog/catalog.ts';
import type { Provenance, TenantEntry, VersionEntry } from '../store/catalog/entries.ts';
import { kindOf, type StorageKind } from '../store/homes.ts';
import { Allocator } from './allocator.ts';
import { followBases } from './edits/follow-bases.ts';
import { type Conflict, findConflicts, refuseIfAny, type Sight } from './find-conflicts.ts';
import { RecordInTheWay } from './migrations/change-model.ts';
import { ChangeInProgress, type Migrator } from './migrations/migrator.ts';
import { Pacer } from './pacer.ts';
import { type Ground, type Proposal, propose } from './proposal.ts';
import { proposeRollback } from './propose-rollback.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { checkTenantId, type Tenants, unknownTenant } from './tenants.ts';
import { layoutOf, sourcesOf, toEntry, toSource } from './versions.ts';

export interface Plan {
  readonly ok: boolean;
  readonly changes: readonly Change[];
  readonly conflicts: readonly Conflict[];
}

/** Looks at what a caller proposes, and throws to refuse it. */
export type Review = (proposal: Proposal) => Promise<void>;

/** Every way in which a tenant's model changes. */
export class ModelChanges {
  /** This replica's model files, as they were last read. */
  folder: SchemaFolder = { tenants: new Map(), bases: new Map() };
  readonly allocator: Allocator;
  readonly pacer = new Pacer();
  readonly #tenants: Tenants;
  readonly #catalog: Catalog;
  readonly #migrator: Migrator;
  readonly #limits: Limits;
  readonly #reviews = new Ambient<Review>();

  constructor(tenants: Tenants, migrator: Migrator, { limits, storage }: { limits: Limits; storage: StorageKind }) {
    this.#tenants = tenants;
    this.#catalog = tenants.cluster.catalog;
    this.#migrator = migrator;
    this.#limits = limits;
    this.allocator = new Allocator(tenants, limits, storage);
  }

  /** Whatever `work` plans or commits, by whichever road, is first put to `review`. */
  underReview<T>(review: Review | undefined, work: () => Promise<T>): Promise<T> {
    return review ? this.#reviews.run(review, work) : work();
  }

  /** `model` is a JSON value or YAML text. */
  plan(id: string, model: unknown, signal?: AbortSignal): Promise<Plan> {
    return this.planInTurn(id, signal, async () => (await this.#proposeGiven(id, await this.#entry(id), model))[0]);
  }

  planInTurn(id: string, signal: AbortSignal | undefined, make: () => Promise<Proposal>): Promise<Plan> {
    return this.pacer.run(id, async () => {
      signal?.throwIfAborted();
      const proposal = await make();
      await this.#review(proposal);
      return this.#plan(proposal, signal);
    });
  }

  /** What a new text of a base would do to one tenant that extends it. */
  async planBase(id: string, name: string, base: Source, signal?: AbortSignal): Promise<Plan> {
    const { entry, current } = await this.#served(id);
    return this.#plan(
      await this.propose(id, entry, sourcesOf(current).source, new Map([...this.folder.bases, [name, base]])),
      signal,
    );
  }

  /** Creates the tenant if it is new, with `storage`. */
  async apply(
    id: string,
    model: unknown,
    { ifVersion, storage }: { ifVersion?: number; storage?: StorageKind } = {},
  ): Promise<void> {
    // Read before its turn, so that of two changes at once the second is a conflict, and does not undo the first.
    const entry = await this.#entry(id);
    checkVersion(id, entry, ifVersion);
    if (storage && entry?.current && storage !== kindOf(entry))
      throw new ApiError('CONFLICT', `The tenant "${id}" is ${kindOf(entry)} already. Change that with moveTenant.`);
    const [proposal, provenance] = await this.pacer.run(id, () => this.#proposeGiven(id, entry, model));
    await this.commit(proposal, provenance, storage);
  }

  /** Answers when the tenant has the other kind of storage, and its old place has been erased. */
  async move(id: string, to: StorageKind): Promise<void> {
    const { entry, current } = await this.#served(id);
    if (kindOf(entry) === to) return;
    const shape = this.#tenants.shapes.open(current);
    const { footprint, home: elsewhere } = await this.allocator.allocateElsewhere(entry, to, shape);
    const { tables } = shape.layout;
    const total = await this.#countRecords(entry, tables);
    const fenced = tables.map(({ key }) => key);
    await this.#migrator.run(id, entry, { phase: 'move-open', elsewhere, fenced, total }, { footprint });
    // Another replica may have finished it.
    if (kindOf((await this.#catalog.tenant(id)) ?? entry) !== to)
      throw new ApiError('CONFLICT', 'The move was undone, so nothing was changed. The log has the cause.');
  }

  /** Applies an earlier version as a new one, with the data that it had. */
  async rollback(id: string, toVersion: number): Promise<void> {
    const { entry, current } = await this.#served(id);
    const [target] = await this.#catalog.versions(id, { before: toVersion + 1, limit: 1 });
    if (target?.version !== toVersion) {
      throw new ApiError(
        'NOT_FOUND',
        `The tenant "${id}" has no version ${toVersion}. Its latest is ${current.version}.`,
      );
    }
    const proposal = await this.pacer.run(id, () => proposeRollback(this.groundOf(id, entry, new Map()), target));
    await this.commit(proposal, { origin: 'api', basesHash: current.basesHash });
  }

  async purge(id: string): Promise<void> {
    const { entry, current } = await this.#served(id);
    const layout = JSON.stringify(withoutRemoved(layoutOf(current)));
    if (layout === current.layout) return;
    await this.#migrator.run(
      id,
      entry,
      { phase: 'switch', other: current, fenced: [], total: 0 },
      { current: { ...current, layout } },
    );
  }

  async delete(id: string, confirm: string): Promise<void> {
    if (confirm !== id)
      throw badInput(['confirm'], 'confirm', "repeat the tenant's id here, to delete it with all its records.");
    const { entry, current } = await this.#served(id);
    const fenced = layoutOf(current).tables.map(({ key }) => key);
    await this.#migrator.run(
      id,
      entry,
      { phase: 'delete', fenced, total: 0 },
      { current: undefined, deleted: { fileHash: current.fileHash } },
    );
  }

  /** A base that `bases` lacks is taken as the tenant last had it. */
  groundOf(id: string, entry: TenantEntry | undefined, bases: Bases): Ground {
    const stored = entry?.current ? sourcesOf(entry.current).bases : [];
    const { shapes } = this.#tenants;
    return { id, entry, shapes, before: shapes.open(entry?.current), bases: new Map([...stored, ...bases]) };
  }

  /** The source that the tenant has already is carried over to `bases`. */
  async propose(
    id: string,
    entry: TenantEntry | undefined,
    source: Source,
    bases = this.folder.bases,
  ): Promise<Proposal> {
    const ground = this.groundOf(id, entry, bases);
    const stored = entry?.current && sourcesOf(entry.current).source;
    const isUnchanged =
      stored && (stored === source || hashOf(stored.value) === (await finishInSlices(hashInSteps(source.value))));
    return isUnchanged ? followBases(ground, source) : propose(ground, source);
  }

  async commit(proposal: Proposal, given: Provenance, storage?: StorageKind): Promise<void> {
    const { id, entry } = proposal;
    if (entry?.migration) throw new ChangeInProgress(id);
    await this.#review(proposal);
    if (entry?.current && changesNothing(proposal)) {
      // The same model again changes only what the catalog knows of the files.
      const origin = given.origin === 'file' ? 'file' : entry.current.origin;
      return this.#catalog.attribute(entry, { ...provenanceOf(proposal, given), origin });
    }
    const publication = await this.stage(proposal, given, storage);
    if (await this.isInstant(proposal, publication)) {
      if (!(await this.#catalog.publish([publication])).has(id)) throw new ChangeInProgress(id);
      return void (await this.#tenants.renew(id).catch((error: unknown) => Promise.reject(afterCommit(error, { id }))));
    }
    await this.#refuseConflicts(proposal);
    if (await this.#migrate(proposal, publication)) return;
    await this.#refuseConflicts(proposal);
    throw new ApiError(
      'CONFLICT',
      'A record that was written during the change stood in its way, so nothing was changed. Try again.',
    );
  }

  /** Sets aside room for a proposal, and makes what the catalog is to hold of it. */
  async stage(proposal: Proposal, given: Provenance, storage?: StorageKind): Promise<Publication> {
    const { id, entry, source, checked, after } = proposal;
    const seenEpoch = entry?.epoch ?? 0;
    const change = {
      ...(await this.allocator.allocate(proposal, storage)),
      ...(!entry?.current && { since: seenEpoch + 1 }),
    };
    const number = (entry?.current?.version ?? 0) + 1;
    return {
      id,
      seenEpoch,
      change,
      version: toEntry(source, checked, after.layout, number, provenanceOf(proposal, given)),
    };
  }

  /** Whether the catalog can just publish it: MongoDB has nothing to make ready, and no earlier write to shut out. */
  async isInstant({ id, before, after, changes }: Proposal, { change: { pool } }: Publication): Promise<boolean> {
    if (!keepsEarlierWrites(before, after, changes)) return false;
    const addsTables = changes.some(({ kind }) => kind === 'ADD_ENTITY');
    return !addsTables || this.#tenants.maintenanceOf({ _id: id, epoch: 0, pool }).admitNewTables();
  }

  async #review(proposal: Proposal): Promise<void> {
    if (!changesNothing(proposal)) await this.#reviews.values[0]?.(proposal);
  }

  /** Tells whether the version came to be served, or the change was undone. */
  async #migrate(
    { id, entry, before, after, changes }: Proposal,
    { version: other, change }: Publication,
  ): Promise<boolean> {
    const scanned = planScans(before, after);
    const tables = scanned.map(({ from }) => from);
    const total = entry ? await this.#countRecords(entry, tables) : 0;
    const changed = new Set([...changes.map(({ path }) => path.split('.')[0]), ...scanned.map(({ to }) => to.name)]);
    const fenced = after.layout.tables.filter(({ name }) => changed.has(name)).map(({ key }) => key);
    try {
      await this.#migrator.run(id, entry, { phase: 'prepare', other, fenced, total }, change);
    } catch (error) {
      if (error instanceof RecordInTheWay) return false;
      throw error;
    }
    // Another replica may have finished it, and only the history then tells how it ended.
    const [made] = await this.#catalog.versions(id, { before: other.version + 1, limit: 1 });
    return made?.version === other.version && made.hash === other.hash;
  }

  async #countRecords(entry: TenantEntry, tables: readonly Table[]): Promise<number> {
    if (!tables.length) return 0;
    const maintenance = this.#tenants.maintenanceOf(entry);
    const counts = await Promise.all(tables.map((table) => maintenance.estimateCount(table)));
    return counts.reduce((sum, count) => sum + count, 0);
  }

  /**
   * An edit stays on the bases that the tenant has: this replica's may be older, held back, or clash with the tenant.
   * Applying the tenant's file or its unchanged model is how to ask for this replica's.
   */
  async #proposeGiven(id: string, entry: TenantEntry | undefined, model: unknown): Promise<[Proposal, Provenance]> {
    const source = await toSource(model);
    const hash = await finishInSlices(hashInSteps(source.value));
    const { tenants, bases } = this.folder;
    const file = tenants.get(id);
    if (file && 'value' in file && hashOf(file.value) === hash)
      return [await this.propose(id, entry, source), { origin: 'file', fileHash: hash }];
    const stored = entry?.current && sourcesOf(entry.current);
    if (!stored || hashOf(stored.source.value) === hash)
      return [await this.propose(id, entry, source), { origin: 'api' }];
    const proposal = await this.propose(id, entry, source, new Map([...bases, ...stored.bases]));
    return [proposal, { origin: 'api', basesHash: entry?.current?.basesHash }];
  }

  async #plan(proposal: Proposal, signal?: AbortSignal): Promise<Plan> {
    await this.allocator.check(proposal);
    const conflicts = await this.#conflicts(proposal, proposal.sight, signal);
    return { ok: !conflicts.length, changes: (proposal.sight ?? proposal).changes, conflicts };
  }

  async #refuseConflicts(proposal: Proposal): Promise<void> {
    const { sight } = proposal;
    refuseIfAny(await this.#conflicts(proposal, sight));
    if (sight && (await this.#conflicts(proposal)).length)
      throw new ApiError('CONFLICT', 'Records that this role cannot read stand in the way, so nothing was changed.');
  }

  async #conflicts(
    { entry, before, after }: Proposal,
    sight?: Sight,
    signal = this.#migrator.signal,
  ): Promise<Conflict[]> {
    if (!entry?.current) return [];
    return findConflicts(before, after, {
      maintenance: this.#tenants.maintenanceOf(entry),
      catalog: this.#catalog,
      limits: this.#limits,
      signal,
      sight,
    });
  }

  #entry(id: string): Promise<TenantEntry | undefined> {
    checkTenantId(id);
    return this.#catalog.tenant(id);
  }

  async #served(id: string): Promise<{ entry: TenantEntry; current: VersionEntry }> {
    const entry = await this.#entry(id);
    if (!entry?.current) throw unknownTenant(id);
    if (entry.migration) throw new ChangeInProgress(id);
    return { entry, current: entry.current };
  }
}

export function checkVersion(id: string, entry: TenantEntry | undefined, ifVersion: number | undefined): void {
  const version = entry?.current?.version ?? 0;
  if (ifVersion !== undefined && ifVersion !== version)
    throw new ApiError('CONFLICT', `The tenant "${id}" is at version ${version}, not at version ${ifVersion}.`);
}

function changesNothing({ entry, after, changes }: Proposal): boolean {
  return entry?.current?.hash === after.model.hash && !changes.length;
}

function provenanceOf({ entry, checked }: Proposal, given: Provenance): Provenance {
  const { fileHash } = entry?.current ?? entry?.deleted ?? {};
  return { fileHash, basesHash: hashOfBases(checked.bases.values()), ...given };
}
